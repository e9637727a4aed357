// The state stream, as a successor takes it in pieces; and the chunks of the journal.
#include "control/saved/journal_file.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/saved/node.hpp"

namespace fourmap::fuzz {
namespace {

using namespace control;
using namespace control::saved;

constexpr net::UnixTime far_off = UINT32_MAX;

void check_installed(const Node& node) {
  for (RuleDatabase::Cursor at; (at = node.rules.next_block(at));) {
    for (const Judged& each : node.rules.candidates(*at)) {
      if (!each.usable()) continue;
      const auto support = node.rules.validator().support(each.rule.binding);
      require(support.has_value(), "a rule is usable without a MOA");
    }
  }
}

}  // namespace

std::vector<Bytes> seeds() {
  Node node;
  const auto block = net::Ipv4Prefix::parse("198.51.100.0/24").value();
  node.rules.authorise({{block, pe(1)}, far_off});
  node.rules.add_roa({pe(2).prefix(), 48, 65001});
  node.feed.adopted(far_off, {});
  node.receive(0, block, 2, 65001);
  node.receive(1, block, 0, 65002);
  node.blackholes.adopt({{net::Ipv4Prefix::containing(block.address(), 32), pe(1)}}, far_off);
  Encoder encoder(node.parts());
  Bytes first;
  Bytes changes;
  while (encoder.step(first)) {
  }
  node.rules.authorise({{block, pe(2)}, far_off});
  node.receive(1, block, 0, 0);
  std::ignore = node.blackholes.clear(block.address());
  while (encoder.step(changes)) {
  }
  // The end of the blackhole is a time of today, which would differ from run to run.
  std::ranges::fill(std::span(first).last(22 + 7 + 4).first(4), 0xff);
  Bytes journal = bytes_of("fourmap paths 1\n");
  net::ByteWriter(journal).u32(1).u32(~1U).u32(0xd202ef8d).u8(0);
  return {joined({first, changes}), journal};
}

void check(ByteView input) {
  std::ignore = accepted(read_chunks(input));

  Node node;
  Adopter adopter(node.scheduler, node.parts());
  for (const Bytes& piece : parts_of(input)) {
    if (!accepted(node.adopt(adopter, piece))) break;
    node.decide();
  }
  node.decide();
  check_installed(node);

  Node successor;
  require(successor.adopt(node.encode()).has_value(), "our own stream is refused");
  // Time may pass between the two, and end something.
  require(std::ranges::includes(node.inputs(), successor.inputs()), "a round trip adds something");

  for (bgp::Peering& each : node.peerings) each.drop_stale();
  node.decide();
  require(node.rib.paths.size() == 0 && node.rib.ipv4.empty(), "an adopted path is not stale");
}

}  // namespace fourmap::fuzz
