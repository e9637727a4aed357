#include "control/rtr/sources.hpp"

#include "io/child.hpp"
#include "io/log.hpp"
#include "io/socket.hpp"
#include "net/try.hpp"

namespace fourmap::control::rtr {
namespace {

using Words = std::vector<std::string>;

void add(Words& words, std::string_view option, const std::string& value) {
  if (!value.empty()) words.push_back(fmt::format("--{}={}", option, value));
}

Cache through_child(std::string name, Words words, const RpkiConfig& config) {
  add(words, "user", config.user);
  add(words, "socket-fd", std::to_string(io::Child::socket_number));
  return {std::move(name), [words = std::move(words)]() -> Result<Link> {
            auto [ours, theirs] = TRY(io::socket_pair());
            auto child = TRY(io::Child::start(io::sibling_program("fourmap-rpki"), words, theirs));
            return Link{std::move(ours), std::move(child)};
          }};
}

Cache validator(const RpkiConfig& config) {
  Words words{"serve"};
  for (const auto& tal : config.tals) add(words, "tal", tal);
  add(words, "repository", config.repository);
  add(words, "cache", config.cache_directory);
  add(words, "https-ca-file", config.https_ca_file);
  add(words, "refresh", std::to_string(config.refresh_seconds));
  add(words, "fetch-timeout", std::to_string(config.fetch_timeout_seconds));
  add(words, "moa-content-type", config.moa_content_type);
  add(words, "moa-pdu-type", std::to_string(config.moa_pdu.type));
  if (config.moa_pdu.is_draft()) add(words, "moa-pdu-layout", "draft");
  add(words, "log-level", std::string(log::level_names.at(std::size_t(log::level()))));
  if (config.require_mapping_prefix) words.emplace_back("--require-mapping-prefix");
  if (config.accept_rpstir2_moas) words.emplace_back("--accept-rpstir2-moas");
  return through_child("validator", std::move(words), config);
}

Cache remote(const net::Endpoint& endpoint, const RpkiConfig& config) {
  if (!config.tls && net::IpAddress::parse(endpoint.host)) {
    return {endpoint.to_string(),
            [endpoint]() -> Result<Link> { return Link{TRY(io::connect_tcp(endpoint))}; }};
  }
  Words words{"relay"};
  add(words, "connect", endpoint.to_string());
  if (config.tls) {
    add(words, "tls-ca", config.tls->ca);
    add(words, "tls-certificate", config.tls->certificate);
    add(words, "tls-key", config.tls->key);
  }
  return through_child(endpoint.to_string(), std::move(words), config);
}

}  // namespace

std::vector<Cache> caches_of(const RpkiConfig& config) {
  std::vector<Cache> caches;
  if (!config.tals.empty()) caches.push_back(validator(config));
  for (const net::Endpoint& endpoint : config.caches) caches.push_back(remote(endpoint, config));
  return caches;
}

}  // namespace fourmap::control::rtr
