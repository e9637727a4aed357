#include "control/takeover/bfd_sessions.hpp"

namespace fourmap::control::takeover {

Message encode_sessions(const std::vector<bfd::LentSession>& sessions) {
  Message message;
  Json all = Json::array();
  for (const bfd::LentSession& each : sessions) {
    all.push_back({{"address", each.neighbour.address.to_string()},
                   {"interface", each.neighbour.interface},
                   {"local_address", each.local.to_string()},
                   {"ifindex", each.ifindex},
                   {"receiver", message.attach(each.receiver.get())},
                   {"sender", message.attach(each.sender.get())},
                   {"ours", each.ours.encode()},
                   {"theirs", each.theirs.encode()},
                   {"since", each.since},
                   {"sent", each.counters.sent},
                   {"received", each.counters.received},
                   {"discarded", each.counters.discarded},
                   {"failures", each.counters.failures}});
  }
  message.body = {{"step", "bfd"}, {"sessions", all}};
  return message;
}

std::vector<bfd::LentSession> decode_sessions(Message& message) {
  std::vector<bfd::LentSession> sessions;
  for (const Json& each : message.body.at("sessions")) {
    const auto remote = net::IpAddress::parse(each.at("address").get<std::string>());
    const auto local = net::IpAddress::parse(each.at("local_address").get<std::string>());
    const auto ours = bfd::Packet::decode(each.at("ours").get<net::Bytes>());
    const auto theirs = bfd::Packet::decode(each.at("theirs").get<net::Bytes>());
    if (!remote || !local || !ours || !theirs) continue;
    sessions.push_back({.neighbour = {*remote, each.at("interface")},
                        .local = *local,
                        .ifindex = each.at("ifindex"),
                        .receiver = message.detach(each.at("receiver")),
                        .sender = message.detach(each.at("sender")),
                        .ours = *ours,
                        .theirs = *theirs,
                        .counters = {each.at("sent"), each.at("received"), each.at("discarded"),
                                     each.at("failures")},
                        .since = each.at("since")});
  }
  return sessions;
}

}  // namespace fourmap::control::takeover
