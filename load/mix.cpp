#include "load/mix.hpp"

#include <random>

namespace fourmap::load {

LocalHost local_host(const Layout& layout, unsigned number) {
  return {{layout.host(number), layout.local.mapping_prefix},
          static_cast<std::uint16_t>(layout.customers.neighbour_of(number))};
}

std::vector<LocalHost> shuffled_hosts(const Layout& layout) {
  std::vector<LocalHost> hosts;
  hosts.reserve(layout.customers.hosts);
  while (hosts.size() < layout.customers.hosts) hosts.push_back(local_host(layout, hosts.size()));
  std::ranges::shuffle(hosts, std::mt19937_64(8219));
  return hosts;
}

std::vector<PacketType> packet_types(const FrameSizes& sizes, bool realistic) {
  using workload::Kind;
  // Longer than a PE's branch predictor can learn.
  constexpr std::size_t least = 60'000;
  constexpr std::uint8_t syn = 0x02, ack = 0x10;
  constexpr unsigned first_port = 1024;
  const std::size_t period = workload::kinds_period * sizes.sequence.size();
  std::vector<PacketType> types((least + period - 1) / period * period);
  std::mt19937_64 random(6985);
  const auto port = [&] { return first_port + random() % (0x10000 - first_port); };
  for (std::size_t i = 0; i < types.size(); ++i) {
    PacketType& type = types[i];
    type.kind = realistic ? workload::kind_of(i) : Kind::udp;
    type.local_port = realistic ? port() : test_ports >> 16;
    type.far_port = realistic ? port() : test_ports & 0xffff;
    type.tcp_flags = type.kind == Kind::syn ? syn : ack;
    type.tunnel = i % 2 != 0;
  }
  std::ranges::shuffle(types, random);
  for (std::size_t i = 0; i < types.size(); ++i) {
    types[i].size = sizes.sequence[i % sizes.sequence.size()];
  }
  return types;
}

}  // namespace fourmap::load
