#include "bench/worker/scene.hpp"

#include <cstdlib>
#include <random>

#include "control/rules/database.hpp"
#include "dataplane/memory_port.hpp"
#include "dataplane/table/table.hpp"
#include "net/special.hpp"
#include "tests/support/routes.hpp"

namespace fourmap::bench {
namespace {

constexpr net::Ipv4Prefix local_block = net::range(0xc6120000, 15);
constexpr std::size_t peer_count = 1 << 21;

std::vector<net::Ipv4Prefix> made_up_blocks() {
  constexpr std::array lengths{24, 24, 24, 24, 24, 24, 23, 22, 22, 20};
  std::mt19937 random(1);
  std::vector<net::Ipv4Prefix> blocks;
  while (blocks.size() < 900'000) {
    const auto block = net::range(random(), lengths[random() % lengths.size()]);
    if (net::is_global(block.address())) blocks.push_back(block);
  }
  return blocks;
}

}  // namespace

const Blocks& internet_blocks() {
  static const Blocks blocks = [] {
    const char* const data = std::getenv("FOURMAP_TEST_DATA");
    if (data == nullptr) return Blocks{made_up_blocks(), "made-up"};
    return Blocks{test::read_internet_table(data), "Internet"};
  }();
  return blocks;
}

std::vector<net::Ipv4Address> random_hosts(std::span<const net::Ipv4Prefix> blocks,
                                           std::size_t count) {
  std::mt19937_64 random(2);
  std::vector<net::Ipv4Address> hosts;
  while (hosts.size() < count) {
    const net::Ipv4Address host = test::random_host(blocks[random() % blocks.size()], random);
    if (!local_block.contains(host) && !net::is_martian(host)) hosts.push_back(host);
  }
  return hosts;
}

Scene::Scene(std::span<const net::Ipv4Prefix> blocks) {
  constexpr net::UnixTime far_off = net::UnixTime{1} << 40;
  control::RuleDatabase rules;
  const auto add = [&](const net::Binding& binding, control::Source source) {
    rules.authorise({binding, far_off});
    rules.offer({.rule = {binding}, .source = source});
  };
  const auto own_prefix = *net::MappingPrefix::parse("2001:db8:100::/40");
  add({local_block, own_prefix}, control::Source::local);
  std::mt19937 random(3);
  for (const auto& block : blocks) {
    add({block, test::numbered_prefix(random() % mapping_prefixes)}, control::Source::configured);
  }
  dataplane::Batch batch;
  dataplane::route_everything_to_first_port(batch);
  rules.commit(tables_, std::move(batch));

  local_.ipv4 = {local_block.address().value + 0x010a};
  local_.ipv6 = own_prefix.embed(local_.ipv4);
  const dataplane::Table& table = tables_.current();
  for (const net::Ipv4Address host : random_hosts(blocks, peer_count)) {
    const auto group = table.index().lookup(dataplane::BlockIndex::destination, host);
    peers_.push_back({host, table.group(group).members.at(0).prefix.embed(host)});
  }
}

void Scene::prefer(net::Forwarding forwarding) {
  dataplane::Batch batch;
  batch.set_settings({.prefer = forwarding});
  tables_.commit(batch);
}

}  // namespace fourmap::bench
