#include "control/api/server.hpp"

#include <nlohmann/json.hpp>

#include "control/api/command.hpp"
#include "control/api/items.hpp"
#include "io/log.hpp"
#include "net/number.hpp"

namespace fourmap::control::api {
namespace {

constexpr std::size_t items_per_slice = 256;

Items each_of(Json array) {
  return [array = std::move(array)](const Emit& emit) {
    for (const Json& item : array) emit(item);
    return io::Progress::done;
  };
}

/// Those items whose `field` is what the request's `key` asks for, if it asks.
Items matching(Json array, const char* field, const Request& request, const char* key) {
  const std::string wanted = request.text(key);
  std::erase_if(array.get_ref<Json::array_t&>(),
                [&](const Json& item) { return !wanted.empty() && item.at(field) != wanted; });
  return each_of(std::move(array));
}

/// The same for a list that may be long.
template <class T>
Items listing(std::vector<T> all, const char* field = "", std::string wanted = {}) {
  return [all = std::move(all), field, wanted = std::move(wanted),
          done = std::size_t{0}](const Emit& emit) mutable {
    for (const std::size_t end = std::min(done + items_per_slice, all.size()); done < end; ++done) {
      const Json item = item_of(all[done]);
      if (wanted.empty() || item.at(field) == wanted) emit(item);
    }
    return done == all.size() ? io::Progress::done : io::Progress::more;
  };
}

/// Answers when the traffic has moved.
Result<Items> drain(Router& router, bool drained) {
  TRY(router.set_drained(drained));
  const std::string_view on_the_way = drained ? "diverting" : "returning";
  return [&router, drained, on_the_way](const Emit& emit) -> Result<io::Progress> {
    if (router.state() == on_the_way) return io::Progress::working;
    if (router.state() != (drained ? "drained" : "ready")) {
      return fail("another command has intervened: fourmapd is {}", router.state());
    }
    emit({{"state", router.state()}});
    return io::Progress::done;
  };
}

Items drops(const Router& router, bool all) {
  Json items = Json::array();
  const dataplane::Counters counters = router.counters();
  for (std::size_t i = 0; i < counters.by_drop.size(); ++i) {
    if (counters.by_drop[i] == 0 && !all) continue;
    items.push_back({{"reason", dataplane::drop_reasons[i].name},
                     {"packets", counters.by_drop[i]},
                     {"meaning", dataplane::drop_reasons[i].meaning},
                     {"remedy", dataplane::drop_reasons[i].remedy}});
  }
  return each_of(std::move(items));
}

Result<Items> traffic(const Router& router) {
  if (!router.settings().meter_prefixes) return fail("set pe.meter-prefixes = true, and reload");
  return listing(router.traffic());
}

Result<Items> log_level(const Request& request) {
  if (!request.text("level").empty()) log::set_level(TRY(log::parse_level(request.text("level"))));
  return just({{"level", log::level_names.at(std::size_t(log::level()))}});
}

Result<Items> reset_peer(const Router& router, const Request& request) {
  if (router.bgp() == nullptr) return fail("the config has no [bgp] section");
  TRY(router.bgp()->reset(request.text("peer")));
  return just({{"peer", request.text("peer")}});
}

/// Discarded unless it is a flat object of a few fields. A long line of anything else would take
/// much time and memory.
Json parse_request(std::string_view line) {
  constexpr std::size_t most_fields = 1000;
  std::size_t fields = 0;
  const auto check = [&](int depth, Json::parse_event_t event, const Json&) {
    using enum Json::parse_event_t;
    if (event == array_start || (event == object_start && depth > 0) ||
        (event == key && ++fields > most_fields)) {
      throw std::length_error("not flat");
    }
    return true;
  };
  try {
    return Json::parse(line, check, false);
  } catch (const std::length_error&) {
    return Json::value_t::discarded;
  }
}

Result<Items> dispatch(Router& router, std::string_view line) {
  const Json fields = parse_request(line);
  if (!fields.is_object()) {
    return fail(
        "a request is one flat JSON object, on a line of less than {} bytes, or {} with "
        "control.allow-apply",
        io::LineServer::max_request_size, max_apply_size);
  }
  const Request request(fields);
  if (request.text("version") != std::to_string(version)) {
    return fail("this fourmapd speaks version {} of the API", version);
  }
  const std::string command = request.text("command");
  if (command == "status") return just(status_of(router));
  if (command == "rules") return list_rules(router, request);
  if (command == "moas") return list_moas(router, request);
  if (command == "exceptions") return list_exceptions(router);
  if (command == "snapshot") return snapshot(router, request);
  if (command == "routes") return list_routes(router, request);
  if (command == "blackholes") return list_blackholes(router, request);
  if (command == "set-blackhole") return set_blackhole(router, request);
  if (command == "clear-blackhole") return clear_blackhole(router, request);
  if (command == "drain" || command == "undrain") return drain(router, command == "drain");
  if (command == "peers") return listing(router.peers(), "name", request.text("peer"));
  if (command == "bfd") return listing(router.bfd().sessions(), "peer", request.text("peer"));
  if (command == "ports") return matching(ports_of(router), "name", request, "port");
  if (command == "neighbours") {
    return listing(router.host().neighbours(), "port", request.text("port"));
  }
  if (command == "circuits") return list_circuits(router, request);
  if (command == "acls") return list_acls(router, request);
  if (command == "drops") return drops(router, request.flag("all"));
  if (command == "traffic") return traffic(router);
  if (command == "explain") return explain(router, request);
  if (command == "trace") return trace(router, request);
  if (command == "config") return show_config(router, request);
  if (command == "reload") return change_config(router, request, ChangeAction::reload);
  if (command == "apply") return change_config(router, request, ChangeAction::apply);
  if (command == "confirm") return change_config(router, request, ChangeAction::confirm);
  if (command == "rollback") return change_config(router, request, ChangeAction::rollback);
  if (command == "log-level") return log_level(request);
  if (command == "reset-peer") return reset_peer(router, request);
  return fail("there is no command \"{}\"", net::printable(command));
}

void append_line(std::string& out, std::string_view key, const Json& value) {
  out += fmt::format("{{\"{}\":{}}}\n", key,
                     value.dump(-1, ' ', false, Json::error_handler_t::replace));
}

}  // namespace

io::Answer answer(Router& router, std::string_view line) {
  return [items = dispatch(router, line)](std::string& out) {
    const Emit emit = [&](const Json& item) { append_line(out, "item", item); };
    const auto progress = items ? (*items)(emit) : std::unexpected(items.error());
    if (!progress) append_line(out, "error", progress.error());
    if (progress == io::Progress::done) append_line(out, "end", true);
    return progress.value_or(io::Progress::done);
  };
}

Items just(Json item) { return each_of(Json::array({std::move(item)})); }

Result<std::uint64_t> Request::number(const char* key, std::uint64_t fallback,
                                      std::uint64_t most) const {
  const std::string word = text(key);
  if (word.empty()) return fallback;
  const auto value = net::parse_number<std::uint64_t>(word);
  if (value && *value <= most) return *value;
  return fail("{} must be a whole number from 0 to {}", key, most);
}

Result<> Request::has_only(std::initializer_list<std::string_view> keys) const {
  for (const auto& field : fields_.items()) {
    if (std::ranges::count(keys, field.key()) != 0) continue;
    return fail("this command has no field \"{}\"", net::printable(field.key()));
  }
  return {};
}

std::string Request::text(const char* key) const {
  const auto found = fields_.find(key);
  if (found == fields_.end() || found->is_null()) return {};
  return found->is_string() ? found->get<std::string>() : found->dump();
}

std::unique_ptr<io::LineServer> start_server(io::Loop& loop, io::Fd socket, Router& router) {
  const auto limit = [&router] {
    return router.config_status().allow_apply ? max_apply_size : io::LineServer::max_request_size;
  };
  return std::make_unique<io::LineServer>(loop, std::move(socket), "\n",
                                          std::bind_front(answer, std::ref(router)), limit);
}

}  // namespace fourmap::control::api
