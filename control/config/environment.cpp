#include "control/config/environment.hpp"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <ranges>

#include "net/text.hpp"

namespace fourmap::control::config {
namespace {

std::string_view value_of_variable(const std::string& name) {
  const char* const value = std::getenv(name.c_str());
  return value != nullptr ? value : "";
}

std::vector<std::string> split_at_commas(std::string_view text) {
  std::vector<std::string> items;
  for (const auto item : std::views::split(text, ',')) {
    const std::string_view trimmed = net::trim({item.begin(), item.end()});
    if (!trimmed.empty()) items.emplace_back(trimmed);
  }
  return items;
}

/// All texts of a TOML file are, and the API's JSON counts on it.
bool is_utf8(std::string_view text) {
  try {
    return !nlohmann::json(text).dump().empty();
  } catch (const nlohmann::json::type_error&) {
    return false;
  }
}

}  // namespace

bool Variable::has_valid_name() const {
  const auto fits = [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '_' || letter == '-' || letter == '.';
  };
  return !name.empty() && name.size() <= 512 && std::ranges::all_of(name, fits);
}

bool Variable::is_set() const { return !net::trim(value_of_variable(name)).empty(); }

Result<std::string> Variable::text() const {
  if (!is_set()) return fail("the environment variable {} is not set, or is empty", name);
  const std::string_view value = value_of_variable(name);
  if (!is_utf8(value)) return fail("the environment variable {} is not UTF-8", name);
  if (!index) return std::string(value) + suffix;
  const auto listed = split_at_commas(value);
  if (*index < listed.size()) return listed[*index] + suffix;
  return fail("the environment variable {} has {} item{}, so none has index {}; the first has 0",
              name, listed.size(), listed.size() == 1 ? "" : "s", *index);
}

std::vector<std::string> Variable::items() const {
  std::vector<std::string> listed = split_at_commas(value_of_variable(name));
  if (index) listed = {listed.at(*index)};
  for (std::string& item : listed) item += suffix;
  return listed;
}

}  // namespace fourmap::control::config
