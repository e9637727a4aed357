#include "control/monitoring/status_page.hpp"

#include <charconv>
#include <cmath>
#include <nlohmann/json.hpp>

#include "control/api/items.hpp"
#include "control/monitoring/page/assets.hpp"
#include "control/rules/blackholes.hpp"
#include "control/rules/origin_validator.hpp"
#include "net/number.hpp"

namespace fourmap::control {
namespace {

using api::Json;

constexpr std::size_t max_rejected = 100;
constexpr std::size_t max_expiries = 5;
constexpr std::size_t circuits_on_a_page = 25;
constexpr std::size_t points_per_slice = 32;

std::string json_text(const Json& value) {
  return value.dump(-1, ' ', false, Json::error_handler_t::replace);
}

io::Page page_of(const Json& value) { return {json_text(value), "application/json"}; }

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

/// Empty if the query has no such key.
std::string parameter(std::string_view query, std::string_view key) {
  const std::string pairs = fmt::format("&{}&", query);
  const std::size_t at = pairs.find(fmt::format("&{}=", key));
  if (at == std::string::npos) return {};
  const std::size_t start = at + key.size() + 2;
  return percent_decoded(pairs.substr(start, pairs.find('&', start) - start));
}

std::uint64_t number_parameter(std::string_view query, std::string_view key) {
  return net::parse_number<std::uint64_t>(parameter(query, key)).value_or(0);
}

Json status(const api::Router& router) {
  Json status = api::status_of(router);
  status.erase("config");
  status["blackholes"] = router.blackholes().in_force();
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
  const auto block = net::Ipv4Prefix::parse(parameter(query, "ipv4"));
  if (!block) return {{"error", block.error()}};
  return {{"rules", api::rules_covering(*block, router)}};
}

/// Without the rates that are zero, as most are.
Json point_item(const History::Point& point) {
  const auto named = [](const auto& names, const auto& rates, auto name_of) {
    Json item = Json::object();
    for (std::size_t i = 0; i < rates.size(); ++i) {
      if (rates[i] <= 0) continue;
      item[std::string(std::invoke(name_of, names[i]))] = std::round(100.0 * rates[i]) / 100;
    }
    return item;
  };
  return {{"number", point.number},
          {"time", point.time},
          {"forwarded", named(dataplane::outcomes, point.forwarded, &dataplane::Description::name)},
          {"dropped", named(dataplane::drop_reasons, point.dropped, &dataplane::Description::name)},
          {"received", named(*point.ports, point.bits_in, std::identity())},
          {"sent", named(*point.ports, point.bits_out, std::identity())}};
}

/// The points after the one with this number.
io::Page history_page(const History& history, std::uint64_t after) {
  return {.body = fmt::format(R"({{"seconds":{},"kept":{},"points":[)", history.period().count(),
                              history.kept()),
          .type = "application/json",
          .rest = [&history, after, separator = ""](std::string& out) mutable {
            for (std::size_t left = points_per_slice; left > 0; --left) {
              const History::Point* const point = history.after(after);
              if (point == nullptr) {
                out += "]}";
                return false;
              }
              out += std::exchange(separator, ",") + json_text(point_item(*point));
              after = point->number;
            }
            return true;
          }};
}

/// One page of those whose name or customer holds the query's text, the busiest first.
Json busiest_circuits(const api::Router& router, const CircuitRates& rates,
                      std::string_view query) {
  const auto edge = router.edge();
  if (!edge) return {{"counted", false}, {"circuits", Json::array()}};
  const auto& all = edge->settings().circuits;
  const std::string text = net::lower_case(parameter(query, "circuit"));
  std::vector<std::pair<float, std::size_t>> order;
  for (std::size_t i = 0; i < all.size(); ++i) {
    if (text.empty() || net::lower_case(all[i].name).contains(text) ||
        net::lower_case(all[i].customer).contains(text)) {
      const auto [in, out] = rates.of(all[i]);
      order.emplace_back(-(in + out), i);
    }
  }
  const std::size_t last_page = order.empty() ? 0 : (order.size() - 1) / circuits_on_a_page;
  const std::size_t page = std::min(number_parameter(query, "page"), last_page);
  const std::size_t first = page * circuits_on_a_page;
  const std::size_t end = std::min(first + circuits_on_a_page, order.size());
  std::ranges::partial_sort(order, order.begin() + static_cast<std::ptrdiff_t>(end));

  const auto ports = by_number(router.dataplane().ports());
  Json rows = Json::array();
  for (const auto& [rate, i] : std::span(order).subspan(first, end - first)) {
    Json row = api::circuit_item(*edge, i, ports.at(all[i].port).name);
    const auto [in, out] = rates.of(all[i]);
    row["in"]["bits_per_second"] = std::llround(in);
    row["out"]["bits_per_second"] = std::llround(out);
    rows.push_back(std::move(row));
  }
  return {{"counted", true},
          {"matching", order.size()},
          {"page", page},
          {"first", first},
          {"circuits", std::move(rows)}};
}

}  // namespace

StatusPage::StatusPage(io::Loop& loop, const api::Router& router)
    : router_(router),
      minutes_(loop, router, std::chrono::seconds(1), 600),
      day_(loop, router, std::chrono::minutes(1), 24 * 60),
      circuit_rates_(loop, router) {}

std::optional<io::Page> StatusPage::get(std::string_view path, std::string_view query) const {
  if (path == "/") return io::Page{std::string(page::html), "text/html; charset=utf-8"};
  if (path == "/status.css") return io::Page{std::string(page::css), "text/css"};
  if (path == "/status.js") return io::Page{std::string(page::js), "text/javascript"};
  if (path == "/status.json") return page_of(status(router_));
  if (path == "/lookup.json") return page_of(look_up(router_, query));
  if (path == "/circuits.json") return page_of(busiest_circuits(router_, circuit_rates_, query));
  if (path == "/history.json") {
    return history_page(parameter(query, "span") == "day" ? day_ : minutes_,
                        number_parameter(query, "after"));
  }
  return std::nullopt;
}

}  // namespace fourmap::control
