// DPDK device strings, such as `0000:3b:00.0` or `net_memif0,role=server,id=1`.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "net/result.hpp"

namespace fourmap::dataplane {

class DeviceString {
 public:
  /// Gives a PCI address its domain if it has none.
  static Result<DeviceString> parse(std::string_view text);

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] bool is_pci() const;
  /// For a virtual device, whose name begins with its driver's: `is("net_memif")`.
  [[nodiscard]] bool is(std::string_view driver) const { return name_.starts_with(driver); }

  [[nodiscard]] const auto& arguments() const { return arguments_; }
  /// The value of the first argument with this key.
  [[nodiscard]] std::optional<std::string> find(std::string_view key) const;
  void add(std::string key, std::string value);
  /// Leaves a value that the user gave.
  void add_default(std::string key, std::string value);
  void remove(std::string_view key);

  /// Takes the relative paths of captures and sockets from `directory`.
  void resolve_paths(const std::filesystem::path& directory);

  /// True if the device serves one connection to a peer, and is opened anew for the next.
  [[nodiscard]] bool connects_once() const;
  /// The file of the socket between the device and its peer, if any.
  [[nodiscard]] std::optional<std::string> socket_path() const;
  /// The file of the socket on which the device listens, if any.
  [[nodiscard]] std::optional<std::string> listening_path() const;

  [[nodiscard]] std::string to_string() const;

 private:
  std::string name_;
  std::vector<std::pair<std::string, std::string>> arguments_;
};

}  // namespace fourmap::dataplane
