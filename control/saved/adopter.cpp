#include "control/saved/adopter.hpp"

#include "control/rtr/feed.hpp"
#include "control/rules/blackholes.hpp"
#include "control/saved/path_adopter.hpp"
#include "control/saved/records.hpp"
#include "net/try.hpp"

namespace fourmap::control::saved {
namespace {

/// An encoder's step makes about as much.
constexpr std::size_t octets_in_a_step = std::size_t{16} * 1024;
constexpr std::size_t longest_format_line = 64;

}  // namespace

class Adopter::Impl {
 public:
  Impl(io::Scheduler& scheduler, const Parts& parts, std::optional<net::UnixTime> written)
      : parts_(parts),
        // Ahead of routine decisions, so that a block is judged once, with all that is known of it.
        job_(scheduler, io::Priority::lost_reachability, [this] { return step(); }) {
    if (parts.paths != nullptr) paths_.emplace(*parts.paths, written);
  }

  Result<> feed(net::ByteView bytes) {
    if (!state_) return state_;
    if (applied_ > input_.size() / 2) {
      input_.erase(input_.begin(), input_.begin() + static_cast<std::ptrdiff_t>(applied_));
      discarded_ += applied_;
      framed_ -= std::exchange(applied_, 0);
    }
    input_.insert(input_.end(), bytes.begin(), bytes.end());
    state_ = frame();
    job_.wake();
    return state_;
  }

  [[nodiscard]] std::size_t backlog() const { return state_ ? framed_ - applied_ : 0; }

  void when_applied(std::function<void(const Result<>&)> callback) {
    waiting_.push_back(std::move(callback));
    job_.wake();
  }

 private:
  /// Moves `framed_` past the records that have come whole.
  Result<> frame() {
    if (discarded_ + framed_ == 0) {
      if (input_.size() < longest_format_line && !std::ranges::count(input_, '\n')) return {};
      applied_ = framed_ = input_.size() - TRY(stream_format.skip(input_)).size();
    }
    while (input_.size() - framed_ >= record_header_size) {
      const std::size_t length = net::load<std::uint32_t>(&input_[framed_ + sizeof(Kind)]);
      if (length > longest_record) {
        return fail("the record at octet {} is longer than {}", discarded_ + framed_,
                    longest_record);
      }
      if (input_.size() - framed_ - record_header_size < length) break;
      framed_ += record_header_size + length;
    }
    return {};
  }

  bool step() {
    // Routes that came before their authorisations would be chosen twice.
    if (parts_.feed != nullptr && parts_.feed->busy()) return true;
    for (const std::size_t end = applied_ + octets_in_a_step; backlog() > 0;) {
      if (applied_ >= end) return true;
      net::ByteReader record(net::ByteView(input_).subspan(applied_));
      const std::uint16_t kind = record.u16();
      net::ByteReader body(record.take(record.u32()));
      apply(static_cast<Kind>(kind), body);
      if (!body.ok()) {
        state_ = fail("the record of kind {} at octet {} is damaged", kind, discarded_ + applied_);
      }
      applied_ = input_.size() - record.remaining();
    }
    for (const auto& callback : std::exchange(waiting_, {})) callback(state_);
    return false;
  }

  void apply(Kind kind, net::ByteReader& in) {
    const bool rpki = parts_.feed != nullptr;
    if (kind == Kind::authorisations && rpki) read_authorisations(in);
    if (kind == Kind::roas && rpki) read_roas(in);
    if (kind == Kind::rpki_age && rpki) read_age(in);
    if (kind == Kind::peer && paths_) paths_->read_peer(in);
    if (kind == Kind::attributes && paths_) paths_->read_attributes(in);
    if (kind == Kind::paths && paths_) paths_->read_paths(in);
    if (kind == Kind::blackhole) read_blackhole(in);
  }

  void read_authorisations(net::ByteReader& in) {
    std::vector<net::Authorisation> list;
    while (!in.empty()) {
      const net::Ipv4Prefix block = read_block(in);
      list.clear();
      for (std::uint32_t left = in.u32(); left > 0 && in.ok(); --left) {
        list.push_back({{block, read_mapping_prefix(in)}, read_time(in)});
      }
      if (in.ok()) parts_.feed->adopt(block, list);
    }
  }

  void read_roas(net::ByteReader& in) {
    std::vector<net::Roa> list;
    while (!in.empty()) {
      const net::Ipv6Prefix prefix = read_ipv6_prefix(in);
      list.clear();
      for (std::uint32_t left = in.u32(); left > 0 && in.ok(); --left) {
        list.push_back({prefix, in.u8(), in.u32()});
        const unsigned longest = list.back().max_length;
        // The state file could not hold it.
        if (longest < prefix.length() || longest > net::Ipv6Address::bits) refuse(in);
      }
      if (in.ok()) parts_.feed->adopt(prefix, list);
    }
  }

  void read_age(net::ByteReader& in) {
    const net::UnixTime updated = read_time(in);
    const net::rtr::Timing timing{in.u32(), in.u32(), in.u32()};
    // Without a time, the writer had no source. Ours must then be waited for.
    if (in.ok() && updated != 0) parts_.feed->adopted(updated, timing);
  }

  void read_blackhole(net::ByteReader& in) {
    const net::Ipv4Address address{in.u32()};
    const net::UnixTime expires = read_time(in);
    if (!in.ok()) return;
    if (expires == 0) return void(parts_.blackholes.clear(address));
    const net::Rule rule{
        {net::Ipv4Prefix::containing(address, net::Ipv4Address::bits), read_mapping_prefix(in)},
        static_cast<net::Forwarding>(in.u8())};
    if (rule.forwarding > net::Forwarding::translation) refuse(in);
    if (in.ok()) parts_.blackholes.adopt(rule, expires);
  }

  Parts parts_;
  std::optional<PathAdopter> paths_;
  Result<> state_;
  net::Bytes input_;
  // Offsets in it.
  std::size_t applied_ = 0;
  std::size_t framed_ = 0;
  std::size_t discarded_ = 0;  ///< The octets of the stream before it.
  std::vector<std::function<void(const Result<>&)>> waiting_;
  io::Job job_;
};

Adopter::Adopter(io::Scheduler& scheduler, const Parts& parts, std::optional<net::UnixTime> written)
    : impl_(std::make_unique<Impl>(scheduler, parts, written)) {}
Adopter::~Adopter() = default;

Result<> Adopter::feed(net::ByteView bytes) { return impl_->feed(bytes); }
std::size_t Adopter::backlog() const { return impl_->backlog(); }

void Adopter::when_applied(std::function<void(const Result<>&)> callback) {
  impl_->when_applied(std::move(callback));
}

}  // namespace fourmap::control::saved
