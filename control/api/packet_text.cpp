#include "control/api/packet_text.hpp"

#include <nlohmann/json.hpp>

#include "net/protocol.hpp"
#include "net/text.hpp"

namespace fourmap::control::api {
namespace {

std::string field(const Json& item, const char* key) {
  const Json& value = item.at(key);
  return value.is_string() ? net::printable(value.get<std::string>()) : value.dump();
}

std::string protocol_text(std::uint8_t number) {
  const std::string name = net::Protocol{number}.to_string();
  return name == std::to_string(number) ? "protocol " + name : name;
}

std::string frame_text(const Json& frame) {
  std::string text = field(frame, "port");
  if (frame.at("vlan") != 0) text += " VLAN " + field(frame, "vlan");
  if (frame.contains("source")) {
    text += fmt::format(": {} > {}, {}", field(frame, "source"), field(frame, "destination"),
                        protocol_text(frame.at("protocol")));
  } else {
    text += fmt::format(": EtherType {:#06x}", frame.at("ether_type").get<unsigned>());
  }
  if (frame.contains("ports")) {
    text +=
        fmt::format(", ports {} > {}", frame["ports"].at(0).dump(), frame["ports"].at(1).dump());
  }
  return text + fmt::format(", {}-byte frame", field(frame, "length"));
}

std::string visit_text(const Json& visit) {
  std::string text = fmt::format("{} ({})", field(visit, "circuit"), field(visit, "direction"));
  if (visit.contains("acl")) {
    text += fmt::format(", ACL {}, {}{}", field(visit, "acl"),
                        visit["entry"].is_number() ? "entry " : "", field(visit, "entry"));
  }
  if (visit.at("policer") == true) text += ", policer";
  if (visit.contains("dscp")) text += ", DSCP set to " + field(visit, "dscp");
  return text;
}

}  // namespace

std::string fate_text(const Json& packet) {
  if (packet.at("fate") == "waiting") return "waiting for its neighbour, or for other fragments";
  if (packet.at("fate") == "forwarded") return field(packet, "name");
  return fmt::format("dropped: {}: {}", field(packet, "name"), field(packet, "meaning"));
}

std::string frames_text(const Json& packet) {
  std::string text = fmt::format("  in   {}\n", frame_text(packet.at("received")));
  for (const Json& visit : packet.value("circuits", Json::array())) {
    text += fmt::format("  via  circuit {}\n", visit_text(visit));
  }
  for (const Json& frame : packet.at("sent")) {
    text += fmt::format("  out  {}", frame_text(frame));
    // The packet that `explain` makes up comes from no station, so an answer goes to none.
    const std::string station = field(frame, "destination_mac");
    if (station != "00:00:00:00:00:00") text += ", to " + station;
    text += packet.at("fate") == "dropped" ? " (an ICMP error for the sender)\n" : "\n";
  }
  return text;
}

}  // namespace fourmap::control::api
