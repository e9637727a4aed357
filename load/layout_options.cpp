// The options that describe the generator's network, checked against each other.
#include "load/option_values.hpp"
#include "load/settings.hpp"
#include "net/number.hpp"
#include "net/special.hpp"

namespace fourmap::load {
namespace {

constexpr unsigned most_hosts = 1 << 22;
constexpr unsigned most_neighbours = 0xffff;
constexpr unsigned most_next_hops = 64;
constexpr unsigned highest_vlan = 4094;

Result<std::optional<unsigned>> count_of(std::string_view name, std::string_view text,
                                         unsigned most) {
  if (text.empty()) return std::nullopt;
  const auto value = net::parse_number<unsigned>(net::trim(text));
  if (value && *value >= 1 && *value <= most) return value;
  return fail("{}: \"{}\" is not a whole number from 1 to {}", name, net::printable(text), most);
}

struct VlanRange {
  unsigned first = 0;
  unsigned count = 1;
};

Result<VlanRange> vlan_range(std::string_view text) {
  if (net::lower_case(text) == "none") return VlanRange();
  const std::size_t dash = text.find('-');
  const auto id = [](std::string_view part) {
    return net::parse_number<unsigned>(net::trim(part)).value_or(0);
  };
  const unsigned first = id(text.substr(0, dash));
  const unsigned last = dash == std::string_view::npos ? first : id(text.substr(dash + 1));
  if (first >= 1 && first <= last && last <= highest_vlan)
    return VlanRange{first, last - first + 1};
  return fail("--vlan: \"{}\" is not a number from 1 to {}, a range such as 100-199, or `none`",
              net::printable(text), highest_vlan);
}

/// A count that is not given yields to those that are.
Result<workload::Customers> customers_from(const Arguments& given) {
  const auto hosts = TRY(count_of("--hosts", given.hosts, most_hosts));
  const auto neighbours = TRY(count_of("--neighbours", given.neighbours, most_neighbours));
  auto all = given.workload.empty() ? workload::Customers{1, 1, 1, 0} : workload::Customers();
  all.neighbours = std::min(all.neighbours, hosts.value_or(most_hosts));
  all.vlans = std::min(all.vlans, neighbours.value_or(all.neighbours));
  if (!given.vlan.empty()) {
    const VlanRange range = TRY(vlan_range(given.vlan));
    all.first_vlan = range.first;
    all.vlans = range.count;
  }
  all.neighbours = neighbours.value_or(std::max(all.neighbours, all.vlans));
  all.hosts = hosts.value_or(std::max(all.hosts, all.neighbours));
  if (all.neighbours < all.vlans) {
    return fail("--neighbours: {} are too few for {} VLANs", all.neighbours, all.vlans);
  }
  if (all.hosts < all.neighbours) {
    return fail("--hosts: {} are too few for {} neighbours", all.hosts, all.neighbours);
  }
  return all;
}

Result<std::vector<net::IpAddress>> link_addresses(std::span<const std::string> lists) {
  std::vector<net::IpAddress> all;
  for (const std::string_view text : option::items(lists)) {
    const auto address = TRY(net::IpAddress::parse(text));
    const auto* const ipv4 = address.ipv4();
    if (ipv4 != nullptr ? ipv4->value == 0 || net::is_multicast_or_broadcast(*ipv4)
                        : address.ipv6()->number() == 0 || address.ipv6()->is_multicast()) {
      return fail("{} is no unicast address", address.to_string());
    }
    if (std::ranges::count(all, address.index(), &net::IpAddress::index) > 0) {
      return fail("it may have one address of each family");
    }
    all.push_back(address);
  }
  return all;
}

Result<std::vector<Peering>> peerings_from(std::string_view side, std::span<const std::string> pe,
                                           std::span<const std::string> own) {
  const std::string pe_option = fmt::format("--pe-{}-address", side);
  const std::string own_option = fmt::format("--{}-address", side);
  const auto pe_addresses = TRY(within(pe_option, link_addresses(pe)));
  const auto own_addresses = TRY(within(own_option, link_addresses(own)));
  std::vector<Peering> peerings;
  peerings.reserve(pe_addresses.size());
  for (const auto& address : pe_addresses) peerings.push_back({address_after(address, 1), address});
  for (const auto& address : own_addresses) {
    const auto same = std::ranges::find(peerings, address.index(),
                                        [](const Peering& one) { return one.pe.index(); });
    if (same == peerings.end()) return fail("{} needs a {} of its family", own_option, pe_option);
    same->own = address;
  }
  return peerings;
}

Result<> check_addresses(const Layout& layout) {
  for (const Side side : {Side::customer, Side::core}) {
    const std::string_view name = side == Side::core ? "core" : "customer";
    for (const Neighbour& neighbour : layout.neighbours(side, {})) {
      for (const auto& [own, pe] : neighbour.peerings) {
        if (own == pe) {
          return fail("--{}-address: a neighbour would have the PE's address {}", name,
                      pe.to_string());
        }
        if (side == Side::customer && pe.ipv4() == nullptr) {
          return fail("--pe-customer-address: {} is not IPv4", pe.to_string());
        }
        if (pe.ipv4() != nullptr && layout.neighbour_of(*pe.ipv4())) {
          return fail("--hosts: one of them would have the PE's address {}", pe.to_string());
        }
      }
    }
  }
  return {};
}

}  // namespace

Result<Layout> layout_of(const Arguments& given) {
  if (!given.workload.empty())
    TRY(option::choose<Workload>("--workload", given.workload, workload_names));
  const auto next_hops = TRY(count_of("--next-hops", given.next_hops, most_next_hops));
  const auto core_vlan = TRY(count_of("--core-vlan", given.core_vlan, highest_vlan));
  Layout layout{.local = TRY(within("--local", option::binding(given.local))),
                .next_hops = next_hops.value_or(given.workload.empty() ? 1 : workload::next_hops),
                .core_vlan = core_vlan.value_or(0)};
  layout.customers = TRY(customers_from(given));
  layout.customer_peerings =
      TRY(peerings_from("customer", {&given.pe_customer_address, 1}, {&given.customer_address, 1}));
  layout.core_peerings = TRY(peerings_from("core", given.pe_core_addresses, given.core_addresses));
  if (layout.customers.hosts > size_of(layout.local.block)) {
    return fail("--hosts: {} do not fit in the local block {}", layout.customers.hosts,
                layout.local.block);
  }
  if (layout.customer_peerings.size() > 1)
    return fail("--pe-customer-address: it may have one address");
  TRY(check_addresses(layout));
  return layout;
}

}  // namespace fourmap::load
