// generate-repository DIR OBJECTS URI: an RPKI of about that many objects, with faults mixed in,
// to be served as the rsync module at URI.
//
// A trust anchor certifies ten registries, and they certify holders of twenty objects each. Every
// holder has an AS of its own. DIR/expected.csv lists each ROA payload that was signed, whether it
// is valid by the RFCs, and the fault of its holder.
#include <cstdio>
#include <cstdlib>

#include "io/time.hpp"
#include "tests/validation/lab_ca.hpp"
#include "validation/common/task_pool.hpp"

namespace {

using namespace fourmap;
using namespace fourmap::validation;

constexpr std::size_t registries = 10;
constexpr std::size_t objects_per_holder = 20;
constexpr std::size_t roas_per_holder = objects_per_holder - 3;
constexpr std::size_t most_holders = 50'000;

// Faults in the first ROA cost that ROA. The others cost all of the holder's (RFC 9286 section 6).
constexpr std::array<std::string_view, 18> faults{
    "roa-expired",  "roa-premature", "roa-revoked", "roa-overclaims", "roa-outside-ee",
    "roa-altered",  "roa-garbage",   "roa-forged",  "roa-unlisted",   "ca-expired",
    "ca-revoked",   "ca-overclaims", "crl-stale",   "manifest-stale", "manifest-missing",
    "file-missing", "file-altered",  "unknown-type"};

/// The first holders have one fault each, so that a small repository has them all; then one in ten.
std::string_view fault_of(std::size_t holder) {
  if (holder < faults.size()) return faults[holder];
  return holder % 10 == 0 ? faults[holder / 10 % faults.size()] : "none";
}

class Holder {
 public:
  Holder(std::size_t index, Path directory, lab::Ca& registry)
      : index_(static_cast<std::uint32_t>(index)),
        fault_(fault_of(index)),
        directory_(std::move(directory)),
        current_(registry.period),
        past_{current_.from - 2 * io::day, current_.from - io::day} {
    const std::string name = fmt::format("holder{}", index);
    const std::string held = fmt::format("{},{},AS{}{}", ipv4(0, 19), ipv6(0, 32), asn(),
                                         fault_ == "ca-overclaims" ? ",224.0.0.0/8" : "");
    if (fault_ == "ca-expired") registry.period = past_;
    ca_ = registry.child(name, 1 + registries + index, lab::resources(held));
    ca_.period = registry.period = current_;
    if (fault_ == "ca-revoked") registry.revoke(name + ".cer");
  }

  /// Returns its rows of expected.csv.
  std::string publish() {
    std::string expected;
    for (std::uint32_t i = 0; i < roas_per_holder; ++i) {
      const bool valid =
          fault_ == "none" || fault_ == "unknown-type" || (fault_.starts_with("roa-") && i != 0);
      const Roa roa = roa_at(i);
      ca_.add(fmt::format("{}.roa", i), roa);
      for (const auto& [prefix, max_length, origin] : roa.payloads) {
        expected += fmt::format("{},{},{},{},{}\n", origin, prefix, max_length, valid, fault_);
      }
    }
    const net::Bytes first = ca_.files.at("0.roa");
    spoil_first_roa();
    if (fault_ == "unknown-type") ca_.add("other.xyz", "1.3.6.1.4.1.32473.1", {5, 0}, held_by(0));
    if (fault_ == "manifest-stale") ca_.period = past_;
    const Path point = ca_.publish(directory_, fault_ == "crl-stale" ? past_ : current_);
    if (fault_ == "roa-unlisted") io::write_file(point / "0.roa", first).value();
    if (fault_ == "manifest-missing") io::discard(point / ca_.manifest_name());
    if (fault_ == "file-missing") io::discard(point / "5.roa");
    if (fault_ == "file-altered") io::write_file(point / "5.roa", first).value();
    return expected;
  }

 private:
  [[nodiscard]] std::uint32_t asn() const { return 100'000 + index_; }

  [[nodiscard]] net::Ipv4Prefix ipv4(std::uint32_t part, unsigned length) const {
    return net::Ipv4Prefix::containing({(16U << 24) + (index_ << 13) + (part << 8)}, length);
  }

  [[nodiscard]] net::Ipv6Prefix ipv6(std::uint32_t part, unsigned length) const {
    return net::Ipv6Prefix::parse(fmt::format("2a00:{:x}:{:x}::/{}", index_, part, length)).value();
  }

  [[nodiscard]] Roa roa_at(std::uint32_t i) const {
    Roa roa{{{ipv4(i, 24), static_cast<std::uint8_t>(24 + i % 3), asn()}}};
    if (i % 2 == 1) roa.payloads.push_back({ipv6(i, 48), 48, asn()});
    return roa;
  }

  [[nodiscard]] Resources held_by(std::uint32_t i) const { return roa_at(i).resources(); }

  void spoil_first_roa() {
    const std::string name = "0.roa";
    const auto sign_again = [&](lab::Ca by, Period period, const Resources& held) {
      by.period = period;
      by.add(name, Roa::content_type, roa_at(0).content(), held);
      ca_.files[name] = by.files.at(name);
    };
    if (fault_ == "roa-expired") sign_again(ca_, past_, held_by(0));
    if (fault_ == "roa-premature")
      sign_again(ca_, {current_.until - 1, current_.until}, held_by(0));
    if (fault_ == "roa-overclaims") sign_again(ca_, current_, lab::resources("0.0.0.0/1"));
    if (fault_ == "roa-outside-ee") sign_again(ca_, current_, held_by(2));
    if (fault_ == "roa-revoked") ca_.revoke(name);
    if (fault_ == "roa-altered") ca_.files[name].back() ^= 1;
    if (fault_ == "roa-garbage") ca_.files[name].resize(100);
    if (fault_ == "roa-unlisted") ca_.files.erase(name);
    if (fault_ == "roa-forged") {
      lab::Ca forger = ca_;
      forger.signer.key = lab::key(0);
      sign_again(forger, current_, held_by(0));
    }
  }

  std::uint32_t index_;
  std::string_view fault_;
  Path directory_;
  Period current_;
  Period past_;
  lab::Ca ca_;
};

void generate(const Path& directory, std::size_t holders, std::string_view module) {
  const net::UnixTime now = io::clock_time();
  const Resources held = lab::resources("0.0.0.0/1,2000::/3,AS1-AS1000000");
  lab::Ca anchor = lab::Ca::anchor(directory, held, {now - 3600, now + 365 * io::day}, module);
  std::vector<std::string> expected(registries);
  TaskPool pool(0);
  for (std::size_t r = 0; r < registries; ++r) {
    pool.add([&, r, registry = anchor.child(fmt::format("registry{}", r), 1 + r, held)]() mutable {
      for (std::size_t index = r; index < holders; index += registries) {
        expected[r] += Holder(index, directory, registry).publish();
      }
      registry.publish(directory);
    });
  }
  pool.wait();
  anchor.publish(directory);
  const auto rows = fmt::format("asn,prefix,max_length,valid,fault\n{}", fmt::join(expected, ""));
  io::replace_file(directory / "expected.csv", as_bytes(rows)).value();
}

}  // namespace

int main(int argc, char** argv) try {
  const std::size_t objects = argc == 4 ? std::strtoul(argv[2], nullptr, 10) : 0;
  // Faults hide some objects from a validator, so a few more are made.
  const std::size_t holders = objects * 21 / 20 / objects_per_holder;
  if (holders == 0 || holders > most_holders) {
    std::fputs("usage: generate-repository DIR OBJECTS URI, with 20 to 950000 objects\n", stderr);
    return 2;
  }
  generate(argv[1], holders, argv[3]);
} catch (const std::exception& error) {
  std::fprintf(stderr, "generate-repository: %s\n", error.what());
  return 1;
}
