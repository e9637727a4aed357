// The listing of BGP's routes and rules, with their attributes.
#include <nlohmann/json.hpp>

#include "control/api/walk.hpp"
#include "control/bgp/route_view.hpp"

namespace fourmap::control::api {
namespace {

using bgp::Attribute;

/// A route has many more fields than a rule.
constexpr unsigned route_blocks_per_slice = 100;

/// A list attribute, with `text_of` reading one element.
Json elements_of(net::ByteView value, std::string (*text_of)(net::ByteReader&)) {
  Json list = Json::array();
  for (net::ByteReader reader(value); !reader.empty();) list.push_back(text_of(reader));
  return list;
}

std::string address_text(net::ByteReader& reader) {
  return net::Ipv4Address{reader.u32()}.to_string();
}

std::string community_text(net::ByteReader& reader) {
  return fmt::format("{}", fmt::join(std::array{reader.u16(), reader.u16()}, ":"));
}

std::string large_community_text(net::ByteReader& reader) {
  return fmt::format("{}", fmt::join(std::array{reader.u32(), reader.u32(), reader.u32()}, ":"));
}

std::string hex_text(net::ByteView bytes) { return fmt::format("{:02x}", fmt::join(bytes, "")); }

/// `numbers` is null inside an ATTR_SET, where another one is not opened.
Json attribute_fields(const bgp::Attributes& attributes, const bgp::Numbers* numbers) {
  constexpr std::array origins{"igp", "egp", "incomplete"};
  Json fields = Json::object();
  for (net::ByteReader all(attributes.wire()); !all.empty();) {
    const auto [flags, type, value] = bgp::RawAttribute::read(all);
    net::ByteReader reader(value);
    const auto tunnel = type == Attribute::tunnel_encapsulation && numbers != nullptr
                            ? bgp::Tunnel::read(attributes, *numbers)
                            : fail("");
    const auto carried = type == Attribute::attr_set && numbers != nullptr
                             ? bgp::AttrSet::read(attributes)
                             : std::nullopt;
    if (type == Attribute::origin) {
      fields["origin"] = origins.at(reader.u8());
    } else if (type == Attribute::as_path) {
      fields["as_path"] = bgp::AsPath(value).to_string();
    } else if (type == Attribute::med || type == Attribute::local_pref) {
      fields[type == Attribute::med ? "med" : "local_pref"] = reader.u32();
    } else if (type == Attribute::atomic_aggregate) {
      fields["atomic_aggregate"] = true;
    } else if (type == Attribute::aggregator) {
      const std::uint32_t asn = reader.u32();
      fields["aggregator"] = fmt::format("{} {}", asn, address_text(reader));
    } else if (type == Attribute::communities) {
      fields["communities"] = elements_of(value, community_text);
    } else if (type == Attribute::large_communities) {
      fields["large_communities"] = elements_of(value, large_community_text);
    } else if (type == Attribute::extended_communities) {
      fields["extended_communities"] =
          elements_of(value, [](net::ByteReader& list) { return hex_text(list.take(8)); });
    } else if (type == Attribute::originator_id) {
      fields["originator_id"] = address_text(reader);
    } else if (type == Attribute::cluster_list) {
      fields["cluster_list"] = elements_of(value, address_text);
    } else if (tunnel) {
      fields["tunnel"] = {{"origin", name(tunnel->origin)},
                          {"forwarding", name(tunnel->forwarding)}};
    } else if (carried) {
      fields["attr_set"] = attribute_fields(carried->attributes, nullptr);
      fields["attr_set"]["origin_as"] = carried->origin_as;
    } else {
      fields["other"][std::to_string(std::to_underlying(type))] = hex_text(value);
    }
  }
  return fields;
}

Json route_item(const bgp::RouteView& route, const bgp::Numbers& numbers) {
  Json item = Json::object();
  item.get_ref<Json::object_t&>().reserve(14);
  item["ipv4"] = route.block.to_string();
  item["family"] = name_of(route.family);
  if (route.mapping_prefix) item["mapping_prefix"] = route.mapping_prefix->to_string();
  if (!route.peer.empty()) item["peer"] = route.peer;
  item["path_id"] = route.path_id;
  item["next_hop"] = route.next_hop.to_string();
  if (route.link_local) item["link_local_next_hop"] = route.link_local->to_string();
  item["state"] = route.state;
  if (!route.reason.empty()) item["reason"] = route.reason;
  if (!route.term.empty()) item["term"] = route.term;
  if (route.validity) item["validity"] = name(*route.validity);
  if (route.stale) item["stale"] = true;
  item["attributes"] = attribute_fields(route.attributes, &numbers);
  if (route.after_policy) item["after_policy"] = attribute_fields(*route.after_policy, &numbers);
  return item;
}

}  // namespace

Result<Items> list_routes(Router& router, const Request& request) {
  bgp::Service* const speaker = router.bgp();
  if (speaker == nullptr) return fail("the config has no [bgp] section");
  const auto blocks = TRY(request.parsed<net::Ipv4Prefix>("ipv4")).value_or(net::Ipv4Prefix());
  const auto range = TRY(request.parsed<net::Ipv6Prefix>("mapping_prefix"));
  const std::string word = TRY(one_of(request, "view", bgp::view_names));
  const auto view = static_cast<bgp::View>(
      word.empty() ? 0 : std::ranges::find(bgp::view_names, word) - bgp::view_names.begin());
  const bgp::RouteSource source = TRY(speaker->routes(view, request.text("peer")));
  const auto visit = [source, range, speaker](const net::Ipv4Prefix& block, const Emit& emit) {
    for (const bgp::RouteView& route : source.routes_of(block)) {
      if (range && !(route.mapping_prefix && range->covers(*route.mapping_prefix))) continue;
      emit(route_item(route, speaker->numbers()));
    }
  };
  return walk(blocks, source.next, visit, route_blocks_per_slice);
}

}  // namespace fourmap::control::api
