// Reads the tables of a TOML file into typed values, with errors that name file, line and cause.
//
// Each getter marks its key as known, and keys that nobody asked for are errors. A getter that
// finds a bad value throws; `read_document` turns that into its result.
//
// Any value may be `{ env = "NAME" }`. Getters see the variable's text, as a number or a boolean if
// they ask for one. What is printed, compared and stored keeps the variable's name.
#pragma once

#include <filesystem>
#include <functional>
#include <limits>
#include <map>
#include <optional>
#include <vector>

#include "control/config/sources.hpp"
#include "net/result.hpp"
#include "net/text.hpp"

namespace fourmap::control::config {

struct Node;

/// One value under a key, or one element of its list.
class Value {
 public:
  explicit Value(Node& node) : node_(&node) {}

  /// `T` is bool, an integer, `std::string`, a path (taken from the file's folder), or any type
  /// with `static Result<T> parse(std::string_view)`.
  template <class T>
  [[nodiscard]] T as() const {
    if constexpr (std::same_as<T, bool>) {
      return boolean();
    } else if constexpr (std::integral<T>) {
      return static_cast<T>(integer(std::numeric_limits<T>::min(), highest<T>));
    } else if constexpr (std::same_as<T, std::string>) {
      return text();
    } else if constexpr (std::same_as<T, std::filesystem::path>) {
      return path();
    } else {
      auto parsed = T::parse(net::trim(text()));
      if (!parsed) refuse(parsed.error());
      return *std::move(parsed);
    }
  }
  /// For a key that takes values of several types.
  [[nodiscard]] bool is_boolean() const;
  [[nodiscard]] bool is_table() const;
  [[nodiscard]] bool is_text() const;
  [[nodiscard]] std::int64_t integer(std::int64_t least, std::int64_t most) const;
  /// The index of the value among `names`, in any letter case.
  [[nodiscard]] std::size_t one_of(const std::vector<std::string_view>& names) const;
  /// The elements of a list. A single value is a list of one, and a variable is split at commas.
  [[nodiscard]] std::vector<Value> elements() const;
  /// Of the file that has this value.
  [[nodiscard]] std::filesystem::path folder() const;
  /// For a text with relative paths in it. Once the files are merged those would mislead, so a text
  /// from another folder than the main file's is shown as `resolved`.
  void show_resolved(std::string resolved) const;
  [[noreturn]] void refuse(std::string_view cause) const;

 private:
  template <class T>
  static constexpr auto highest = static_cast<std::int64_t>(std::min<std::uint64_t>(
      std::numeric_limits<T>::max(), std::numeric_limits<std::int64_t>::max()));

  [[nodiscard]] bool boolean() const;
  [[nodiscard]] const std::string& text() const;
  [[nodiscard]] std::filesystem::path path() const;

  Node* node_;
};

/// A table. It is valid only inside the callback of `read_document`.
class Section {
 public:
  explicit Section(Node& node) : node_(&node) {}

  [[nodiscard]] std::optional<Value> value(std::string_view key) const;
  [[nodiscard]] bool has(std::string_view key) const { return value(key).has_value(); }

  template <class T>
  [[nodiscard]] std::optional<T> find(std::string_view key) const {
    const auto found = value(key);
    return found ? std::optional<T>(found->as<T>()) : std::nullopt;
  }
  /// For a key that must be there.
  template <class T>
  [[nodiscard]] T get(std::string_view key) const {
    return required(key).as<T>();
  }
  template <class T>
  [[nodiscard]] T get(std::string_view key, T fallback) const {
    return find<T>(key).value_or(std::move(fallback));
  }
  template <std::integral T>
  [[nodiscard]] T number(std::string_view key, T fallback, std::int64_t least,
                         std::int64_t most) const {
    const auto found = value(key);
    return found ? static_cast<T>(found->integer(least, most)) : fallback;
  }
  /// Empty if the key is absent.
  template <class T>
  [[nodiscard]] std::vector<T> list(std::string_view key) const {
    std::vector<T> values;
    if (const auto found = value(key)) {
      for (const Value& element : found->elements()) values.push_back(element.as<T>());
    }
    return values;
  }
  /// `choice("role", Role::core, {{"core", Role::core}, {"customer", Role::customer}})`
  template <class T>
  [[nodiscard]] T choice(std::string_view key, T fallback,
                         std::initializer_list<std::pair<std::string_view, T>> options) const {
    const auto found = value(key);
    if (!found) return fallback;
    std::vector<std::string_view> names;
    for (const auto& option : options) names.push_back(option.first);
    return options.begin()[found->one_of(names)].second;
  }
  [[nodiscard]] Value required(std::string_view key) const;

  /// `[key]`. If it is absent, an empty section, whose getters give their fallbacks.
  [[nodiscard]] Section section(std::string_view key) const;
  /// Each `[[key]]`, or each inline table of a list.
  [[nodiscard]] std::vector<Section> sections(std::string_view key) const;

  /// Each setting as one line, with the same line without its secrets.
  [[nodiscard]] std::map<std::string, std::string> lines() const;
  /// All settings, without their secrets.
  [[nodiscard]] std::string text(Syntax syntax) const;

  /// Throws an error at the line of `key`, or of the section if the key is absent.
  [[noreturn]] void refuse(std::string_view key, std::string_view cause) const;

 private:
  Node* node_;
};

/// Parses and merges the files, and lets `read` take its values from the root.
Result<> read_document(Input& input, const std::function<void(const Section&)>& read);
/// The same for `text` alone, as the contents of `file`.
Result<> read_document(std::string_view text, const std::filesystem::path& file,
                       const std::function<void(const Section&)>& read);

}  // namespace fourmap::control::config
