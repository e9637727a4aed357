// generate-live DIR CAS: an RPKI in the shape of the live one, with eight objects for each CA.
//
// A trust anchor certifies five registries, and they certify all other CAs. Nine in ten of those
// publish in their registry's repository, and the rest in 95 small ones. Repository N is at
// 127.0.1.N, on the ports of HTTPS and rsync.
//
//   DIR/servers.csv     each repository's address, and how it is to be served
//   DIR/web/ADDRESS/    its snapshot and notification-SERIAL.xml; the first has deltas too
//   DIR/repository/     the files of those that have no RRDP
//   DIR/expected.csv    each ROA payload, and the first serial at which it is not valid, or 0
//
// At serial 2 a holder revokes a ROA. At serial 3 the largest registry revokes a holder.
#include <cstdio>
#include <cstdlib>

#include "io/time.hpp"
#include "tests/validation/lab_ca.hpp"
#include "validation/common/task_pool.hpp"
#include "validation/rrdp/document.hpp"

namespace {

using namespace fourmap;
using namespace fourmap::validation;
using rrdp::Change;

constexpr std::size_t repositories = 100;
/// Of every twenty holders, how many each registry has.
constexpr std::array<std::size_t, 5> registry_sizes{8, 5, 3, 2, 2};
constexpr std::size_t registries = registry_sizes.size();
constexpr std::size_t most_cas = 60'000;
constexpr std::string_view session = "0b5e55ed-0000-4000-8000-000000000000";

/// Most holders have few ROAs, and some have many. The mean is five.
std::uint32_t roa_count(std::size_t holder) {
  constexpr std::array<std::uint32_t, 11> counts{2, 1, 3, 1, 8, 2, 1, 4, 1, 30, 2};
  return counts[holder % counts.size()];
}

std::size_t registry_of(std::size_t holder) {
  std::size_t registry = 0;
  for (std::size_t rest = holder % 20; rest >= registry_sizes[registry]; ++registry) {
    rest -= registry_sizes[registry];
  }
  return registry;
}

Roa roa_of(std::uint32_t holder, std::uint32_t index) {
  const std::uint32_t asn = 100'000 + holder;
  const auto ipv4 = net::Ipv4Prefix::containing({(16U << 24) + (holder << 13) + (index << 8)}, 24);
  Roa roa{{{ipv4, 24, asn}}};
  const auto ipv6 = net::Ipv6Prefix::parse(fmt::format("2a00:{:x}:{:x}::/48", holder, index));
  if (index % 2 == 0) roa.payloads.push_back({ipv6.value(), 48, asn});
  return roa;
}

class Repository {
 public:
  Repository(Path directory, std::size_t index)
      : directory_(std::move(directory)),
        address_(fmt::format("127.0.1.{}", index + 1)),
        index_(index) {}

  [[nodiscard]] std::string_view kind() const {
    if (index_ < registries) return "huge";
    constexpr std::array<std::string_view, 4> unusual{"slow", "dead", "rsync", "slow"};
    const std::size_t place = (index_ - registries) % 19;
    return place < unusual.size() ? unusual.at(place) : "plain";
  }

  [[nodiscard]] std::string row() const { return fmt::format("{},{}\n", address_, kind()); }

  [[nodiscard]] lab::Server server() const {
    return {RsyncUri::parse(fmt::format("rsync://{}/repo/", address_)).value(),
            kind() == "rsync" ? HttpsUri{} : uri_of("notification.xml")};
  }

  /// Returns what was published.
  Bundle publish(lab::Ca& ca) {
    if (kind() == "rsync") {
      ca.publish(directory_);
      return {};
    }
    Bundle files = ca.issue();
    for (const auto& [name, contents] : files) {
      objects_.push_back({ca.signer.publication.repository / name, {}, contents});
    }
    return files;
  }

  /// Makes a delta of how `ca` differs from `before`.
  void publish_again(lab::Ca& ca, const Bundle& before) {
    std::vector<Change>& delta = deltas_.emplace_back();
    for (const auto& [name, contents] : ca.issue()) {
      if (contents == before.at(name)) continue;
      delta.push_back({ca.signer.publication.repository / name, sha256(before.at(name)), contents});
    }
  }

  /// Only serial 1 has a snapshot, so a validator that does not follow the deltas is found out.
  void write() const {
    rrdp::Notification notification{{std::string(session), 1}};
    rrdp::Version& version = notification.version;
    notification.snapshot =
        put("snapshot.xml", rrdp::write_changes(rrdp::Kind::snapshot, version, objects_));
    put("notification-1.xml", notification.text());
    for (const std::vector<Change>& delta : deltas_) {
      const std::uint64_t serial = ++version.serial;
      notification.deltas[serial] = put(fmt::format("delta-{}.xml", serial),
                                        rrdp::write_changes(rrdp::Kind::delta, version, delta));
      put(fmt::format("notification-{}.xml", serial), notification.text());
    }
  }

 private:
  [[nodiscard]] HttpsUri uri_of(const std::string& name) const {
    return HttpsUri::parse(fmt::format("https://{}/{}", address_, name)).value();
  }

  rrdp::Reference put(const std::string& name, const std::string& text) const {
    io::make_directories(directory_ / "web" / address_).value();
    io::write_file(directory_ / "web" / address_ / name, as_bytes(text)).value();
    return {uri_of(name), sha256(as_bytes(text))};
  }

  Path directory_;
  std::string address_;
  std::size_t index_;
  std::vector<Change> objects_;
  std::vector<std::vector<Change>> deltas_;
};

/// Works on the repositories whose number leaves its own when divided by five.
class Registry {
 public:
  Registry(std::size_t index, lab::Ca ca, std::vector<Repository>& all)
      : index_(index), ca_(std::move(ca)), all_(all) {}

  /// Returns its rows of expected.csv.
  std::string publish(std::size_t holders) {
    for (std::uint32_t holder = 0; holder < holders; ++holder) {
      if (registry_of(holder) == index_) add_holder(holder);
    }
    const Bundle before = all_[index_].publish(ca_);
    if (index_ == 0) {
      ca_.revoke(fmt::format("holder{}.cer", revoked_holder));
      renew(ca_, before);
    }
    for (std::size_t i = index_; i < all_.size(); i += registries) all_[i].write();
    return expected_;
  }

 private:
  static constexpr std::uint32_t revoking_holder = 0;
  static constexpr std::uint32_t revoked_holder = 1;

  Repository& next_repository() {
    if (++holders_ % 10 != 0) return all_[index_];
    return all_[index_ + registries * (1 + holders_ / 10 % (repositories / registries - 1))];
  }

  void renew(lab::Ca& ca, const Bundle& before) {
    ++ca.period.from;
    all_[index_].publish_again(ca, before);
  }

  void add_holder(std::uint32_t holder) {
    Repository& repository = next_repository();
    const auto block = net::Ipv4Prefix::containing({(16U << 24) + (holder << 13)}, 19);
    const auto held = fmt::format("{},2a00:{:x}::/32,AS{}", block, holder, 100'000 + holder);
    lab::Ca ca = ca_.child(fmt::format("holder{}", holder), 1 + registries + holder,
                           lab::resources(held), repository.server());
    for (std::uint32_t i = 0; i < roa_count(holder); ++i) {
      const Roa roa = roa_of(holder, i);
      const std::string name = fmt::format("{}.roa", i);
      ca.add(name, roa);
      const bool revoked = i == 0 && holder % 499 == 498;
      if (revoked) ca.revoke(name);
      int ends = revoked || repository.kind() == "dead" ? 1 : 0;
      if (holder == revoking_holder && i == 0) ends = 2;
      if (holder == revoked_holder) ends = 3;
      for (const auto& [prefix, max_length, asn] : roa.payloads) {
        expected_ += fmt::format("{},{},{},{}\n", asn, prefix, max_length, ends);
      }
    }
    if (holder % 101 == 100) {
      ca.add("a.moa", Moa{{{net::MappingPrefix::parse("2001:db8:100::/40").value(), {block}}}});
    }
    const Bundle before = repository.publish(ca);
    if (holder != revoking_holder) return;
    ca.revoke("0.roa");
    renew(ca, before);
  }

  std::size_t index_;
  lab::Ca ca_;
  std::vector<Repository>& all_;
  std::size_t holders_ = 0;
  std::string expected_;
};

void generate(const Path& directory, std::size_t cas) {
  std::vector<Repository> all;
  std::string servers = "address,kind\n";
  for (std::size_t i = 0; i < repositories; ++i) servers += all.emplace_back(directory, i).row();

  const net::UnixTime now = io::clock_time();
  const Resources held = lab::resources("0.0.0.0/1,2000::/3,AS1-AS1000000");
  const auto [module, notification] = all[0].server();
  lab::Ca anchor = lab::Ca::anchor(directory, held, {now - 3600, now + 365 * io::day},
                                   module.to_string(), notification);
  std::vector<Registry> tops;
  tops.reserve(registries);
  for (std::size_t r = 0; r < registries; ++r) {
    const std::string name = fmt::format("registry{}", r);
    tops.emplace_back(r, anchor.child(name, 1 + r, held, all[r].server()), all);
  }
  all[0].publish(anchor);

  std::vector<std::string> expected(registries);
  TaskPool pool(0);
  for (std::size_t r = registries; r-- > 0;) {
    pool.add([&, r] { expected[r] = tops[r].publish(cas - 1 - registries); });
  }
  pool.wait();
  io::replace_file(directory / "servers.csv", as_bytes(servers)).value();
  const auto rows = fmt::format("asn,prefix,max_length,ends\n{}", fmt::join(expected, ""));
  io::replace_file(directory / "expected.csv", as_bytes(rows)).value();
}

}  // namespace

int main(int argc, char** argv) try {
  const std::size_t cas = argc == 3 ? std::strtoul(argv[2], nullptr, 10) : 0;
  if (cas < repositories || cas > most_cas) {
    std::fputs("usage: generate-live DIR CAS, with 100 to 60000 CAs\n", stderr);
    return 2;
  }
  generate(argv[1], cas);
} catch (const std::exception& error) {
  std::fprintf(stderr, "generate-live: %s\n", error.what());
  return 1;
}
