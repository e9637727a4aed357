// `status` and `top`: the daemon on one screen.
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "apps/ctl/commands.hpp"
#include "apps/ctl/ports.hpp"
#include "net/try.hpp"

namespace fourmap::ctl {
namespace {

/// As in `3 installed, 1 invalid`.
std::string counts_text(const Json& counts) {
  std::vector<std::string> parts;
  for (const auto& [name, count] : counts.items()) {
    if (count != 0) parts.push_back(fmt::format("{} {}", count.dump(), name));
  }
  return parts.empty() ? "none" : fmt::format("{}", fmt::join(parts, ", "));
}

/// Says nothing of a confirmed config that came from the file.
void print_config_status(const Json& config, const std::string& rollback) {
  std::vector<std::string> parts;
  const std::string state = cell(config, "/state");
  if (state == "unconfirmed") parts.push_back("NOT CONFIRMED; rollback " + rollback);
  if (state == "rolled-back") parts.emplace_back("the last change was rolled back");
  if (state == "rollback-failed") {
    parts.push_back(
        fmt::format("ROLLBACK FAILED: {}; next try {}", cell(config, "/rollback_error"), rollback));
  }
  if (config["source"] == "socket") parts.emplace_back("applied over the socket");
  if (!parts.empty()) fmt::print("Config     {}\n", fmt::join(parts, "; "));
}

void print_status(const Json& status) {
  const auto now = status["time"].get<net::UnixTime>();
  const auto distance = [&](const Json& time) {
    if (time.is_null()) return std::string("never");
    const net::UnixTime ahead = time.get<net::UnixTime>() - now;
    return ahead > 0 ? "in " + duration_text(ahead) : duration_text(-ahead) + " ago";
  };
  const Json& rpki = status["rpki"];
  std::vector<std::string> loads;
  for (const Json& worker : status["workers"]) {
    loads.push_back(cell(worker, "/received") +
                    (worker.value("stalled", false) ? " (STALLED)" : ""));
  }

  const std::string readiness =
      status["ready"] == true ? "ready" : fmt::format("NOT READY ({})", cell(status, "/state"));
  fmt::print("fourmapd {} is {}; started {}\n\n", cell(status, "/version"), readiness,
             distance(status["started"]));
  if (const auto config = status.find("running_config"); config != status.end()) {
    print_config_status(*config, distance(config->at("rollback_at")));
  }
  fmt::print("Rules      {}\n", counts_text(status["rules"]));
  fmt::print("RPKI       {} authorisations, {} ROAs; updated {}\n", cell(rpki, "/authorisations"),
             cell(rpki, "/roas"), distance(rpki["updated"]));
  fmt::print("Expiry     next {}; of a local block {}\n", distance(rpki["next_expiry"]),
             distance(rpki["local_expiry"]));
  fmt::print("Workers    {}, which received {}\n", loads.size(), fmt::join(loads, ", "));
  fmt::print("Forwarded  {}\n", counts_text(status["packets"]["forwarded"]));
  fmt::print("Dropped    {}\n", counts_text(status["packets"]["dropped"]));

  const auto section = [](std::vector<Column> columns, const Json& items) {
    if (items.empty()) return;
    fmt::print("\n");
    print_table(std::move(columns), items);
  };
  fmt::print("\n");
  print_ports(status["ports"]);
  section({{"RPKI SOURCE", "/name"},
           {"STATE", "/state"},
           {"VERSION", "/version"},
           {"SERIAL", "/serial"},
           {"LAST ERROR", "/last_error"}},
          rpki["sources"]);
  section(columns_of("peers"), status["peers"]);
}

Result<int> status(Client& client) {
  const Json status = TRY(client.ask("status"));
  client.json() ? print_json(status) : print_status(status);
  return status["ready"] == true ? 0 : exit_not_ready;
}

/// For each second between two statuses.
Json rates(const Json& before, const Json& after, double seconds) {
  const auto rate = [&](const std::string& field, double scale = 1) {
    const Json::json_pointer at(field);
    const double grown = after.at(at).get<double>() - before.value(at, 0.0);
    return std::llround(std::max(grown, 0.0) * scale / seconds);
  };
  Json result{{"ports", Json::array()}, {"packets", Json::array()}};
  for (std::size_t i = 0; i < after["ports"].size(); ++i) {
    const std::string port = fmt::format("/ports/{}/", i);
    result["ports"].push_back({{"name", after["ports"][i]["name"]},
                               {"rx_packets", rate(port + "rx_packets")},
                               {"rx_bits", rate(port + "rx_bytes", 8)},
                               {"tx_packets", rate(port + "tx_packets")},
                               {"tx_bits", rate(port + "tx_bytes", 8)},
                               {"rx_missed", rate(port + "rx_missed")}});
  }
  for (const char* fate : {"forwarded", "dropped"}) {
    for (const auto& [name, total] : after["packets"][fate].items()) {
      if (total == 0) continue;
      result["packets"].push_back({{"fate", fate},
                                   {"name", name},
                                   {"rate", rate(fmt::format("/packets/{}/{}", fate, name))},
                                   {"total", total}});
    }
  }
  return result;
}

void print_rates(const Json& rates) {
  fmt::print("{}", isatty(STDOUT_FILENO) != 0 ? "\033[H\033[2J" : "\n");
  print_table({{"PORT", "/name"},
               {"RX PKT/S", "/rx_packets"},
               {"RX BIT/S", "/rx_bits"},
               {"TX PKT/S", "/tx_packets"},
               {"TX BIT/S", "/tx_bits"},
               {"MISSED/S", "/rx_missed"}},
              rates["ports"]);
  fmt::print("\n");
  print_table({{"PACKETS", "/fate"}, {"AS", "/name"}, {"PKT/S", "/rate"}, {"TOTAL", "/total"}},
              rates["packets"]);
}

struct TopOptions {
  unsigned interval = 1;
  unsigned count = 0;
};

Result<int> top(Client& client, const TopOptions& options) {
  using Clock = std::chrono::steady_clock;
  if (options.interval == 0) return fail("--interval must be at least 1");
  Json before = TRY(client.ask("status"));
  auto then = Clock::now();
  for (unsigned shown = 0; options.count == 0 || shown < options.count; ++shown) {
    std::this_thread::sleep_for(std::chrono::seconds(options.interval));
    Json after = TRY(client.ask("status"));
    const auto now = Clock::now();
    const std::chrono::duration<double> passed = now - std::exchange(then, now);
    const Json result = rates(before, after, passed.count());
    client.json() ? fmt::print("{}\n", result.dump()) : print_rates(result);
    std::fflush(stdout);
    before = std::move(after);
  }
  return 0;
}

}  // namespace

void add_overviews(Command& program, Client& client) {
  client.add(program, "status", "Ports, workers, peers, rules and RPKI data on one screen",
             [&client] { return status(client); });
  const auto options = std::make_shared<TopOptions>();
  Command command = client.add(program, "top", "Live rates",
                               [&client, options] { return top(client, *options); });
  command.option("--interval", options->interval, "Seconds between updates");
  command.option("-n,--count", options->count, "End after so many updates; 0 for never");
}

}  // namespace fourmap::ctl
