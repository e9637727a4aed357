#include "control/config/sflow.hpp"

#include <algorithm>

#include "control/config/own_address.hpp"

namespace fourmap::control::sflow {
namespace {

constexpr std::uint16_t default_collector_port = 6343;
constexpr std::int64_t highest_rate = 1 << 24;

net::Endpoint read_collector(const config::Value& value) {
  const auto bare = net::IpAddress::parse(net::trim(value.as<std::string>()));
  const auto endpoint =
      bare ? net::Endpoint{bare->to_string(), default_collector_port} : value.as<net::Endpoint>();
  const auto address = net::IpAddress::parse(endpoint.host);
  if (!address) value.refuse(fmt::format("{}; names are not looked up", address.error()));
  if (const auto cause = config::why_unusable(*address, config::Scope::host)) value.refuse(*cause);
  if (endpoint.port == 0) value.refuse("the port must not be 0");
  return {address->to_string(), endpoint.port};
}

}  // namespace

std::optional<Config> read_config(const config::Section& root, net::Ipv4Address own) {
  if (!root.has("sflow")) return std::nullopt;
  const config::Section section = root.section("sflow");
  Config config{.agent = section.get<net::IpAddress>("agent-address", own)};
  for (const config::Value& value : section.required("collectors").elements()) {
    const net::Endpoint collector = read_collector(value);
    if (std::ranges::count(config.collectors, collector) != 0) value.refuse("it is listed twice");
    if (config.collectors.size() == Config::max_collectors) {
      value.refuse(fmt::format("there may be {} collectors at most", Config::max_collectors));
    }
    config.collectors.push_back(collector);
  }
  if (config.collectors.empty()) section.refuse("collectors", "must list at least one");
  config.rate = section.number("rate", config.rate, 0, highest_rate);
  config.counter_seconds = section.number("counter-seconds", config.counter_seconds, 0, 3600);
  return config;
}

}  // namespace fourmap::control::sflow
