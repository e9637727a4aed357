#include "control/saved/encoder.hpp"

#include "control/bgp/importer.hpp"
#include "control/rtr/feed.hpp"
#include "control/rules/blackholes.hpp"
#include "control/rules/origin_validator.hpp"
#include "control/saved/path_encoder.hpp"
#include "control/saved/records.hpp"

namespace fourmap::control::saved {
namespace {

constexpr std::size_t items_in_a_step = 2048;

}  // namespace

class Encoder::Impl {
 public:
  Impl(const Parts& parts, std::function<void()> news)
      : parts_(parts), rpki_(parts.rules.validator().rpki()), news_(std::move(news)) {
    if (parts.paths != nullptr) paths_.emplace(parts.paths->rib(), [this] { changed(); });
    of_blackholes_ = parts.blackholes.observe([this](const net::Ipv4Prefix& host) {
      blackholes_.mark(host);
      changed();
    });
    if (parts.feed == nullptr) return;
    of_rpki_ = parts.rules.observe_rpki([this](const net::IpPrefix& prefix) {
      prefix.ipv4() != nullptr ? authorisations_.mark(*prefix.ipv4()) : roas_.mark(*prefix.ipv6());
      changed();
    });
  }

  bool step(net::Bytes& out) {
    if (!std::exchange(begun_, true)) net::ByteWriter(out).bytes(stream_format.bytes());
    caught_up_ = false;
    bool more = false;
    if (parts_.feed != nullptr) {
      more = encode_rpki(out);
      // Paths that came before their authorisations would be judged twice.
      if (authorisations_.walking() || roas_.walking()) return true;
    }
    if (paths_) more |= paths_->step(out);
    more |= encode_blackholes(out);
    if (more || (parts_.feed != nullptr && parts_.feed->apply_some()) ||
        (paths_ && parts_.paths->drop_some())) {
      return true;
    }
    if (parts_.feed != nullptr && parts_.feed->loaded()) encode_age(out);
    caught_up_ = true;
    return false;
  }

 private:
  void changed() {
    if (std::exchange(caught_up_, false) && news_) news_();
  }

  /// One record with the lists of some prefixes. `write_list` returns the length of one.
  template <class Prefix>
  static void encode_lists(net::Bytes& out, Kind kind, Follower<Prefix>& follower, auto next,
                           auto write_list) {
    net::Bytes bytes;
    net::ByteWriter body(bytes);
    follower.step(items_in_a_step, next, [&](const Prefix& prefix) {
      write_prefix(body, prefix);
      const std::size_t count_at = body.size();
      body.u32(0);
      const std::uint32_t count = write_list(prefix, body);
      body.patch<std::uint32_t>(count_at, count);
      return std::max<std::size_t>(1, count);
    });
    if (!bytes.empty()) append_record(out, kind, bytes);
  }

  bool encode_rpki(net::Bytes& out) {
    encode_lists(
        out, Kind::roas, roas_, [this](auto& after) { return rpki_.next_roa_prefix(after); },
        [this](const net::Ipv6Prefix& prefix, net::ByteWriter& body) {
          std::uint32_t count = 0;
          rpki_.for_each_roa_of(prefix, [&](const net::Roa& roa) {
            body.u8(roa.max_length).u32(roa.asn);
            ++count;
          });
          return count;
        });
    encode_lists(
        out, Kind::authorisations, authorisations_,
        [this](auto& after) { return rpki_.next_block(after); },
        [this](const net::Ipv4Prefix& block, net::ByteWriter& body) {
          std::uint32_t count = 0;
          rpki_.for_each_of(block, [&](const net::Authorisation& each) {
            write_prefix(body, each.binding.mapping_prefix.prefix());
            body.u32(static_cast<std::uint32_t>(each.expires));
            ++count;
          });
          return count;
        });
    return roas_.pending() || authorisations_.pending();
  }

  void encode_age(net::Bytes& out) {
    const net::rtr::Timing& timing = parts_.feed->timing();
    net::Bytes body;
    net::ByteWriter(body)
        .u32(static_cast<std::uint32_t>(parts_.feed->updated().value_or(0)))
        .u32(timing.refresh)
        .u32(timing.retry)
        .u32(timing.expire);
    if (std::exchange(age_, body) != body) append_record(out, Kind::rpki_age, body);
  }

  bool encode_blackholes(net::Bytes& out) {
    const Blackholes& all = parts_.blackholes;
    blackholes_.step(
        items_in_a_step, [&](auto& after) { return all.next(after); },
        [&](const net::Ipv4Prefix& host) {
          net::Bytes bytes;
          net::ByteWriter body(bytes);
          const auto expires = all.expiry(host.address());
          body.u32(host.address().value).u32(static_cast<std::uint32_t>(expires.value_or(0)));
          if (expires) {
            const net::Rule& rule = all.rule_of(host.address());
            write_prefix(body, rule.binding.mapping_prefix.prefix());
            body.u8(std::to_underlying(rule.forwarding));
          }
          append_record(out, Kind::blackhole, bytes);
          return std::size_t{1};
        });
    return blackholes_.pending();
  }

  Parts parts_;
  const RpkiSet& rpki_;
  std::function<void()> news_;
  bool begun_ = false;
  bool caught_up_ = false;
  Follower<net::Ipv4Prefix> authorisations_;
  Follower<net::Ipv6Prefix> roas_;
  Follower<net::Ipv4Prefix> blackholes_;
  std::optional<PathEncoder> paths_;
  net::Bytes age_;  ///< The last such record.
  Subscription of_rpki_;
  Subscription of_blackholes_;
};

Encoder::Encoder(const Parts& parts, std::function<void()> news)
    : impl_(std::make_unique<Impl>(parts, std::move(news))) {}
Encoder::~Encoder() = default;

bool Encoder::step(net::Bytes& out) { return impl_->step(out); }

}  // namespace fourmap::control::saved
