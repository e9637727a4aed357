// `serve`: validates on a timer, and serves the result over RTR.
#include <algorithm>
#include <csignal>

#include "apps/rpki/arguments.hpp"
#include "apps/rpki/commands.hpp"
#include "apps/rpki/drop_privileges.hpp"
#include "apps/rpki/link_options.hpp"
#include "apps/rpki/refresher.hpp"
#include "apps/rpki/rtr_daemon.hpp"
#include "apps/rpki/validator_options.hpp"
#include "io/log.hpp"
#include "io/service_manager.hpp"
#include "io/time.hpp"

namespace fourmap::rpki {
namespace {

using validation::rtr::ClientKind;

constexpr std::string_view default_listen = "127.0.0.1:8324";
constexpr std::chrono::seconds retry_without_anchors{15};

struct ServeArguments {
  LinkOptions link;
  std::vector<std::string> listen;
  std::vector<std::string> listen_roas;
  std::string metrics;
  std::string refresh = "10m";
  std::string log_level = "info";
  std::string moa_layout{net::rtr::moa_layout_names[0]};
  std::string moa_type;  ///< Empty for the one that the layout implies.
  LocalOverrides overrides;
};

Result<net::rtr::MoaFormat> moa_format_of(const ServeArguments& given) {
  using namespace net::rtr;
  const auto* name = std::ranges::find(moa_layout_names, net::lower_case(given.moa_layout));
  if (name == moa_layout_names.end()) {
    return fail("--moa-pdu-layout must be {}", fmt::join(moa_layout_names, " or "));
  }
  MoaFormat format = MoaFormat::of(static_cast<MoaLayout>(name - moa_layout_names.begin()));
  if (given.moa_type.empty()) return format;
  // As for the other numeric options, 0xf0 is 240.
  char* end = nullptr;
  const unsigned long type = std::strtoul(given.moa_type.c_str(), &end, 0);
  if (*end != '\0' || type <= last_standard_type || type >= UINT8_MAX) {
    return fail("--moa-pdu-type must be from {} to 254", last_standard_type + 1);
  }
  format.type = type;
  return format;
}

Result<> open_sockets(RtrDaemon& daemon, ServeArguments given) {
  const auto tls = TRY(given.link.open_tls());
  if (given.link.socket_fd != 0) {
    daemon.serve_parent(TRY(given.link.inherited_socket()));
  } else if (given.listen.empty() && given.listen_roas.empty()) {
    given.listen.emplace_back(default_listen);
  }
  for (const std::string& word : given.listen) {
    TRY(daemon.listen(TRY(endpoint_of("--listen", word)), ClientKind::pes, tls));
  }
  for (const std::string& word : given.listen_roas) {
    TRY(daemon.listen(TRY(endpoint_of("--listen-roas", word)), ClientKind::routers, std::nullopt));
  }
  if (given.metrics.empty()) return {};
  return daemon.monitor(TRY(endpoint_of("--metrics", given.metrics)));
}

Result<int> serve(const ServeArguments& given, const validation::Options& options) {
  log::set_level(TRY(within("--log-level", log::parse_level(given.log_level))));
  const std::chrono::seconds refresh(TRY(within("--refresh", io::parse_duration(given.refresh))));
  if (refresh.count() < 1 || refresh.count() > io::day) return fail("--refresh must be 1s to 1d");
  const net::rtr::MoaFormat moa = TRY(moa_format_of(given));
  LocalOverrides overrides = given.overrides;
  TRY(overrides.reload());
  std::signal(SIGPIPE, SIG_IGN);

  io::Loop loop;
  RtrDaemon daemon(loop, moa, std::move(overrides));
  TRY(open_sockets(daemon, given));
  auto party = TRY(open_without_privileges(given.link.user, options, given.overrides.files()));
  io::Timer retry(loop);
  std::optional<Refresher> refresher;
  loop.on_signal(SIGHUP, [&] {
    daemon.reload_overrides();
    refresher->wake();
  });
  for (const int number : {SIGTERM, SIGINT}) loop.on_signal(number, [&] { loop.stop(); });
  refresher.emplace(std::move(party), refresh, [&](validation::Report report, auto took) {
    loop.post([&, took, report = std::move(report)]() mutable {
      // Having fetched nothing at all is no revocation, and must not empty the PEs' tables.
      const bool no_anchors =
          options.repository.empty() && !daemon.has_data() &&
          std::ranges::none_of(report.anchors, &validation::AnchorStatus::found);
      if (!no_anchors) return daemon.publish(std::move(report), took.count());
      for (const auto& anchor : report.anchors) {
        log::error("trust anchor {} could not be fetched: {}", anchor.name, anchor.error);
      }
      if (given.link.socket_fd != 0) return loop.stop();  // The parent will try again.
      retry.start(retry_without_anchors, [&] { refresher->wake(); });
    });
  });
  const io::Watchdog watchdog(loop);
  if (given.link.socket_fd == 0) io::notify_service_manager("READY=1");
  loop.run();
  return 0;
}

}  // namespace

void add_serve(Command& program) {
  const auto given = std::make_shared<ServeArguments>();
  Command command = program.subcommand("serve", "Validate on a timer, and serve RTR");
  const auto options = add_validator_options(command);
  command
      .option("--listen", given->listen,
              fmt::format("Serve MOAs and ROAs to PEs ({}); may be repeated", default_listen))
      .value_name("ADDRESS:PORT");
  command.option("--listen-roas", given->listen_roas, "Serve ROAs alone to ordinary routers")
      .value_name("ADDRESS:PORT");
  command.option("--metrics", given->metrics, "Serve Prometheus metrics and health checks")
      .value_name("[ADDRESS:]PORT");
  command.option("--refresh", given->refresh, "The time between validations")
      .value_name("DURATION");
  command.option("--moa-pdu-layout", given->moa_layout, "fourmap, or draft for other makers' PEs");
  command.option("--moa-pdu-type", given->moa_type, "The number of the MOA PDU (240; draft: 12)")
      .value_name("N");
  given->overrides.declare(command);
  command.option("--log-level", given->log_level, "debug, info, warning or error");
  given->link.declare(command);
  command.action([given, options]() -> Result<int> { return serve(*given, TRY(options())); });
}

}  // namespace fourmap::rpki
