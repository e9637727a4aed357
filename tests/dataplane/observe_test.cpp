// Traces, explanations and meters, and that each drop reason has one name everywhere.
#include <rte_mbuf.h>

#include <filesystem>

#include "dataplane/observe/explain.hpp"
#include "io/file.hpp"
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

using namespace dataplane;

struct Observe : PeTest<Forwarding::translation> {
  std::shared_ptr<Tap> watch(const PacketFilter& filter = {}, std::uint64_t limit = 1000) {
    auto tap = std::make_shared<Tap>(filter, limit);
    pe.batch.set_taps({tap});
    return tap;
  }

  Result<Explanation> ask(const Probe& probe) {
    pe.send_frames({});
    return explain(pe.tables(), 2, probe);
  }

  Fate edited(std::size_t at, std::uint8_t value) {
    Bytes bytes = frame(outbound);
    bytes[at] = value;
    return pe.send_frames({bytes});
  }

  Fate without_buffers() {
    // One is left to receive with.
    std::vector<rte_mbuf*> taken;
    while (rte_mbuf* const buffer = rte_pktmbuf_alloc(pool())) taken.push_back(buffer);
    rte_pktmbuf_free(taken.back());
    Fate fate = pe.send(outbound.echo(8));
    rte_pktmbuf_free_bulk(taken.data(), taken.size() - 1);
    return fate;
  }

  /// The first ACL denies all.
  Fate through(const Circuit& circuit) {
    pe.set_edge({.circuits = {circuit}, .acls = {{.permit_by_default = false}}});
    return pe.send(outbound);
  }

  /// Makes a drop happen. There is no default, so a new reason does not compile without its case.
  Fate cause(Drop reason) {
    const Host stranger = "203.0.113.5";
    switch (reason) {
      case Drop::cut_by_snap_length:
        break;  // Only a capture file can; see test_replay.py.
      case Drop::not_ip:
        return edited(13, 6);
      case Drop::too_many_tags:
        return pe.send_frames({frame(outbound, {0, 0, 0, 0, 0, 0, 0, 0, 0})});
      case Drop::link_multicast:
        return edited(0, 1);
      case Drop::other_station:
        pe.batch.set_port(0, {.mac = net::MacAddress{{4}}});
        return pe.send(outbound);
      case Drop::for_host:
        pe.batch.set_host_addresses({far});
        return pe.send(outbound);
      case Drop::wrong_port:
        pe.batch.set_port(0, {.role = Role::customer});
        return pe.send(inbound6);
      case Drop::truncated:
        return pe.send(first(30, outbound));
      case Drop::malformed:
        return edited(14, 0x44);
      case Drop::bad_checksum:
        return edited(22, 9);
      case Drop::multicast:
        return pe.send(Packet(near, "224.0.0.1"));
      case Drop::martian:
        return pe.send(Packet("127.0.0.1", far));
      case Drop::blackholed:
        pe.rules.offer({.rule = {binding("192.0.2.33/32", near_prefix)},
                        .source = control::Source::request,
                        .blackhole = true});
        return pe.send(inbound6);
      case Drop::no_rule:
        return pe.send(Packet(near, stranger));
      case Drop::source_not_local:
        return pe.send(Packet(stranger, far));
      case Drop::not_mapped:
        return pe.send(Packet(far6, core_router));
      case Drop::source_not_authorised:
        return pe.send(Packet(core_router, near6));
      case Drop::non_global_address:
        return pe.remote(binding("10.0.0.0/8", "64:ff9b::/96")).send(Packet(near, "10.0.0.1"));
      case Drop::forwarding_type:
        return pe.local(binding("192.0.2.0/24", near_prefix), Forwarding::encapsulation)
            .send(inbound6);
      case Drop::inner_mismatch:
        return pe.send(inbound6.carrying(4, outbound));
      case Drop::congestion:
        return pe.send(inbound6.tos(3).carrying(4, inbound));
      case Drop::ttl_exceeded:
        return pe.send(outbound.ttl(1));
      case Drop::too_big:
        return pe.send(outbound.udp(1472).df());
      case Drop::source_route:
        return pe.send(outbound.options({131, 7, 4, 9, 9, 9, 9}));
      case Drop::untranslatable_protocol:
        return pe.send(outbound.carrying(44, pattern(8)));
      case Drop::untranslatable_icmp:
        return pe.send(outbound.icmp(13, 0, 0, {}));
      case Drop::fragmented_icmp:
        return pe.send(outbound.echo(20).fragment(0, 16));
      case Drop::udp_without_checksum:
        return pe.send(outbound.unchecked().fragment(0, 8));
      case Drop::bad_quote:
        return pe.send(outbound.icmp(3, 3, 0, {}));
      case Drop::quote_of_fragment:
        pe.remote(binding("198.51.100.0/24", far_prefix), Forwarding::encapsulation);
        return pe.send(
            Packet(core_router, near6)
                .icmp(1, 0, 0, outbound6.carrying(4, outbound.udp(99).fragment(16, 16))));
      case Drop::quote_not_authorised:
        return pe.send(outbound.icmp(3, 3, 0, Packet(far, stranger)));
      case Drop::reassembly_failed:
        return pe.send(inbound6.carrying(4, inbound).fragment(8, 0));
      case Drop::source_check:
        return through({.sources = {net::Ipv4Prefix::containing(*stranger.ipv4(), 24)}});
      case Drop::acl_in:
        return through({.filters = {{{.acl = 0}, {}}}});
      case Drop::acl_out:
        return through({.filters = {{{}, {.acl = 0}}}});
      case Drop::policed:
        return through({.filters = {{{.police = Rate{.burst_bytes = 1}}, {}}}});
      case Drop::slow_path_limit:
        break;  // It spares traced packets; see flood_test.cpp.
      case Drop::no_route:
        pe.batch.set_next_hop(1, {});
        return pe.send(outbound);
      case Drop::no_neighbour:
        pe.batch.set_next_hop(1, {dataplane::Path{}});
        return pe.send(outbound);
      case Drop::no_buffer:
        return without_buffers();
      case Drop::tx_full:
        pe.transmit_works = false;
        return pe.send(outbound);
    }
    return {};
  }

  const std::size_t workers = supported_vector_paths().size();
};

struct DropReason : Observe, testing::WithParamInterface<int> {};

TEST_P(DropReason, CounterTraceAndDocsAgree) {
  const auto reason = static_cast<Drop>(GetParam());
  const auto [name, meaning, remedy] = describe(reason);
  EXPECT_THAT(io::read_text(FOURMAP_SOURCE "/docs/drops.md", 1 << 20).value(),
              testing::HasSubstr(fmt::format("| `{}` | {} | {} |", name, meaning, remedy)));
  if (reason == Drop::cut_by_snap_length || reason == Drop::slow_path_limit) return;

  const auto tap = watch({.reason = reason});
  EXPECT_EQ(cause(reason).counters[reason], 1) << name;
  EXPECT_EQ(tap->take().size(), workers) << name;
}

INSTANTIATE_TEST_SUITE_P(Each, DropReason, testing::Range(0, int(drop_reasons.size())));

TEST_F(Observe, ATapSeesWhatMatchesAndChangesNothing) {
  const auto tap = watch({.host = net::IpPrefix::parse("198.51.100.2").value()});
  const Packet other(near, "198.51.100.3"), other6(near6, embedded(far_prefix, "198.51.100.3"));
  EXPECT_THAT(
      pe.send_frames({frame(other), frame(outbound), frame(other), frame(inbound6), frame(other)}),
      Sends(other6.ttl(63), outbound6.ttl(63), other6.ttl(63), inbound.ttl(63), other6.ttl(63)));
  const auto seen = tap->take();
  ASSERT_EQ(seen.size(), 2 * workers);
  EXPECT_EQ(seen[0].received.bytes, frame(outbound));
  EXPECT_EQ(std::get<Outcome>(seen[0].fate), Outcome::translated_4to6);
  EXPECT_EQ(Summary::of(seen[0].sent.at(0).bytes).destination, far6);
  EXPECT_EQ(Summary::of(seen[1].received.bytes).ports, (std::array<std::uint16_t, 2>{1024, 7}));
}

TEST_F(Observe, ATapClosesAtItsLimit) {
  const auto tap = watch({.only_drops = true}, 2);
  pe.send_frames(
      {frame(outbound), frame(outbound.ttl(1)), frame(outbound.ttl(1)), frame(outbound.ttl(1))});
  EXPECT_EQ(tap->take().size(), 2);
  EXPECT_TRUE(tap->finished());
  EXPECT_EQ(pe.send(outbound).counters[Event::slow_path], 0);
}

TEST_F(Observe, ExplainGivesBothEndsAndTheFate) {
  const Explanation out = ask({near, far}).value();
  EXPECT_EQ(std::get<Outcome>(out.observation.fate), Outcome::translated_4to6);
  EXPECT_EQ(out.source->mapping_prefix.to_string(), near_prefix);
  EXPECT_EQ(out.destination->mapping_prefix.to_string(), far_prefix);
  EXPECT_EQ(Summary::of(out.observation.sent.at(0).bytes).destination, far6);

  const Explanation in = ask({core_router, near6}).value();
  EXPECT_EQ(std::get<Drop>(in.observation.fate), Drop::source_not_authorised);
  EXPECT_FALSE(in.source);
  EXPECT_EQ(in.destination->address, *near.ipv4());
  EXPECT_EQ(std::get<Drop>(ask({near, far, 1, 0, 1500})->observation.fate), Drop::too_big);
  EXPECT_THAT(ask({near, far6}).error(), testing::HasSubstr("family"));
}

TEST_F(Observe, TrafficIsMeteredByMappingPrefixOnEveryPath) {
  pe.send(outbound);
  EXPECT_THAT(pe.tables().traffic(), testing::IsEmpty());
  pe.settings.meter_prefixes = true;
  pe.authorise(binding("198.51.100.0/24", "3fff::/32"));
  pe.send_frames({frame(outbound), frame(outbound), frame(inbound6), frame(outbound.ttl(1)),
                  frame(Packet(embedded("3fff::/32", far), near6).carrying(4, inbound))});
  std::map<std::string, std::array<std::uint64_t, 4>> traffic;
  for (const auto& [prefix, each, exceptions] : pe.tables().traffic()) {
    traffic[prefix->to_string()] = {each.packets[0], each.bytes[0], each.packets[1], each.bytes[1]};
  }
  EXPECT_EQ(traffic, (decltype(traffic){{std::string(far_prefix),
                                         {2 * workers, 112 * workers, workers, 56 * workers}},
                                        {"3fff::/32", {0, 0, workers, 76 * workers}}}));
}

}  // namespace
}  // namespace fourmap::test
