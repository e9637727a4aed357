#include "tests/xdp/random_pe.hpp"

#include "tests/support/routes.hpp"

namespace fourmap::test {
namespace {

using control::Source;
using dataplane::Role;

/// Few, so that changes meet. They nest, on both sides of /16 and /24.
constexpr std::array some_blocks{"0.0.0.0/0",       "10.0.0.0/8",      "10.1.0.0/16",
                                 "10.1.2.0/24",     "10.1.2.64/26",    "10.1.2.65/32",
                                 "10.1.3.0/24",     "198.51.100.0/23", "198.51.100.0/24",
                                 "198.51.101.0/25", "203.0.113.0/24",  "203.0.113.254/31"};
/// One of each length. The second lies where the first embeds 10.0.0.0/8.
constexpr std::array some_prefixes{"2001:db8::/32",     "2001:db8:a00::/40", "3fff:1:1::/48",
                                   "3fff:2:0:100::/56", "3fff:3:0:1::/64",   "3fff:4::/96"};
constexpr std::array special_addresses{"224.0.0.5", "255.255.255.255", "127.0.0.1", "240.0.0.1"};

Host host_of(const net::IpAddress& address) {
  return address.ipv4() != nullptr ? Host(*address.ipv4()) : Host(*address.ipv6());
}

}  // namespace

RandomPe::RandomPe(unsigned seed) : random_(seed) {
  for (unsigned i = 0; i < 3; ++i) {
    const char* const text = some_prefixes[(seed + i) % some_prefixes.size()];
    prefixes_.push_back(net::MappingPrefix::parse(text).value());
  }
  pe.settings.icmp_errors_per_second = 0;  // So that a drop sends nothing.
  model.settings = pe.settings;
}

template <class T>
T RandomPe::take_one(std::vector<T>& values) {
  std::swap(values[below(values.size())], values.back());
  const T taken = values.back();
  values.pop_back();
  return taken;
}

net::Ipv4Prefix RandomPe::any_block() {
  return net::Ipv4Prefix::parse(one_of(some_blocks)).value();
}

net::Binding RandomPe::any_binding() { return {any_block(), one_of(prefixes_)}; }

void RandomPe::change() {
  for (unsigned changes = 1 + below(4); changes > 0; --changes) {
    switch (below(10)) {
      case 0:
      case 1:
        change_moas();
        break;
      case 2:
        change_rules(Source::local, model.local_rules);
        break;
      case 3:
        change_rules(Source::configured, model.static_rules);
        break;
      case 4:
      case 5:
        change_policy();
        break;
      case 6:
        change_port();
        break;
      case 7:
        change_fallbacks();
        break;
      case 8:
        change_blackholes();
        break;
      default:
        change_host();
    }
  }
  if (below(4) == 0) edge.change(pe, random_, [this] { return any_block(); });
  pe.commit();
}

void RandomPe::sign(const net::Binding& binding) {
  // A MOA for everything would leave exceptions nothing to rescue.
  if (binding.block.length() == 0 && below(4) != 0) return;
  if (std::ranges::count(model.moas, binding) == 0) model.moas.push_back(binding);
  pe.authorise(binding);
}

void RandomPe::change_moas() {
  if (!is_long(model.moas.size(), 3)) return sign(any_binding());
  pe.rules.revoke(take_one(model.moas));
}

void RandomPe::change_rules(Source source, std::vector<net::Rule>& rules) {
  if (is_long(rules.size(), 4)) {
    pe.rules.withdraw({.rule = take_one(rules), .source = source});
    return;
  }
  net::Rule rule{any_binding(), static_cast<Forwarding>(below(3))};
  // The manual does not say whose origin counts among equal rules, so a block has one.
  rule.origin = static_cast<net::Origin>((rule.binding.block.length() / 8 + 1) % 2);
  std::erase_if(rules, [&](const net::Rule& each) { return each.binding == rule.binding; });
  rules.push_back(rule);
  pe.rules.offer({.rule = rule, .source = source});
  if (below(3) != 0) sign(rule.binding);
}

void RandomPe::change_policy() {
  control::Policy& policy = model.policy;
  if (const unsigned choice = below(6); choice == 0) {
    policy.derive_rules = !policy.derive_rules;
    model.settings.prefer = pe.settings.prefer = static_cast<Forwarding>(1 + below(2));
  } else if (choice <= 2 && is_long(policy.domain_ipv4.size(), 2)) {
    take_one(policy.domain_ipv4);
  } else if (choice <= 2) {
    policy.domain_ipv4.push_back(any_block());
  } else if (is_long(policy.exceptions.size(), 3)) {
    take_one(policy.exceptions);
  } else {
    net::Binding named = any_binding();
    if (below(3) == 0) named.block = {};
    policy.exceptions.push_back({named, below(3) != 0});
  }
  pe.rules.set_policy(policy);
}

void RandomPe::change_fallbacks() {
  control::Policy& policy = model.policy;
  if (is_long(policy.fallbacks.size(), 2)) {
    take_one(policy.fallbacks);
  } else {
    const bool signed_block = !model.moas.empty() && below(2) == 0;
    policy.fallbacks.push_back(signed_block ? one_of(model.moas).block : any_block());
    // A default rule to fall back to would seldom come about by chance.
    if (below(2) == 0) {
      const bool local = below(2) == 0;
      const net::Rule rule{{{}, one_of(prefixes_)}, Forwarding::both, net::Origin::external};
      auto& rules = local ? model.local_rules : model.static_rules;
      std::erase_if(rules, [&](const net::Rule& each) { return each.binding == rule.binding; });
      rules.push_back(rule);
      pe.rules.offer({.rule = rule, .source = local ? Source::local : Source::configured});
      policy.exceptions.push_back({rule.binding});
    }
  }
  pe.rules.set_policy(policy);
}

void RandomPe::change_blackholes() {
  const auto request = [](const net::Binding& binding) {
    return control::Candidate{.rule = {binding}, .source = Source::request, .blackhole = true};
  };
  if (is_long(model.blackholes.size(), 6)) {
    pe.rules.withdraw(request(take_one(model.blackholes)));
    return;
  }
  const auto& rules = model.local_rules;
  net::Binding asked = rules.empty() || below(8) == 0 ? any_binding() : one_of(rules).binding;
  asked.block = net::Ipv4Prefix::containing(any_host(asked).first, 32);
  if (std::ranges::count(model.blackholes, asked) == 0) model.blackholes.push_back(asked);
  pe.rules.offer(request(asked));
}

void RandomPe::change_port() {
  using enum Role;
  static constexpr std::array roles{core, core, core, core, customer, upstream, none, host};
  model.port = {.role = one_of(roles), .transit = static_cast<dataplane::Transit>(below(3) / 2)};
  if (below(2) == 0) model.port.vlans = {{10, one_of(roles)}, {20, one_of(roles)}};
  if (below(2) == 0) model.port.mac = net::MacAddress{{2, 0, 0, 0, 0, 1}};
  using Tags = std::pair<std::uint16_t, std::uint16_t>;
  for (const auto& [vlan, inner_vlan] : {Tags{0, 0}, {10, 0}, {20, 0}, {10, 20}, {20, 10}}) {
    if (below(2) == 0)
      model.port.upper_addresses.push_back({{{2, 0, 0, 0, 0, 2}}, vlan, inner_vlan});
  }
  pe.batch.set_port(0, model.port);
}

void RandomPe::change_host() {
  const auto& rules = model.local_rules;
  model.host_addresses = {any_host(any_binding()).first};
  if (!rules.empty()) {
    model.host_addresses.emplace_back(any_host(one_of(rules).binding).first);
    model.host_addresses.emplace_back(any_host(one_of(rules).binding).second);
  }
  pe.batch.set_host_addresses(model.host_addresses);
}

std::pair<net::Ipv4Address, net::Ipv6Address> RandomPe::any_host(const net::Binding& binding) {
  // Mostly in one of the blocks that lie inside, and often at its edge.
  const net::Ipv4Prefix inner = any_block();
  const net::Ipv4Prefix block = binding.block.covers(inner) ? inner : binding.block;
  net::Ipv4Address address = random_host(block, random_);
  const unsigned choice = below(32);
  if (choice < 8) address = block.address();
  if (choice < 4) address.value |= 0xffffffffULL >> block.length();
  if (choice == 8) address = *Host(one_of(special_addresses)).ipv4();
  net::Ipv6Address embedded = binding.mapping_prefix.embed(address);
  if (choice == 9 || choice == 10) embedded.bytes[choice == 9 ? 8 : 15] ^= 1;
  return {address, embedded};
}

Bytes RandomPe::any_packet(Probe& probe) {
  const auto mostly_of = [&](const std::vector<net::Rule>& rules) {
    return any_host(rules.empty() || below(4) == 0 ? any_binding() : one_of(rules).binding);
  };
  const auto [near4, near_mapped] = mostly_of(model.local_rules);
  const auto [far4, far_mapped] = model.moas.empty() || below(2) == 0
                                      ? mostly_of(model.static_rules)
                                      : any_host(one_of(model.moas));
  const auto [other4, other_mapped] = any_host(any_binding());
  const bool ipv4 = below(2) == 0;
  probe.source = ipv4 ? net::IpAddress(near4) : far_mapped;
  probe.destination = ipv4 ? net::IpAddress(far4) : near_mapped;
  if (!model.blackholes.empty() && below(6) == 0) {
    const auto [block, prefix] = one_of(model.blackholes);
    (below(4) == 0 ? probe.source : probe.destination) =
        ipv4 ? net::IpAddress(block.address()) : prefix.embed(block.address());
  }
  for (const net::IpAddress& each : model.host_addresses) {
    if (each.index() != probe.source.index()) continue;
    if (below(12) == 0) probe.source = each;
    if (below(24) == 0) probe.destination = each;
  }
  const Packet packet(host_of(probe.source), host_of(probe.destination));
  const net::IpAddress other = ipv4 ? net::IpAddress(other4) : other_mapped;

  switch (below(10)) {
    case 0:
      probe.flow = {6, 1024, 80};
      return packet.tcp(20);
    case 1:
      probe.flow.protocol = 1;
      return packet.echo(8);
    case 2:
      probe.flow.later_fragment = below(2) == 0;
      return packet.udp(40).id(7).fragment(probe.flow.later_fragment ? 16 : 0, 16);
    case 3:
      return ipv4 ? packet.options({7, 7, 4, 0, 0, 0, 0}) : packet.extension(60, Bytes(6));
    case 4:
    case 5: {
      probe.content = Probe::Content::icmp_error;
      probe.flow.protocol = 1;
      probe.inner_source = below(6) == 0 ? other : probe.destination;
      probe.inner_destination = below(3) == 0 ? other : probe.source;
      if (below(3) == 0) probe.source = other;
      const Packet quoted(host_of(probe.inner_source), host_of(probe.inner_destination));
      return Packet(host_of(probe.source), host_of(probe.destination))
          .icmp(ipv4 ? 11 : 3, 0, 0, quoted);
    }
    case 6:
    case 7:
      if (ipv4) {
        probe.content = Probe::Content::source_route;
        return packet.options({131, 7, 4, 9, 9, 9, 9});
      }
      probe.content = Probe::Content::tunnel;
      probe.inner_source = below(8) == 0 ? other4 : far4;
      probe.inner_destination = below(8) == 0 ? other4 : near4;
      return packet.carrying(4,
                             Packet(host_of(probe.inner_source), host_of(probe.inner_destination)));
    default:
      probe.flow.source_port = one_of(std::array{0, 80, 1024, 1025, 65535});
      return packet.udp(8, probe.flow.source_port).tos(int(below(64)) * 4);
  }
}

Bytes RandomPe::in_any_frame(const Bytes& packet) {
  Bytes bytes{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 9};
  if (below(40) == 0) bytes[0] = 3;
  if (below(6) == 0) bytes[5] = below(6) == 0 ? 3 : 2;
  net::ByteWriter writer(bytes);
  for (int tags = one_of(std::array{0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 3, 5, 8, 9}); tags > 0;
       --tags) {
    writer.u16(one_of(std::array{0x8100, 0x8100, 0x88a8, 0x9100}));
    writer.u16(one_of(std::array{0, 0, 0xe000, 10, 0x200a, 20, 30}));
  }
  writer.u16(below(40) == 0 ? 0x0806 : packet[0] >> 4 == 6 ? 0x86dd : 0x0800).bytes(packet);
  return bytes;
}

Probe RandomPe::probe() {
  Probe probe;
  probe.frame = in_any_frame(any_packet(probe));
  return probe;
}

}  // namespace fourmap::test
