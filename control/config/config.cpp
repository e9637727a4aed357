#include "control/config/config.hpp"

#include <sys/utsname.h>

#include <set>

#include "control/config/bfd.hpp"
#include "control/config/bgp.hpp"
#include "control/config/edge.hpp"
#include "control/config/host.hpp"
#include "control/config/own_address.hpp"
#include "control/config/sflow.hpp"
#include "control/config/slurm.hpp"
#include "io/file.hpp"
#include "io/socket.hpp"
#include "net/rtr/pdu.hpp"
#include "net/try.hpp"

namespace fourmap::control {
namespace {

using config::Section;
using net::Forwarding;

constexpr std::string_view default_metrics = "127.0.0.1:9464";
/// Progress is shown and looked at ten times a second.
constexpr unsigned least_hang_ms = 500;

/// The enumerator whose name the key holds.
template <class T, std::size_t Size>
T named(const Section& section, std::string_view key, T fallback,
        const std::array<std::string_view, Size>& names) {
  const auto value = section.value(key);
  return value ? static_cast<T>(value->one_of({names.begin(), names.end()})) : fallback;
}

dataplane::Settings read_pe(const Section& pe) {
  dataplane::Settings settings;
  const auto flag = [&](std::string_view key, bool& value) { value = pe.get(key, value); };
  const auto number = [&](std::string_view key, auto& value, int least, int most) {
    value = pe.number(key, value, least, most);
  };
  settings.ipv4 = config::own_address<net::Ipv4Address>(pe.required("ipv4"));
  settings.ipv6 = config::own_address<net::Ipv6Address>(pe.required("ipv6"));
  settings.rfc6791_address = config::own_address<net::Ipv4Address>(
      pe.value("rfc6791-address").value_or(pe.required("ipv4")));
  number("ipv4-mtu", settings.ipv4_mtu, 68, UINT16_MAX);
  number("ipv6-mtu", settings.ipv6_mtu, 1280, UINT16_MAX);
  number("lowest-ipv6-mtu", settings.lowest_ipv6_mtu, 1280, UINT16_MAX);
  number("tunnel-hop-limit", settings.tunnel_hop_limit, 1, 255);
  number("icmp-errors-per-second", settings.icmp_errors_per_second, 0, 1'000'000);
  number("slow-path-packets-per-second", settings.slow_packets_per_second, 0, 100'000'000);
  if (const auto dscp = pe.value("dscp")) settings.dscp = dscp->integer(0, 63);
  settings.flow_label = pe.choice("flow-label", true, {{"hash", true}, {"zero", false}});
  settings.prefer = pe.choice(
      "prefer", settings.prefer,
      {{"encapsulation", Forwarding::encapsulation}, {"translation", Forwarding::translation}});
  settings.drop_udp_without_checksum =
      pe.choice("udp-without-checksum", false, {{"compute", false}, {"drop", true}});
  flag("meter-prefixes", settings.meter_prefixes);
  flag("clamp-mss", settings.clamp_mss);
  flag("icmp-unreachable", settings.icmp_unreachable);
  flag("rfc6791-extension", settings.rfc6791_extension);
  flag("well-known-prefix-non-global", settings.well_known_prefix_non_global);
  return settings;
}

/// Calls `visit` with each binding of a section, and the value to blame for it.
template <class Visit>
void for_each_binding(const Section& section, Visit visit) {
  const auto mapping_prefix = section.get<net::MappingPrefix>("mapping-prefix");
  const auto blocks = section.required("ipv4").elements();
  if (blocks.empty()) section.refuse("ipv4", "must list at least one block");
  for (const config::Value& block : blocks) {
    visit(net::Binding{block.as<net::Ipv4Prefix>(), mapping_prefix}, block);
  }
}

void read_rules(const Section& root, std::string_view key, Source source,
                std::vector<Candidate>& rules) {
  std::map<net::Binding, Candidate> seen;
  for (const Section& section : root.sections(key)) {
    const auto forwarding = named(section, "forwarding", Forwarding::both, forwarding_names);
    const auto origin = named(section, "origin", net::Origin::local, origin_names);
    const bool local = source == Source::local;
    const bool tracked = local && section.get("track", false);
    const std::uint64_t rank = local ? 0 : section.get<std::uint32_t>("metric", 0);
    for_each_binding(section, [&](const net::Binding& binding, const config::Value& value) {
      const Candidate candidate{.rule = {binding, forwarding, origin},
                                .source = source,
                                .rank = rank,
                                .tracked = tracked};
      const auto [earlier, is_new] = seen.try_emplace(binding, candidate);
      if (is_new) rules.push_back(candidate);
      if (earlier->second != candidate) {
        value.refuse(fmt::format("{} is bound to {} twice, with different settings", binding.block,
                                 binding.mapping_prefix));
      }
    });
  }
}

Policy read_policy(const Section& root) {
  const Section domain = root.section("domain");
  const Section rpki = root.section("rpki");
  Policy policy{.domain_mapping_prefixes = domain.list<net::Ipv6Prefix>("mapping-prefixes"),
                .domain_ipv4 = domain.list<net::Ipv4Prefix>("ipv4"),
                .derive_rules = rpki.get("derive-rules", !root.has("bgp")),
                .check_roas = rpki.get("check-roas", true),
                .reach_by_default_route = root.section("bgp").get("reach-by-default-route", false)};
  if (domain.has("mapping-prefixes") && policy.domain_mapping_prefixes.empty()) {
    domain.refuse("mapping-prefixes", "must not be empty; leave it out to let all prefixes count");
  }
  for (const Section& section : root.sections("exception")) {
    const bool or_longer = section.get("or-longer", false);
    for_each_binding(section, [&](const net::Binding& binding, const config::Value&) {
      policy.exceptions.push_back({binding, or_longer});
    });
  }
  for (const Section& section : root.sections("fallback")) {
    const auto blocks = section.required("ipv4").elements();
    if (blocks.empty()) section.refuse("ipv4", "must list at least one block");
    for (const config::Value& block : blocks) {
      policy.fallbacks.push_back(block.as<net::Ipv4Prefix>());
    }
  }
  for (const Section& section : rpki.sections("assertion")) {
    for_each_binding(section, [&](const net::Binding& binding, const config::Value&) {
      policy.assertions.push_back(binding);
    });
  }
  for (const Section& section : rpki.sections("filter")) {
    const auto mapping_prefix = section.find<net::Ipv6Prefix>("mapping-prefix");
    const auto blocks = section.list<net::Ipv4Prefix>("ipv4");
    for (const auto& block : blocks) policy.filters.push_back({block, mapping_prefix});
    if (!blocks.empty()) continue;
    if (section.has("ipv4")) section.refuse("ipv4", "must list at least one block");
    if (!mapping_prefix) section.refuse("ipv4", "a filter needs this, mapping-prefix, or both");
    policy.filters.push_back({std::nullopt, mapping_prefix});
  }
  return policy;
}

RpkiConfig read_rpki(const Section& section) {
  RpkiConfig rpki;
  rpki.tals = section.list<Path>("tals");
  rpki.caches = section.list<net::Endpoint>("caches");
  if (!rpki.tals.empty() && !rpki.caches.empty()) {
    section.refuse("caches", "give either tals or caches, not both");
  }
  const auto needs_tals = [&](std::string_view key) {
    if (section.has(key) && rpki.tals.empty()) section.refuse(key, "has no effect without tals");
    return key;
  };
  const auto for_validator = [&]<class T>(std::string_view key, T& value) {
    value = section.get(needs_tals(key), value);
  };
  for_validator("repository", rpki.repository);
  for_validator("cache-directory", rpki.cache_directory);
  for_validator("https-ca-file", rpki.https_ca_file);
  for_validator("moa-content-type", rpki.moa_content_type);
  for_validator("require-mapping-prefix", rpki.require_mapping_prefix);
  for_validator("accept-rpstir2-moas", rpki.accept_rpstir2_moas);
  rpki.refresh_seconds = section.number("refresh-seconds", rpki.refresh_seconds, 1, 86400);
  rpki.fetch_timeout_seconds =
      section.number(needs_tals("fetch-timeout-seconds"), rpki.fetch_timeout_seconds, 1, 86400);
  rpki.moa_pdu = net::rtr::MoaFormat::of(
      named(section, "moa-pdu-layout", rpki.moa_pdu.layout, net::rtr::moa_layout_names));
  rpki.moa_pdu.type =
      section.number("moa-pdu-type", rpki.moa_pdu.type, net::rtr::last_standard_type + 1, 254);
  rpki.max_authorisations =
      section.number("max-authorisations", rpki.max_authorisations, 1, 30'000'000);
  rpki.user = section.get("user", rpki.user);

  // systemd sets this for StateDirectory=.
  const char* state = std::getenv("STATE_DIRECTORY");
  rpki.state_file =
      section.get("state-file", state != nullptr ? Path(state) / "authorisations" : Path());
  if (section.has("tls")) {
    if (rpki.caches.empty()) section.refuse("tls", "has no effect without caches");
    const Section tls = section.section("tls");
    rpki.tls = {tls.get<Path>("ca"), tls.get<Path>("certificate"), tls.get<Path>("key")};
  }
  return rpki;
}

std::string read_pe_name(const Section& pe) {
  if (auto name = pe.find<std::string>("name")) {
    if (name->empty() || name->size() > 64 || net::printable(*name) != *name) {
      pe.refuse("name", "must be 1 to 64 printable ASCII characters");
    }
    return *std::move(name);
  }
  utsname machine{};
  uname(&machine);
  return machine.nodename;
}

void read_operation(const Section& root, Config& config) {
  const Section control = root.section("control");
  config.socket = control.find<Path>("socket");
  config.log_level = named(control, "log-level", config.log_level, log::level_names);
  config.drain_seconds = control.number("drain-seconds", config.drain_seconds, 0, 3600);
  config.hang_ms = control.number("hang-ms", config.hang_ms, 0, 600'000);
  if (config.hang_ms > 0 && config.hang_ms < least_hang_ms) {
    control.refuse("hang-ms", fmt::format("must be at least {}, or 0 for never", least_hang_ms));
  }
  config.allow_apply = control.get("allow-apply", config.allow_apply);
  config.auto_reload = control.get("auto-reload", config.auto_reload);
  if (!root.has("metrics")) return;
  const Section metrics = root.section("metrics");
  const auto endpoint =
      io::parse_listen_endpoint(metrics.get("listen", std::string(default_metrics)));
  if (!endpoint) metrics.refuse("listen", endpoint.error());
  config.metrics = *endpoint;
}

void read_settings(const Section& root, Config& config) {
  config.pe = read_pe(root.section("pe"));
  config.policy = read_policy(root);
  config.policy.meter_exceptions = config.pe.meter_prefixes;
  read_rules(root, "local", Source::local, config.rules);
  read_rules(root, "rule", Source::configured, config.rules);
  config.rpki = read_rpki(root.section("rpki"));
  config.slurm_files = root.section("rpki").list<Path>("slurm");
  config.host = host::read_config(root);
  config.edge = config::read_edge(root, config.host);
  config.bgp = bgp::read_config(root);
  config.bfd = bfd::read_config(root, config.host, config.bgp);
  config.sflow = sflow::read_config(root, config.pe.ipv4);
  config.edge.sample_rate = config.sflow ? config.sflow->rate : 0;
  config.name = read_pe_name(root.section("pe"));
  read_operation(root, config);
}

Result<Config> read_settings(config::Input& input) {
  Config config;
  TRY(config::read_document(input, [&](const Section& root) {
    read_settings(root, config);
    config.lines = root.lines();
  }));
  config.grants = std::move(input.grants);
  config.secret_variables = std::move(input.secret_variables);
  return config;
}

Result<Config> read_with_slurm(config::Input& input) {
  Config config = TRY(read_settings(input));
  if (input.follow_includes) {
    for (const Path& file : config.slurm_files) input.stamps.add_file(file);
    input.sources.slurm = TRY(within("rpki.slurm", config::read_slurm(config.slurm_files)));
  }
  TRY(within("rpki.slurm", config::add_slurm(config, input.sources.slurm)));
  config.sources = std::make_shared<const config::Sources>(std::move(input.sources));
  return config;
}

}  // namespace

Result<Config> parse_config(std::string_view text, const std::filesystem::path& file) {
  config::Input input;
  input.sources.toml.push_back({file, net::clean_text(text)});
  Config config = TRY(read_settings(input));
  config.sources = std::make_shared<const config::Sources>(std::move(input.sources));
  return config;
}

Result<Config> load_config(const std::filesystem::path& file, config::FileStamps* stamps) {
  config::Input input{.follow_includes = true};
  input.stamps.add_file(file);
  const auto read = [&]() -> Result<Config> {
    std::string text = TRY(io::read_text(file, config::Sources::max_size));
    input.sources.toml.push_back({file, std::move(text)});
    return read_with_slurm(input);
  };
  Result<Config> loaded = read();
  if (stamps != nullptr) *stamps = std::move(input.stamps);
  return loaded;
}

Result<Config> load_applied_config(std::string_view text, const std::filesystem::path& file,
                                   config::Grants grants) {
  config::Input input{.follow_includes = true, .restricted = true, .grants = std::move(grants)};
  input.sources.toml.push_back({file, net::clean_text(text)});
  const auto replaced = io::read_file(file, config::Sources::max_size);
  input.sources.replaced = replaced ? net::clean_text(as_text(*replaced)) : "";
  return read_with_slurm(input);
}

Result<Config> restore_config(config::Sources sources) {
  config::Input input{.sources = std::move(sources)};
  return read_with_slurm(input);
}

Result<std::string> print_config(config::Sources sources, config::Syntax syntax) {
  config::Input input{.sources = std::move(sources)};
  std::string text;
  TRY(config::read_document(input, [&](const Section& root) {
    // Only reading tells which values are paths.
    Config unused;
    read_settings(root, unused);
    text = root.text(syntax);
  }));
  return text;
}

Result<> succeed(const Config& running, Config& wanted) {
  const std::vector<dataplane::PortOptions> as_read = wanted.host.dataplane.ports;
  TRY(host::succeed(running.host, wanted.host));
  std::array<dataplane::PortId, dataplane::max_ports> numbers{};
  for (std::size_t i = 0; i < as_read.size(); ++i) {
    numbers[as_read[i].number] = wanted.host.dataplane.ports[i].number;
  }
  for (dataplane::Circuit& circuit : wanted.edge.circuits) circuit.port = numbers[circuit.port];
  return {};
}

std::vector<std::string> needs_restart(const Config& running, const Config& wanted) {
  auto keys = host::needs_restart(running.host, wanted.host);
  if (running.bgp.has_value() != wanted.bgp.has_value()) keys.emplace_back("bgp");
  if (running.socket != wanted.socket) keys.emplace_back("control.socket");
  if (running.metrics != wanted.metrics) keys.emplace_back("metrics.listen");
  return keys;
}

std::vector<std::string> differences(const Config& running, const Config& wanted) {
  std::vector<std::string> changes;
  for (const auto& [line, shown] : running.lines) {
    if (!wanted.lines.contains(line)) changes.push_back("- " + shown);
  }
  for (const auto& [line, shown] : wanted.lines) {
    if (!running.lines.contains(line)) changes.push_back("+ " + shown);
  }
  return changes;
}

}  // namespace fourmap::control
