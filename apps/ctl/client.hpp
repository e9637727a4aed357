// Asks a running fourmapd, over its socket API.
#pragma once

#include <filesystem>
#include <functional>
#include <map>

#include "apps/cli/command_line.hpp"
#include "control/api/protocol.hpp"

namespace fourmap::ctl {

using control::api::Json;

/// 1 is for a refusal, and 2 for bad usage.
inline constexpr int exit_unreachable = 3;
inline constexpr int exit_not_ready = 4;

/// The options that every command takes, and the way to the daemon that they give.
class Client {
 public:
  using Fields = std::map<std::string, std::string>;
  using Each = std::function<void(const Json& item)>;

  /// Adds a command whose action can use this client.
  Command add(Command& parent, const std::string& name, const std::string& help,
              Command::Action action);
  void declare(Command& command);

  Result<> ask(const std::string& command, const Fields& fields, const Each& each);
  /// For a command that answers with one item.
  Result<Json> ask(const std::string& command, const Fields& fields = {});

  [[nodiscard]] bool json() const { return json_; }
  [[nodiscard]] std::filesystem::path config_file() const;

 private:
  [[nodiscard]] Result<std::filesystem::path> socket_path() const;

  std::filesystem::path socket_;
  std::filesystem::path config_;
  bool json_ = false;
  bool unreachable_ = false;
};

}  // namespace fourmap::ctl
