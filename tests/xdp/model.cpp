#include "tests/xdp/model.hpp"

#include <algorithm>

#include "net/special.hpp"

namespace fourmap::test {
namespace {

using dataplane::Role;
using net::Forwarding;
using net::Ipv4Address;
using net::Rule;
using Content = Probe::Content;

constexpr std::size_t most_tags = 8;

struct Ethernet {
  std::vector<std::uint16_t> vlans;
  std::uint16_t type = 0;
  net::ByteView packet;
  bool whole = false;

  explicit Ethernet(net::ByteView frame) {
    net::ByteReader reader(frame);
    reader.take(12);
    for (type = reader.u16(); type == 0x8100 || type == 0x88a8 || type == 0x9100;) {
      vlans.push_back(reader.u16() % 4096);
      type = reader.u16();
    }
    whole = reader.ok();
    packet = reader.rest();
  }
};

bool is_group(Ipv4Address address) {
  return address.to_bytes()[0] / 16 == 14 || address.value == UINT32_MAX;
}

std::vector<Rule> longest_of(std::vector<Rule> rules) {
  unsigned longest = 0;
  for (const Rule& each : rules) longest = std::max(longest, each.binding.block.length());
  std::erase_if(rules, [&](const Rule& each) { return each.binding.block.length() < longest; });
  return rules;
}

/// The reasons that hold, out of pairs of a condition and a name.
std::vector<Ending> drops(std::initializer_list<std::pair<bool, std::string_view>> checks) {
  std::vector<Ending> all;
  for (const auto& [holds, name] : checks) {
    if (holds) all.push_back({name});
  }
  return all;
}

/// "The shortest prefix that leaves a zero suffix wins, and failing that the longest prefix."
template <class Reading>
std::vector<Reading> best_first(std::vector<Reading> readings, const net::Ipv6Address& address) {
  std::ranges::sort(readings, {}, [&](const Reading& each) {
    const unsigned length = each.prefix.length();
    return each.prefix.embed(each.address) == address ? length : 1000 - length;
  });
  return readings;
}

}  // namespace

bool Model::is_authorised(const net::Binding& rule, const net::Ipv4Prefix& guarded) const {
  // "An authorisation has exactly the rule's mapping prefix, and a block that equals or covers the
  // rule's."
  bool has_moa = false;
  for (const net::Binding& moa : moas) {
    if (moa.mapping_prefix == rule.mapping_prefix && moa.block.covers(rule.block)) return true;
    has_moa |= moa.block.covers(guarded);
  }
  // Exceptions "never rescue an invalid rule", and "an address that a MOA or `domain.ipv4` covers
  // never rides on a shorter exception". A MOA that holds the address does the one or the other.
  return !has_moa && std::ranges::any_of(policy.exceptions, [&](const control::Exception& each) {
    const auto& [named, prefix] = each.binding;
    const auto forbids = [&](const net::Ipv4Prefix& block) {
      return block.covers(guarded) && each.block().length() < block.length();
    };
    return prefix == rule.mapping_prefix &&
           (each.or_longer ? named.covers(rule.block) : named == rule.block) &&
           std::ranges::none_of(policy.domain_ipv4, forbids);
  });
}

bool Model::is_authorised(const net::Binding& rule, Ipv4Address address) const {
  return rule.block.contains(address) &&
         is_authorised(rule,
                       falls_back(address) ? rule.block : net::Ipv4Prefix::containing(address, 32));
}

/// "While an address in a fallback block has no rule, it may ride on a shorter exception after all,
/// as destination and as source."
bool Model::falls_back(Ipv4Address address) const {
  const auto holds_it = [&](const net::Ipv4Prefix& block) { return block.contains(address); };
  if (std::ranges::none_of(policy.fallbacks, holds_it)) return false;
  bool has_shorter = false;
  for (const auto& source : {local_rules, static_rules, derived_rules()}) {
    for (const Rule& rule : source) {
      if (!holds_it(rule.binding.block)) continue;
      if (is_authorised(rule.binding, net::Ipv4Prefix::containing(address, 32))) return false;
      has_shorter |= is_authorised(rule.binding, rule.binding.block);
    }
  }
  return has_shorter;
}

std::vector<Rule> Model::usable(const std::vector<Rule>& rules, Ipv4Address address) const {
  std::vector<Rule> found;
  std::ranges::copy_if(rules, std::back_inserter(found),
                       [&](const Rule& each) { return is_authorised(each.binding, address); });
  return found;
}

/// One for each MOA, unless it "lies inside a local block with the same mapping prefix".
std::vector<Rule> Model::derived_rules() const {
  std::vector<Rule> rules;
  for (const net::Binding& moa : moas) {
    const auto holds_it = [&](const Rule& local) {
      return local.binding.mapping_prefix == moa.mapping_prefix &&
             local.binding.block.covers(moa.block);
    };
    if (policy.derive_rules && std::ranges::none_of(local_rules, holds_it)) rules.push_back({moa});
  }
  return rules;
}

/// "Among the usable rules for one block, local ones win, then static ones, ... then those derived
/// from MOAs. Between blocks, the longest match wins."
Model::Best Model::best(Ipv4Address address) const {
  Best found{longest_of(usable(local_rules, address))};
  found.local = !found.rules.empty();
  for (const auto& source : {static_rules, derived_rules()}) {
    const auto rules = longest_of(usable(source, address));
    if (rules.empty()) continue;
    if (found.rules.empty() ||
        rules[0].binding.block.length() > found.rules[0].binding.block.length()) {
      found = {rules};
    }
  }
  return found;
}

/// A blackhole "must pass origin validation itself", and "the longest block that holds the address
/// and has an authorised rule" must be "one of the PE's own blocks of origin `local`, under the
/// same mapping prefix".
bool Model::is_blackholed(Ipv4Address address) const {
  if (is_host(address)) return false;
  const auto around = [&](std::vector<Rule> rules) {
    std::erase_if(rules, [&](const Rule& each) {
      return !each.binding.block.contains(address) ||
             !is_authorised(each.binding, each.binding.block);
    });
    return longest_of(rules);
  };
  const std::vector<Rule> own = around(local_rules), others = around(static_rules);
  return std::ranges::any_of(blackholes, [&](const net::Binding& asked) {
    const auto owns_it = [&](const Rule& each) {
      return each.binding.mapping_prefix == asked.mapping_prefix &&
             each.origin == net::Origin::local &&
             (others.empty() || others[0].binding.block.covers(each.binding.block));
    };
    return asked.block.contains(address) && is_authorised(asked, asked.block) &&
           std::ranges::any_of(own, owns_it);
  });
}

/// "The destination must embed an address of a local block in that block's prefix."
std::vector<Model::Reading> Model::local_readings(const net::Ipv6Address& address) const {
  std::vector<Reading> readings;
  for (const Rule& rule : local_rules) {
    const net::MappingPrefix& prefix = rule.binding.mapping_prefix;
    const Ipv4Address inside = net::MappingPrefix::extract(address, prefix.length());
    if (prefix.prefix().contains(address) && is_authorised(rule.binding, inside)) {
      readings.push_back({inside, prefix});
    }
  }
  return best_first(readings, address);
}

/// "The source may be any authorised pair, not only the best rule."
std::vector<Model::Reading> Model::source_readings(const net::Ipv6Address& address) const {
  std::vector<net::Binding> pairs = moas;
  for (const control::Exception& each : policy.exceptions) pairs.push_back(each.binding);
  std::vector<Reading> readings;
  for (const net::Binding& pair : pairs) {
    const Ipv4Address inside = net::MappingPrefix::extract(address, pair.mapping_prefix.length());
    if (pair.mapping_prefix.prefix().contains(address) && is_authorised(pair, inside)) {
      readings.push_back({inside, pair.mapping_prefix});
    }
  }
  return best_first(readings, address);
}

bool Model::is_host(const net::IpAddress& address) const {
  return std::ranges::count(host_addresses, address) != 0;
}

/// The list under "AF_XDP ports".
bool Model::takes_ipv4(Ipv4Address source, Ipv4Address destination) const {
  if (is_host(destination) || is_group(destination)) return false;
  if (port.transit == dataplane::Transit::workers || is_blackholed(destination)) return true;
  const Best to = best(destination);
  if (to.local && !falls_back(destination)) return !usable(local_rules, source).empty();
  const auto holds_it = [&](const net::Ipv4Prefix& block) { return block.contains(destination); };
  return !to.rules.empty() || std::ranges::any_of(policy.domain_ipv4, holds_it) ||
         std::ranges::any_of(moas, holds_it, &net::Binding::block);
}

bool Model::is_for_workers(net::ByteView frame) const {
  const Ethernet link(frame);
  if (!link.whole || link.vlans.size() > most_tags) return true;
  if (frame[0] % 2 == 1) return false;
  if (link.type == 0x0800) {
    return link.packet.size() < 20 ||
           takes_ipv4(Ipv4Address::from_bytes(link.packet.subspan(12, 4)),
                      Ipv4Address::from_bytes(link.packet.subspan(16, 4)));
  }
  if (link.type != 0x86dd) return false;
  if (link.packet.size() < 40) return true;
  const auto destination = net::Ipv6Address::from_bytes(link.packet.subspan(24, 16));
  return !is_host(destination) && !local_readings(destination).empty();
}

std::vector<Ending> Model::endings(const Probe& probe) const {
  const Ethernet link(probe.frame);
  // A port answers for its own address "on every VLAN", and for that of an interface above it "only
  // with that interface's tags".
  std::vector<std::uint16_t> tags = link.vlans;
  std::erase(tags, 0);
  tags.resize(2);
  const auto is_for = [&](const net::MacAddress& mac) {
    return std::ranges::equal(mac.bytes, first(6, probe.frame));
  };
  const bool is_ours =
      !port.mac || is_for(*port.mac) ||
      std::ranges::any_of(port.upper_addresses, [&](const dataplane::UpperAddress& each) {
        return is_for(each.mac) && tags == std::vector{each.vlan, each.inner_vlan};
      });
  auto all = drops({{link.vlans.size() > most_tags, "too-many-tags"},
                    {link.type != 0x0800 && link.type != 0x86dd, "not-ip"},
                    {probe.frame[0] % 2 == 1, "link-multicast"},
                    {!is_ours, "other-station"}});
  if (!all.empty()) return all;

  // "The first tag that names a VLAN counts", and with `vlan`, "other VLANs have the role `none`".
  Role role = port.role;
  const auto vlan = std::ranges::find_if(link.vlans, [](auto id) { return id != 0; });
  if (vlan != link.vlans.end() && !port.vlans.empty()) {
    role = Role::none;
    for (const auto& [id, its_role] : port.vlans) role = id == *vlan ? its_role : role;
  }
  // The virtual interface "admits only packets from the host's own addresses, as a customer's".
  if (role == Role::host) role = is_host(probe.source) ? Role::customer : Role::none;
  return link.type == 0x0800 ? from_ipv4(probe, role) : from_ipv6(probe, role);
}

std::vector<Ending> Model::from_ipv4(const Probe& probe, Role role) const {
  const Ipv4Address source = *probe.source.ipv4(), destination = *probe.destination.ipv4();
  const Best to = best(destination);
  // "The source's longest match among the local blocks gives its mapping prefix."
  auto own = longest_of(usable(local_rules, source));
  const bool is_local = !own.empty();
  // "`upstream` admits IPv4 from local blocks of external origin."
  std::erase_if(own, [&](const Rule& each) {
    return net::is_martian(source) ||
           (role == Role::upstream && each.origin != net::Origin::external);
  });

  // Errors come "from any address, so these are checked by the packet that they quote".
  const bool error = probe.content == Content::icmp_error;
  bool quote_is_good = true;
  if (error) {
    const Ipv4Address target = *probe.inner_destination.ipv4();
    quote_is_good = probe.inner_source == probe.destination && !best(target).rules.empty() &&
                    (!usable(local_rules, target).empty() || to.local || !own.empty());
  }
  auto all =
      drops({{is_host(destination), "for-host"},
             {is_group(destination), "multicast"},
             {net::is_martian(destination) || (!error && net::is_martian(source)), "martian"},
             {role == Role::none || (!error && is_local && own.empty()), "wrong-port"},
             {is_blackholed(destination), "blackholed"},
             {to.rules.empty(), "no-rule"},
             // "What comes in on an `upstream` port never falls back."
             {role == Role::upstream && falls_back(destination), "no-rule"},
             {!error && !is_local, "source-not-local"},
             {!quote_is_good, "quote-not-authorised"}});
  if (!all.empty()) return all;
  all = to.local ? std::vector<Ending>{{"hairpinned", source, destination}}
                 : to_core(probe, own, to.rules);
  for (Ending& each : all) {
    // Only translation, which leaves the IPv4 header behind, can carry an error from a martian.
    if (net::is_martian(source) && each.name != "translated-4to6") each = {"martian"};
  }
  return all;
}

std::vector<Ending> Model::to_core(const Probe& probe, const std::vector<Rule>& own,
                                   const std::vector<Rule>& rules) const {
  std::vector<Ending> all;
  for (const Rule& rule : rules) {
    // `both` sends "what `pe.prefer` says. What translation cannot carry is encapsulated anyway."
    const bool can_translate = probe.content != Content::source_route;
    Forwarding type = rule.forwarding;
    if (type == Forwarding::both)
      type = can_translate ? settings.prefer : Forwarding::encapsulation;
    if (type == Forwarding::translation && !can_translate) {
      all.push_back({"source-route"});
      continue;
    }
    const std::string_view name =
        type == Forwarding::translation ? "translated-4to6" : "encapsulated";
    const auto destination = rule.binding.mapping_prefix.embed(*probe.destination.ipv4());
    if (own.empty()) all.push_back({name, std::nullopt, destination});
    for (const Rule& each : own) {
      all.push_back({name, each.binding.mapping_prefix.embed(*probe.source.ipv4()), destination});
    }
  }
  return all;
}

std::vector<Ending> Model::from_ipv6(const Probe& probe, Role role) const {
  const auto readings = local_readings(*probe.destination.ipv6());
  // "Mapped IPv6 is taken only from `core` ports."
  const auto all = drops({{is_host(probe.destination), "for-host"},
                          {readings.empty(), "not-mapped"},
                          {role != Role::core, "wrong-port"},
                          {!readings.empty() && is_blackholed(readings[0].address), "blackholed"},
                          {!readings.empty() && net::is_martian(readings[0].address), "martian"}});
  return all.empty() ? from_core(probe, readings[0]) : all;
}

std::vector<Ending> Model::from_core(const Probe& probe, const Reading& to) const {
  const auto sources = source_readings(*probe.source.ipv6());
  const bool martian = !sources.empty() && net::is_martian(sources[0].address);
  if (probe.content == Content::icmp_error) {
    if (probe.inner_source != probe.destination ||
        source_readings(*probe.inner_destination.ipv6()).empty()) {
      return {{"quote-not-authorised"}};
    }
    // "A sender that has no mapping is replaced by `rfc6791-address`."
    const bool mapped = !sources.empty() && !martian;
    return {
        {"translated-6to4", mapped ? sources[0].address : settings.rfc6791_address, to.address}};
  }
  if (sources.empty()) return {{"source-not-authorised"}};
  if (martian) return {{"martian"}};

  // "A local block takes only its own forwarding type. Next header 4 means a tunnel, unless the
  // block is `translation` only."
  auto blocks = usable(local_rules, to.address);
  std::erase_if(blocks, [&](const Rule& each) { return each.binding.mapping_prefix != to.prefix; });
  const Forwarding type = longest_of(blocks)[0].forwarding;
  const bool tunnel = probe.content == Content::tunnel;
  const auto is_inner = [&](const Reading& from) {
    return probe.inner_source == net::IpAddress(from.address) &&
           probe.inner_destination == net::IpAddress(to.address);
  };
  if (tunnel && type != Forwarding::translation) {
    // "Inside a tunnel, the IPv4 addresses must be the embedded ones", in any reading.
    if (std::ranges::none_of(sources, is_inner) || net::is_martian(*probe.inner_source.ipv4())) {
      return {{"inner-mismatch"}};
    }
    return {{"decapsulated", probe.inner_source, to.address}};
  }
  if (type == Forwarding::encapsulation || (tunnel && is_inner(sources[0]))) {
    return {{"forwarding-type"}};
  }
  return {{"translated-6to4", sources[0].address, to.address}};
}

}  // namespace fourmap::test
