// `show`: the daemon's tables, streamed.
#include <nlohmann/json.hpp>

#include "apps/ctl/commands.hpp"
#include "apps/ctl/ports.hpp"
#include "apps/ctl/routes.hpp"
#include "net/try.hpp"

namespace fourmap::ctl {
namespace {

Result<int> show(Client& client, const std::string& name, const Client::Fields& filters) {
  if (!client.json() && name == "ports") {
    Json ports = Json::array();
    TRY(client.ask(name, filters, [&](const Json& port) { ports.push_back(port); }));
    print_ports(ports);
    return 0;
  }
  if (!client.json()) {
    Table table(columns_of(name));
    TRY(client.ask(name, filters, [&](const Json& item) { table.add(item); }));
    table.flush();
    return 0;
  }
  const std::string opening = fmt::format("{{\"{}\": [", name);
  bool first = true;
  TRY(client.ask(name, filters, [&](const Json& item) {
    fmt::print("{}\n  {}", std::exchange(first, false) ? opening : ",", item.dump());
  }));
  fmt::print("{}]}}\n", first ? opening : "\n");
  return 0;
}

/// The daemon's answer as it came, so that a reader can tell a file that was cut short.
Result<int> save_snapshot(Client& client) {
  TRY(client.ask("snapshot", {},
                 [](const Json& item) { fmt::print("{{\"item\":{}}}\n", item.dump()); }));
  fmt::print("{{\"end\":true}}\n");
  return 0;
}

Result<int> show_routes(Client& client, Client::Fields filters, std::span<const std::string> words,
                        bool detail) {
  for (const std::string& word : words) {
    std::string& filter = filters[word.contains('.') ? "ipv4" : "view"];
    if (!filter.empty()) return fail("give at most one prefix and one view");
    filter = word;
  }
  if (client.json()) return show(client, "routes", filters);
  Table table(route_columns());
  TRY(client.ask("routes", filters, [&](const Json& route) {
    detail ? print_route(route) : table.add(route_row(route));
  }));
  if (!detail) table.flush();
  return 0;
}

void add_show_routes(Command& parent, Client& client) {
  const auto filters = std::make_shared<Client::Fields>();
  const auto words = std::make_shared<std::vector<std::string>>();
  const auto detail = std::make_shared<bool>();
  Command routes =
      client.add(parent, "routes", "BGP's routes and rules, and why each is used or not",
                 [=, &client] { return show_routes(client, *filters, *words, *detail); });
  routes.option("words", *words, "received, filtered or advertised; and a prefix")
      .value_name("VIEW|PREFIX");
  routes.option("--peer", (*filters)["peer"], "Only those from this peer, or advertised to it");
  routes.option("--ipv4", (*filters)["ipv4"], "Only blocks that cover this, or lie inside it")
      .value_name("PREFIX");
  routes.option("--mapping-prefix", (*filters)["mapping_prefix"], "Only rules under this range")
      .value_name("PREFIX");
  routes.flag("--detail", *detail, "All attributes");
}

}  // namespace

void add_show(Command& program, Client& client) {
  const auto filters = std::make_shared<Client::Fields>();
  const auto all = std::make_shared<bool>();
  Command parent = program.subcommand("show", "List what the daemon holds");
  const auto add = [&](const std::string& name, const std::string& help) {
    return client.add(parent, name, help, [&client, name, filters, all] {
      if (*all) (*filters)["all"] = "true";
      return show(client, name, *filters);
    });
  };
  auto& filter = *filters;
  const auto add_scope = [&](Command command) {
    command.option("block,--ipv4", filter["ipv4"], "Only blocks that cover this, or lie inside it")
        .value_name("PREFIX");
    command.option("--mapping-prefix", filter["mapping_prefix"], "Only mapping prefixes in this")
        .value_name("PREFIX");
    return command;
  };

  Command rules = add_scope(add("rules", "Mapping rules, the rejected ones too"));
  rules.option("--state", filter["state"], "installed, standby, rejected, or one of its reasons");
  rules.option("--source", filter["source"], "local, static, bgp, derived or request");
  rules.option("--validity", filter["validity"], "valid, exception, invalid or not-found");
  rules.option("--peer", filter["peer"], "Only rules from the peer with this name");
  add_scope(add("moas", "Authorised bindings"));
  add("blackholes", "Blackholed addresses, and the requests that are refused")
      .option("block,--ipv4", filter["ipv4"], "Only addresses in this")
      .value_name("PREFIX");
  add("exceptions", "What still rides on each exception, and its traffic");
  add_show_routes(parent, client);
  add("peers", "BGP sessions").option("--peer", filter["peer"], "Only the peer with this name");
  add("bfd", "BFD sessions").option("--peer", filter["peer"], "Only that of this BGP peer");
  add("ports", "Ports").option("--port", filter["port"], "Only this port");
  add("neighbours", "Next hops").option("--port", filter["port"], "Only those on this port");
  Command circuits = add("circuits", "Packets, bytes and drops of each port and VLAN");
  circuits.option("name", filter["circuit"], "Only this circuit, or those of this customer");
  circuits.option("--port", filter["port"], "Only those on this port");
  add("acls", "What each ACL entry has matched").option("name", filter["acl"], "Only this ACL");
  add("traffic", "Packets and bytes for each remote mapping prefix");
  add("drops", "Dropped packets, by reason").flag("--all", *all, "Reasons with no packets too");
  client.add(parent, "config", "The config that runs, with its included files and without secrets",
             [&client] { return show_config(client); });
  client.add(program, "snapshot", "Print what `fourmap-rpki moa sign --dry-run --pe FILE` reads",
             [&client] { return save_snapshot(client); });
}

}  // namespace fourmap::ctl
