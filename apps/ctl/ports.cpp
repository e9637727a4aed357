#include "apps/ctl/ports.hpp"

#include <nlohmann/json.hpp>

namespace fourmap::ctl {

void print_ports(const Json& ports) {
  print_table(columns_of("ports"), ports);
  Json members = Json::array();
  std::string faults;
  for (const Json& port : ports) {
    const std::string name = cell(port, "/name");
    if (!port.value("fault", "").empty()) {
      faults += fmt::format("{} is down: {}\n", name, cell(port, "/fault"));
    }
    for (Json member : port.value("members", Json::array())) {
      if (!member.value("fault", "").empty()) {
        faults += fmt::format("{} does not use {}: {}\n", name, cell(member, "/device"),
                              cell(member, "/fault"));
      }
      member["bond"] = port["name"];
      members.push_back(std::move(member));
    }
  }
  if (!members.empty()) {
    fmt::print("\n");
    print_table({{"BOND", "/bond"},
                 {"MEMBER", "/device"},
                 {"LINK", "/link"},
                 {"IN USE", "/active"},
                 {"LACP PARTNER", "/partner/system"},
                 {"KEY", "/partner/key"},
                 {"PORT", "/partner/port"},
                 {"RECEIVED", "/rx_packets"},
                 {"SENT", "/tx_packets"}},
                members);
  }
  if (!faults.empty()) fmt::print("\n{}", faults);
}

}  // namespace fourmap::ctl
