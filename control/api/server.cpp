#include "control/api/server.hpp"

#include <nlohmann/json.hpp>

#include "control/api/command.hpp"
#include "control/api/items.hpp"
#include "net/number.hpp"

namespace fourmap::control::api {
namespace {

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

Items drops(const Daemon& daemon, bool all) {
  Json items = Json::array();
  const dataplane::Counters counters = daemon.counters();
  for (std::size_t i = 0; i < counters.by_drop.size(); ++i) {
    if (counters.by_drop[i] == 0 && !all) continue;
    items.push_back({{"reason", dataplane::drop_reasons[i].name},
                     {"packets", counters.by_drop[i]},
                     {"meaning", dataplane::drop_reasons[i].meaning},
                     {"remedy", dataplane::drop_reasons[i].remedy}});
  }
  return each_of(std::move(items));
}

Result<Items> traffic(const Daemon& daemon) {
  if (!daemon.config().pe.meter_prefixes) return fail("set pe.meter-prefixes = true, and reload");
  return each_of(items_of(daemon.traffic()));
}

Result<Items> log_level(const Request& request) {
  if (!request.text("level").empty()) log::set_level(TRY(log::parse_level(request.text("level"))));
  return just({{"level", log::level_names.at(std::size_t(log::level()))}});
}

Result<Items> reset_peer(const Daemon& daemon, const Request& request) {
  if (daemon.bgp() == nullptr) return fail("the config has no [bgp] section");
  TRY(daemon.bgp()->reset(request.text("peer")));
  return just({{"peer", request.text("peer")}});
}

Result<Items> dispatch(Daemon& daemon, std::string_view line) {
  const Json fields = Json::parse(line, nullptr, false);
  if (!fields.is_object() || std::ranges::any_of(fields, &Json::is_structured)) {
    return fail("a request is one flat JSON object, on a line of less than {} bytes",
                io::LineServer::max_request_size);
  }
  const Request request(fields);
  if (request.text("version") != std::to_string(version)) {
    return fail("this fourmapd speaks version {} of the API", version);
  }
  const std::string command = request.text("command");
  if (command == "status") return just(status_of(daemon));
  if (command == "rules") return list_rules(daemon, request);
  if (command == "moas") return list_moas(daemon, request);
  if (command == "peers") return matching(items_of(daemon.peers()), "name", request, "peer");
  if (command == "ports") return matching(ports_of(daemon), "name", request, "port");
  if (command == "neighbours") {
    return matching(items_of(daemon.host().neighbours()), "port", request, "port");
  }
  if (command == "drops") return drops(daemon, request.flag("all"));
  if (command == "traffic") return traffic(daemon);
  if (command == "explain") return explain(daemon, request);
  if (command == "trace") return trace(daemon, request);
  if (command == "reload") return just(item_of(TRY(daemon.reload(request.flag("dry_run")))));
  if (command == "log-level") return log_level(request);
  if (command == "reset-peer") return reset_peer(daemon, request);
  return fail("there is no command \"{}\"", net::printable(command));
}

void append_line(std::string& out, std::string_view key, const Json& value) {
  out += fmt::format("{{\"{}\":{}}}\n", key,
                     value.dump(-1, ' ', false, Json::error_handler_t::replace));
}

}  // namespace

io::Answer answer(Daemon& daemon, std::string_view line) {
  return [items = dispatch(daemon, line)](std::string& out) {
    if (!items) {
      append_line(out, "error", items.error());
      return io::Progress::done;
    }
    const auto progress = (*items)([&](const Json& item) { append_line(out, "item", item); });
    if (progress == io::Progress::done) append_line(out, "end", true);
    return progress;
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

std::string Request::text(const char* key) const {
  const auto found = fields_.find(key);
  if (found == fields_.end() || found->is_null()) return {};
  return found->is_string() ? found->get<std::string>() : found->dump();
}

std::unique_ptr<io::LineServer> start_server(io::Loop& loop, io::Fd socket, Daemon& daemon) {
  return std::make_unique<io::LineServer>(loop, std::move(socket), "\n",
                                          std::bind_front(answer, std::ref(daemon)));
}

}  // namespace fourmap::control::api
