#include "load/pe_routes.hpp"

#include <nlohmann/json.hpp>

namespace fourmap::load {
namespace {

struct Customer : Neighbour {
  std::vector<std::string> routes;
};

std::vector<Customer> customers_of(const Layout& layout) {
  std::vector<Customer> all;
  for (Neighbour& each : layout.neighbours(Side::customer, {neighbour_mac(Side::customer, 0)})) {
    all.push_back({std::move(each)});
  }
  for (unsigned number = 0; number < layout.customers.routes(); ++number) {
    const net::Ipv4Prefix route = layout.route(number);
    all[*layout.neighbour_of(route.address())].routes.push_back(route.to_string());
  }
  return all;
}

std::string as_toml(std::span<const Customer> customers) {
  std::string text;
  for (const Customer& each : customers) {
    text += fmt::format("\n[[port.next-hop]]\nneighbour = \"{}\"\nroutes = [\"{}\"]\n",
                        each.macs.own, fmt::join(each.routes, "\", \""));
    if (each.vlan != 0) text += fmt::format("vlan = {}\n", each.vlan);
  }
  return text;
}

Result<std::string> as_ip_batch(const Layout& layout, std::span<const Customer> customers,
                                std::string_view interface, unsigned length) {
  const auto is_plain = [](char c) { return c > ' ' && c <= '~' && !std::strchr("/#\"'\\", c); };
  if (layout.customer_peerings.empty() || interface.empty()) {
    return fail("--format ip needs --pe-customer-address and --pe-interface");
  }
  if (interface.size() > 15 || !std::ranges::all_of(interface, is_plain)) {
    return fail("--pe-interface: \"{}\" is no name of an interface", net::printable(interface));
  }
  std::string links, routes;
  for (std::size_t number = 0; number < customers.size(); ++number) {
    const Customer& each = customers[number];
    const net::Ipv4Address own = *each.peerings[0].own.ipv4(), pe = *each.peerings[0].pe.ipv4();
    if (own.masked(length) != pe.masked(length)) {
      return fail("the neighbour {} is outside the PE's subnet {}/{}", own, pe, length);
    }
    const std::string device = each.vlan == 0 ? std::string(interface)  //
                                              : fmt::format("vlan{}", each.vlan);
    if (number < layout.customers.vlans) {
      if (each.vlan != 0) {
        links += fmt::format("link add link {} name {} up type vlan id {}\n", interface, device,
                             each.vlan);
      }
      links += fmt::format("address replace {}/{} dev {}\n", pe, length, device);
    }
    for (const std::string& route : each.routes) {
      routes += fmt::format("route replace {} via {} dev {}\n", route, own, device);
    }
  }
  return links + routes;
}

std::string as_json(std::span<const Customer> customers, unsigned length) {
  using Object = nlohmann::ordered_json;
  Object all = Object::array();
  for (const Customer& each : customers) {
    Object one{{"mac", each.macs.own.to_string()},
               {"vlan", each.vlan == 0 ? Object() : Object(each.vlan)},
               {"address", nullptr},
               {"pe_address", nullptr},
               {"routes", each.routes}};
    for (const Peering& peering : each.peerings) {
      one["address"] = peering.own.to_string();
      one["pe_address"] = fmt::format("{}/{}", peering.pe.to_string(), length);
    }
    all.push_back(std::move(one));
  }
  return Object{{"neighbours", all}}.dump(2) + '\n';
}

}  // namespace

Result<std::string> pe_routes(const Layout& layout, RouteFormat format,
                              std::string_view interface) {
  const std::vector<Customer> customers = customers_of(layout);
  const unsigned length = 32 - std::countr_zero(layout.subnet_size());
  if (format == RouteFormat::ip) return as_ip_batch(layout, customers, interface, length);
  return format == RouteFormat::toml ? as_toml(customers) : as_json(customers, length);
}

}  // namespace fourmap::load
