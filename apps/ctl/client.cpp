#include "apps/ctl/client.hpp"

#include <sys/socket.h>

#include <nlohmann/json.hpp>

#include "control/config/config.hpp"
#include "io/socket.hpp"
#include "net/try.hpp"

namespace fourmap::ctl {

void Client::declare(Command& command) {
  command.option("-s,--socket", socket_,
                 fmt::format("The daemon's socket ({})", control::api::default_socket));
  command.option("-c,--config", config_, "The daemon's config, which names its socket");
  command.flag("--json", json_, "Print JSON");
}

Command Client::add(Command& parent, const std::string& name, const std::string& help,
                    Command::Action action) {
  Command command = parent.subcommand(name, help);
  declare(command);
  command.action([this, action = std::move(action)]() -> Result<int> {
    auto outcome = action();
    if (outcome || !unreachable_) return outcome;
    fmt::print(stderr, "fourmapctl: {}\n", outcome.error());
    return exit_unreachable;
  });
  return command;
}

std::filesystem::path Client::config_file() const {
  return config_.empty() ? "/etc/fourmap/fourmapd.toml" : config_;
}

Result<std::filesystem::path> Client::socket_path() const {
  if (!socket_.empty()) return socket_;
  if (config_.empty()) return control::api::default_socket;
  return TRY(control::load_config(config_)).socket.value_or(control::api::default_socket);
}

Result<> Client::ask(const std::string& command, const Fields& fields, const Each& each) {
  const auto path = TRY(socket_path());
  Json request = fields;
  request["version"] = control::api::version;
  request["command"] = command;
  const std::string question = request.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';

  unreachable_ = true;
  const io::Fd socket = TRY(io::connect_unix(path));
  send(socket.get(), question.data(), question.size(), MSG_NOSIGNAL);
  std::string input;
  std::array<char, 65536> buffer;
  for (ssize_t size = 0; (size = read(socket.get(), buffer.data(), buffer.size())) > 0;) {
    input.append(buffer.data(), size);
    std::string_view rest = input;
    for (std::size_t end = 0; (end = rest.find('\n')) != std::string_view::npos;) {
      const Json line = Json::parse(std::exchange(rest, rest.substr(end + 1)).substr(0, end));
      if (line.contains("item")) each(line["item"]);
      unreachable_ = !line.contains("error") && !line.contains("end");
      if (line.contains("error")) return fail("{}", line["error"].get<std::string>());
      if (line.contains("end")) return {};
    }
    input.erase(0, input.size() - rest.size());
  }
  return fail("fourmapd went away before its answer was complete");
}

Result<Json> Client::ask(const std::string& command, const Fields& fields) {
  Json answer;
  TRY(ask(command, fields, [&](const Json& item) { answer = item; }));
  return answer;
}

}  // namespace fourmap::ctl
