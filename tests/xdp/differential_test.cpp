// The XDP program, each build of the fast path and the slow path against a model of the manual,
// through random configs, authorisations and revocations. `Pe` holds the paths to the same bytes.
#include <set>

#include "tests/xdp/random_pe.hpp"

namespace fourmap::test {
namespace {

/// What a worker did with one frame.
Ending ending_of(const Fate& fate) {
  Ending ending;
  const auto name = [&](const auto& counts, const auto& descriptions) {
    for (std::size_t i = 0; i < counts.size(); ++i) {
      if (counts[i] != 0) ending.name = descriptions[i].name;
    }
  };
  name(fate.counters.by_drop, dataplane::drop_reasons);
  name(fate.counters.by_outcome, dataplane::outcomes);
  if (fate.packets.empty()) return ending;
  const net::ByteView sent = fate.packets[0];
  if (sent[0] >> 4 == 4) {
    return {ending.name, net::Ipv4Address::from_bytes(sent.subspan(12, 4)),
            net::Ipv4Address::from_bytes(sent.subspan(16, 4))};
  }
  return {ending.name, net::Ipv6Address::from_bytes(sent.subspan(8, 16)),
          net::Ipv6Address::from_bytes(sent.subspan(24, 16))};
}

std::string text_of(const std::vector<Ending>& endings) {
  std::string text;
  for (const auto& [name, source, destination] : endings) {
    text += fmt::format(" {}", name);
    if (!destination) continue;
    text += fmt::format(" ({} > {})", source ? source->to_string() : "any", *destination);
  }
  return text;
}

std::string text_of(const Model& model, const Probe& probe) {
  std::string text = fmt::format(
      "{} > {} behind {:02x}\nrole {}, transit {}, derive-rules {}, domain [{}], fallback [{}]",
      probe.source, probe.destination, fmt::join(first(link_size(probe.frame), probe.frame), ""),
      int(model.port.role), int(model.port.transit), model.policy.derive_rules,
      fmt::join(model.policy.domain_ipv4, " "), fmt::join(model.policy.fallbacks, " "));
  const auto add = [&](std::string_view kind, const net::Binding& each) {
    text += fmt::format("\n{} {} {}", kind, each.block, each.mapping_prefix);
  };
  for (const auto& each : model.moas) add("moa", each);
  for (const auto& each : model.blackholes) add("blackhole", each);
  for (const auto& each : model.local_rules) add("local", each.binding);
  for (const auto& each : model.static_rules) add("rule", each.binding);
  for (const auto& each : model.policy.exceptions) {
    add(each.or_longer ? "exception or-longer" : "exception", each.binding);
  }
  return text;
}

class Differential : public testing::Test {
 protected:
  void check(RandomPe& random, const Probe& probe) {
    const bool steered = random.pe.steers(probe.frame);
    ASSERT_EQ(steered, random.model.is_for_workers(probe.frame))
        << "the XDP program gives to " << (steered ? "the workers " : "Linux ")
        << text_of(random.model, probe);

    const Fate fate = random.pe.send_frames({probe.frame});
    const Ending ending = ending_of(fate);
    const std::vector<Ending> allowed = random.edge.endings(random.model, probe);
    ASSERT_TRUE(std::ranges::any_of(allowed,
                                    [&](const Ending& each) {
                                      return each.name == ending.name &&
                                             each.destination == ending.destination &&
                                             (!each.source || each.source == ending.source);
                                    }))
        << "the workers say" << text_of({ending}) << ", and the manual" << text_of(allowed)
        << "\nfor " << text_of(random.model, probe);
    seen.insert(fmt::format("{} {}", steered ? "workers" : "linux", ending.name));
    if (fate.counters[Event::slow_path] == 0) seen.insert(fmt::format("fast {}", ending.name));
    if (random.model.port.mac && probe.frame[5] == 2 && !fate.packets.empty()) {
      seen.insert(fate.counters[Event::slow_path] == 0 ? "fast upper address" : "upper address");
    }
    for (const auto& [side, address] :
         {std::pair{"from", ending.source}, {"to", ending.destination}}) {
      if (address && address->ipv4() != nullptr && random.model.falls_back(*address->ipv4())) {
        seen.insert(fmt::format("{} {} fallback", ending.name, side));
      }
    }
    if (probe.destination.ipv4() != nullptr && random.model.falls_back(*probe.destination.ipv4())) {
      seen.insert(fmt::format("{} to fallback", ending.name));
    }
  }

  std::set<std::string> seen;
};

TEST_F(Differential, AllPathsDoWhatTheManualSays) {
  if (geteuid() != 0) GTEST_SKIP() << "loading a BPF program needs root";
  for (unsigned seed = 0; seed < 6; ++seed) {
    RandomPe random(seed);
    for (unsigned step = 0; step < 150; ++step) {
      SCOPED_TRACE(fmt::format("seed {}, step {}", seed, step));
      random.change();
      std::vector<Bytes> burst;
      while (burst.size() < 24) {
        const Probe probe = random.probe();
        ASSERT_NO_FATAL_FAILURE(check(random, probe));
        burst.push_back(probe.frame);
      }
      random.pe.send_frames(burst);  // Side by side in the lanes of a vector.
      ASSERT_FALSE(HasFailure());
    }
  }
  EXPECT_THAT(seen, testing::IsSupersetOf({"encapsulated to fallback",
                                           "hairpinned to fallback",
                                           "hairpinned from fallback",
                                           "no-rule to fallback",
                                           "translated-6to4 from fallback",
                                           "translated-6to4 to fallback",
                                           "fast acl-in",
                                           "fast acl-out",
                                           "fast source-check",
                                           "fast no-rule",
                                           "fast source-not-local",
                                           "fast source-not-authorised",
                                           "workers acl-in",
                                           "workers acl-out",
                                           "workers source-check",
                                           "fast decapsulated",
                                           "fast encapsulated",
                                           "fast hairpinned",
                                           "fast translated-4to6",
                                           "fast translated-6to4",
                                           "fast upper address",
                                           "upper address",
                                           "linux for-host",
                                           "linux link-multicast",
                                           "linux multicast",
                                           "linux no-rule",
                                           "linux not-ip",
                                           "linux not-mapped",
                                           "linux source-not-local",
                                           "workers blackholed",
                                           "workers forwarding-type",
                                           "workers inner-mismatch",
                                           "workers martian",
                                           "workers no-rule",
                                           "workers other-station",
                                           "workers quote-not-authorised",
                                           "workers source-not-authorised",
                                           "workers source-not-local",
                                           "workers source-route",
                                           "workers too-many-tags",
                                           "workers wrong-port"}));
}

}  // namespace
}  // namespace fourmap::test
