// The read-only status page, and the data that it asks for.
#include <charconv>
#include <nlohmann/json.hpp>

#include "control/api/items.hpp"
#include "control/monitoring/monitoring.hpp"
#include "control/monitoring/page/assets.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control {
namespace {

using api::Json;

constexpr std::size_t max_rejected = 100;
constexpr std::size_t max_expiries = 5;

io::Page page_of(const Json& value) {
  return {value.dump(-1, ' ', false, Json::error_handler_t::replace), "application/json"};
}

std::string percent_decoded(std::string_view text) {
  std::string decoded;
  for (std::size_t i = 0; i < text.size(); ++i) {
    std::uint8_t code = 0;
    const bool escaped =
        text[i] == '%' && i + 2 < text.size() &&
        std::from_chars(&text[i + 1], &text[i + 2] + 1, code, 16).ptr == &text[i + 2] + 1;
    decoded += escaped ? static_cast<char>(code) : text[i];
    if (escaped) i += 2;
  }
  return decoded;
}

Json status(const api::Router& router) {
  Json status = api::status_of(router);
  status.erase("config");
  Json& rejected = status["rejected_rules"] = Json::array();
  for (const Judged& rule : router.rules().rejected(max_rejected)) {
    rejected.push_back(api::item_of(rule, router));
  }
  Json& expiries = status["expiries"] = Json::array();
  for (const auto& [time, expiring] : router.rules().validator().rpki().by_expiry()) {
    const std::uint32_t count = expiring.count;
    if (expiries.size() == max_expiries) break;
    expiries.push_back({{"time", time}, {"count", count}});
  }
  return status;
}

/// The rules that cover an address or block, the longest first.
Json look_up(const api::Router& router, std::string_view query) {
  constexpr std::string_view key = "ipv4=";
  const auto block = net::Ipv4Prefix::parse(
      percent_decoded(query.starts_with(key) ? query.substr(key.size()) : ""));
  if (!block) return {{"error", block.error()}};
  return {{"rules", api::rules_covering(*block, router)}};
}

}  // namespace

std::optional<io::Page> status_page(const api::Router& router, std::string_view path,
                                    std::string_view query) {
  if (path == "/") return io::Page{std::string(page::html), "text/html; charset=utf-8"};
  if (path == "/status.css") return io::Page{std::string(page::css), "text/css"};
  if (path == "/status.js") return io::Page{std::string(page::js), "text/javascript"};
  if (path == "/status.json") return page_of(status(router));
  if (path == "/lookup.json") return page_of(look_up(router, query));
  return std::nullopt;
}

}  // namespace fourmap::control
