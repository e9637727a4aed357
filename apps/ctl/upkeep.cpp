// The commands that change the daemon, and the one that examines its machine.
#include <nlohmann/json.hpp>

#include "apps/ctl/commands.hpp"
#include "apps/ctl/table.hpp"
#include "control/config/config.hpp"
#include "control/host/claim.hpp"
#include "control/host/doctor.hpp"
#include "net/try.hpp"

namespace fourmap::ctl {
namespace {

/// Asks for one item, and prints it as JSON or by `print`.
Result<int> report(Client& client, const std::string& command, const Client::Fields& fields,
                   const Client::Each& print) {
  const Json answer = TRY(client.ask(command, fields));
  client.json() ? print_json(answer) : print(answer);
  return 0;
}

Result<int> doctor(const Client& client) {
  using namespace control::host;
  const control::Config config = TRY(control::load_config(client.config_file()));
  Needs needs{.tals = config.rpki.tals};
  for (const control::Candidate& each : config.rules) {
    if (each.source != control::Source::local || each.tracked) continue;
    needs.routed_blocks.push_back(each.rule.binding.block);
  }
  const auto findings = control::host::doctor(config.host, needs, client.config_file());
  Json items = Json::array();
  for (const auto& [severity, subject, text, fix] : findings) {
    const std::string_view word = severity_names.at(std::size_t(severity));
    items.push_back({{"severity", word}, {"subject", subject}, {"text", text}, {"fix", fix}});
    if (client.json()) continue;
    fmt::print("{:<8} {}: {}\n", word, subject, text);
    if (!fix.empty()) fmt::print("{:<8} fix: {}\n", "", fix);
  }
  if (client.json()) print_json({{"findings", items}});
  return std::ranges::count(findings, Severity::problem, &Finding::severity) > 0 ? 1 : 0;
}

Result<int> claim(const Client& client, const std::string& device) {
  TRY(control::host::claim_devices(TRY(control::load_config(client.config_file())).host, device,
                                   [](const std::string& line) { fmt::print("{}\n", line); }));
  return 0;
}

void add_blackhole(Command& program, Client& client) {
  const auto fields = std::make_shared<Client::Fields>();
  const auto set = [&client, fields] {
    return report(client, "set-blackhole", *fields, [](const Json& answer) {
      fmt::print("{} is blackholed until {}.\n", cell(answer, "/address"),
                 cell(answer, "/expires", Style::time));
    });
  };
  const auto clear = [&client, fields] {
    return report(client, "clear-blackhole", *fields, [](const Json& answer) {
      fmt::print("{} is {}.\n", cell(answer, "/address"),
                 answer["still_blackholed"] == true ? "still blackholed, as a peer asks"
                                                    : "no longer blackholed");
    });
  };
  Command parent = program.subcommand("blackhole", "Discard the traffic to an address at every PE");
  Command setting = client.add(parent, "set", "Blackhole an address that this PE serves", set);
  setting.option("address", (*fields)["address"], "An IPv4 address").required();
  setting.option("--for", (*fields)["for"], "How long, as in 90s, 30m or 2d; 1h by default")
      .value_name("DURATION");
  client.add(parent, "clear", "End a blackhole that was set here", clear)
      .option("address", (*fields)["address"], "An IPv4 address")
      .required();
}

}  // namespace

void add_upkeep(Command& program, Client& client) {
  const auto word = std::make_shared<std::string>();
  const auto log_level = [&client, word] {
    return report(client, "log-level", {{"level", *word}},
                  [](const Json& answer) { fmt::print("{}\n", cell(answer, "/level")); });
  };
  const auto reset_peer = [&client, word] {
    return report(client, "reset-peer", {{"peer", *word}}, [](const Json& answer) {
      fmt::print("The session with {} is reset.\n", cell(answer, "/peer"));
    });
  };

  client.add(program, "log-level", "Show or set the log level", log_level)
      .option("level", *word, "debug, info, warning or error");
  client.add(program, "reset-peer", "End a BGP session, and let it start again", reset_peer)
      .option("peer", *word, "Its name or address")
      .required();
  const auto add_drain = [&](const std::string& name, const std::string& help) {
    client.add(program, name, help, [&client, name] {
      return report(client, name, {}, [](const Json& answer) {
        fmt::print("The PE is {}.\n", cell(answer, "/state"));
      });
    });
  };
  add_drain("drain", "Move the traffic to other PEs, and wait until it has gone");
  add_drain("undrain", "Take traffic again");
  add_blackhole(program, client);
  client.add(program, "doctor", "Check this machine against the config; needs no daemon",
             [&client] { return doctor(client); });
  client
      .add(program, "claim", "Bind the config's PCI devices, and let the daemon's user open them",
           [&client, word] { return claim(client, *word); })
      .option("device", *word, "Only this PCI address");
}

}  // namespace fourmap::ctl
