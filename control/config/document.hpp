// Parses a config file and those that it includes, and merges them into one TOML table whose values
// still know their file and line. Only section.cpp uses it, so that nothing else needs toml++.
#pragma once

#include <toml++/toml.h>

#include <map>

#include "control/config/sources.hpp"
#include "io/file.hpp"

namespace fourmap::control::config {

class Document {
 public:
  static constexpr std::size_t max_include_depth = 8;
  /// Each lists a folder.
  static constexpr std::size_t max_wildcard_entries = 1000;

  /// Its text starts with the file and line.
  struct Error : std::runtime_error {
    using runtime_error::runtime_error;
  };

  /// Throws `Error`. `input` must outlive the document.
  explicit Document(Input& input);

  [[nodiscard]] toml::table& root() { return root_; }
  /// What a relative path in this value starts from.
  [[nodiscard]] Path folder_of(const toml::node& value) const;
  [[nodiscard]] bool is_in_main_folder(const toml::node& value) const;
  /// Notes that `value` sets `key` to something that reaches beyond the router, or refuses it.
  void grant(const toml::node& value, std::string_view key, std::string_view text);
  /// Likewise for a value from the environment, which is written as `spelling`.
  void grant_variable(const toml::node& value, std::string_view key, std::string_view spelling);
  /// Counts the text of a variable towards the config's size, and notes if it is secret.
  void add_variable(const toml::node& value, const std::string& name, std::size_t size,
                    bool is_secret);
  [[noreturn]] void refuse(const toml::source_region& place, std::string_view cause) const;

 private:
  [[nodiscard]] bool is_in_main_file(const toml::node& value) const;
  [[nodiscard]] bool may_have(const toml::node& value, std::string_view key, std::string_view text);
  [[nodiscard]] std::string name_of(const toml::source_region& place) const;
  void add_file(const Path& path, std::size_t index);
  void include_entry(const Path& from, const toml::node& entry);
  void include_file(const Path& path, const toml::node& entry);
  void merge(toml::table& into, toml::table& from, const std::string& prefix);
  bool extend_port(toml::array& ports, toml::table& port);

  Input& input_;
  std::string main_name_;  ///< As errors give it.
  Path main_folder_;
  toml::table root_;

  std::vector<Path> open_;                ///< The file that is being read, and its includers.
  std::map<Path, std::string> included_;  ///< Where each was named. Both have no links in them.
  std::size_t size_ = 0;
  std::size_t wildcard_entries_ = 0;
};

}  // namespace fourmap::control::config
