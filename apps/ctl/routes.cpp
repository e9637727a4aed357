#include "apps/ctl/routes.hpp"

#include <nlohmann/json.hpp>

namespace fourmap::ctl {
namespace {

void print_fields(const Json& object, unsigned indent) {
  constexpr unsigned value_column = 28;
  for (const auto& [key, value] : object.items()) {
    if (key == "ipv4") continue;
    if (value.is_object()) {
      fmt::print("{:{}}{}\n", "", indent, key);
      print_fields(value, indent + 2);
    } else {
      fmt::print("{:{}}{:{}}{}\n", "", indent, key, value_column - indent,
                 cell(value, "", value.is_array() ? Style::list : Style::plain));
    }
  }
}

}  // namespace

std::vector<Column> route_columns() {
  return {{"BLOCK", "/ipv4"},
          {"NEXT HOP", "/via"},
          {"FROM", "/peer"},
          {"PREF", "/attributes/local_pref"},
          {"MED", "/attributes/med"},
          {"AS PATH", "/path"},
          {"COMMUNITIES", "/communities", Style::list},
          {"STATE", "/state"},
          {"WHY", "/reason"}};
}

Json route_row(Json route) {
  const Json own = route["attributes"];
  const Json carried = own.value("attr_set", Json::object());
  Json communities = Json::array();
  for (const Json* attributes : {&own, &carried}) {
    for (const char* key : {"communities", "large_communities"}) {
      for (const Json& each : attributes->value(key, Json::array())) communities.push_back(each);
    }
  }
  const std::string path = own.value("as_path", "") + " " + carried.value("as_path", "");
  const Json via = route.value("mapping_prefix", route["next_hop"]);
  route["via"] = via;
  route["path"] = net::trim(path);
  route["communities"] = std::move(communities);
  return route;
}

void print_route(const Json& route) {
  fmt::print("{}\n", cell(route, "/ipv4"));
  print_fields(route, 2);
}

}  // namespace fourmap::ctl
