// The commands that change the daemon's config, and the one that shows it.
#include <nlohmann/json.hpp>

#include "apps/ctl/commands.hpp"
#include "apps/ctl/table.hpp"
#include "io/file.hpp"
#include "net/try.hpp"

namespace fourmap::ctl {
namespace {

struct ChangeOptions {
  bool dry_run = false;
  std::string confirm_within;
  std::string file;
};

void print_changes(const Json& report, bool dry_run) {
  for (const Json& change : report["changes"]) fmt::print("{}\n", change.get<std::string>());
  if (report["changes"].empty()) fmt::print("The config has not changed.\n");
  if (!report.value("ports", Json::array()).empty()) {
    fmt::print("\nPorts that {} opened or closed:\n", dry_run ? "would be" : "were");
    print_table({{"PORT", "/port"}, {"ACTION", "/action"}, {"BECAUSE OF", "/keys", Style::list}},
                report["ports"]);
  }
  if (!report.value("sessions", Json::array()).empty()) {
    fmt::print("\nBGP sessions that {}:\n", dry_run ? "would change" : "changed");
    print_table({{"PEER", "/peer"}, {"ACTION", "/action"}, {"BECAUSE OF", "/keys", Style::list}},
                report["sessions"]);
  }
  const Json& listed = report["losing_validity"];
  if (!listed.empty()) {
    const auto count = report["losing_validity_count"].get<std::size_t>();
    fmt::print("\nRules that {} their validity: {}\n", dry_run ? "would lose" : "lost", count);
    print_table(columns_of("rules"), listed);
    if (count > listed.size()) fmt::print("and {} more\n", count - listed.size());
  }
}

Result<std::string> read_config_text(const std::string& file) {
  std::string text =
      TRY(io::read_text(file == "-" ? "/dev/stdin" : file, control::api::max_apply_size));
  try {
    std::ignore = Json(text).dump();
  } catch (const Json::type_error&) {
    // The request would carry other characters in their place.
    return fail("{} is not UTF-8 text", io::shown(file));
  }
  return text;
}

Result<int> change(Client& client, const std::string& command, const ChangeOptions& options,
                   std::string_view outcome) {
  Client::Fields fields{{"dry_run", fmt::to_string(options.dry_run)}};
  if (command == "apply") fields["config"] = TRY(read_config_text(options.file));
  if (!options.confirm_within.empty()) {
    // After an upgrade of the package, an older daemon would ignore the field.
    if (!TRY(client.ask("status")).contains("running_config")) {
      return fail("this fourmapd is too old to roll a change back");
    }
    fields["confirm_within"] = options.confirm_within;
  }
  const Json answer = TRY(client.ask(command, fields));
  if (client.json()) {
    print_json(answer);
    return 0;
  }
  if (command != "confirm") print_changes(answer, options.dry_run);
  fmt::print("{}\n", options.dry_run ? "Nothing was applied." : outcome);
  if (!options.dry_run && answer.value("/running_config/state"_json_pointer, "") == "unconfirmed") {
    fmt::print("Run `fourmapctl confirm` before {}, or this is rolled back.\n",
               cell(answer, "/running_config/rollback_at", Style::time));
  }
  return 0;
}

}  // namespace

Result<int> show_config(Client& client) {
  Json shown;
  std::string text;
  TRY(client.ask("config", {{"format", client.json() ? "json" : "toml"}}, [&](const Json& item) {
    if (item.contains("text")) {
      text += item["text"].get<std::string>();
    } else {
      shown = item;
    }
  }));
  if (client.json()) {
    shown["config"] = Json::parse(text);
    print_json(shown);
  } else {
    fmt::print("{}", text);
  }
  return 0;
}

void add_changes(Command& program, Client& client) {
  const auto options = std::make_shared<ChangeOptions>();
  const auto add = [&](const std::string& name, const std::string& help, const char* outcome) {
    return client.add(program, name, help, [&client, name, options, outcome] {
      return change(client, name, *options, outcome);
    });
  };
  Command reload =
      add("reload", "Check the config file, print what differs, and apply it", "Reloaded.");
  Command apply =
      add("apply", "Send a config to the daemon, to run in place of its file", "Applied.");
  apply.option("file", options->file, "The config, or - for standard input").required();
  for (Command command : {reload, apply}) {
    command.flag("--dry-run", options->dry_run, "Apply nothing");
    command
        .option("--confirm-within", options->confirm_within,
                "Roll back unless `fourmapctl confirm` follows in this time")
        .value_name("SECONDS");
  }
  add("confirm", "Keep the change that waits for confirmation", "Confirmed.");
  add("rollback", "Undo the change that waits for confirmation, now", "Rolled back.");
}

}  // namespace fourmap::ctl
