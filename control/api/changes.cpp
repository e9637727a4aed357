// The commands that change the config, and the one that shows it.
#include <nlohmann/json.hpp>

#include "control/api/command.hpp"
#include "control/api/items.hpp"

namespace fourmap::control::api {
namespace {

constexpr std::size_t config_piece_size = 65536;

std::string_view config_source(bool from_socket) { return from_socket ? "socket" : "file"; }

Result<ConfigChange> read_change(const Request& request, ChangeAction action) {
  ConfigChange change{action};
  if (action == ChangeAction::confirm || action == ChangeAction::rollback) {
    if (request.flag("dry_run")) return fail("only reload and apply have a dry run");
    return change;
  }
  change.dry_run = request.flag("dry_run");
  change.confirm_within = request.number("confirm_within", 0, max_confirm_seconds).value_or(0);
  if (change.confirm_within == 0 && !request.text("confirm_within").empty()) {
    return fail("confirm_within must be from 1 to {} seconds", max_confirm_seconds);
  }
  if (action == ChangeAction::reload) return change;
  // A check that is misspelt must not become a change.
  if (const auto word = request.text("dry_run");
      !change.dry_run && !word.empty() && word != "false") {
    return fail("dry_run must be true or false");
  }
  TRY(request.has_only({"version", "command", "config", "dry_run", "confirm_within"}));
  change.text = request.text("config");
  if (change.text.empty()) return fail("config must hold the text of a config file");
  return change;
}

}  // namespace

Json item_of(const ConfigStatus& status) {
  return {{"source", config_source(status.from_socket)},
          {"state", ConfigStatus::state_names[std::size_t(status.state)]},
          {"rollback_at", status.rollback_at ? Json(*status.rollback_at) : Json()},
          {"rollback_error", status.rollback_error}};
}

Result<Items> change_config(Router& router, const Request& request, ChangeAction action) {
  ConfigChange change = TRY(read_change(request, action));
  const auto result = std::make_shared<std::optional<Result<ReloadReport>>>();
  router.change_config(std::move(change),
                       [result](Result<ReloadReport> report) { *result = std::move(report); });
  return [&router, result](const Emit& emit) -> Result<io::Progress> {
    if (!*result) return io::Progress::working;
    Json item = item_of(TRY(std::move(**result)));
    item["running_config"] = item_of(router.config_status());
    emit(item);
    return io::Progress::done;
  };
}

Result<Items> show_config(Router& router, const Request& request) {
  const std::string format = request.text("format");
  if (!format.empty() && format != "toml" && format != "json") {
    return fail("format must be toml or json");
  }
  return [printed = router.print_config(format == "json"),
          sent = std::size_t{0}](const Emit& emit) mutable -> Result<io::Progress> {
    if (!printed->text) return io::Progress::working;
    if (!*printed->text) return std::unexpected(printed->text->error());
    if (sent == 0) {
      Json files = Json::array();
      for (const auto& file : printed->files) files.push_back(file.native());
      emit({{"source", config_source(printed->from_socket)}, {"files", std::move(files)}});
    }
    // Whole lines, so that no character is cut in two.
    const std::string_view rest = std::string_view(**printed->text).substr(sent);
    const std::size_t size = std::min(rest.find('\n', config_piece_size), rest.size() - 1) + 1;
    emit({{"text", rest.substr(0, size)}});
    sent += size;
    return size == rest.size() ? io::Progress::done : io::Progress::more;
  };
}

}  // namespace fourmap::control::api
