#include "apps/rpki/single_run.hpp"

#include <unistd.h>

#include "apps/rpki/arguments.hpp"
#include "apps/rpki/drop_privileges.hpp"
#include "apps/rpki/local_overrides.hpp"
#include "io/time.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;

class ProgressBar {
 public:
  /// The number of CAs is not known ahead, so the bar can also shrink.
  void operator()(const Progress& progress) {
    const auto now = std::chrono::steady_clock::now();
    if (now < next_) return;
    next_ = now + std::chrono::milliseconds(100);
    constexpr std::size_t width = 30;
    const std::size_t filled =
        width * progress.points_done / std::max<std::size_t>(progress.points_found, 1);
    fmt::print(stderr, "\r[{:{}}] {} of {} CAs, {} objects\x1b[K", std::string(filled, '#'), width,
               progress.points_done, progress.points_found, progress.objects);
  }

  static void erase() { fmt::print(stderr, "\r\x1b[K"); }

 private:
  std::chrono::steady_clock::time_point next_;
};

Result<Report> run(const std::string& user, Options options) {
  const bool terminal = ::isatty(STDERR_FILENO) == 1;
  if (terminal) options.progress = ProgressBar();
  options.single_run = true;
  auto report = TRY(open_without_privileges(user, std::move(options))).run();
  if (terminal) ProgressBar::erase();
  return report;
}

}  // namespace

SingleRun add_single_run(Command& command) {
  const auto at = std::make_shared<std::string>();
  const auto common = add_validator_options(command);
  command.option("--at", *at, "Validate as of this time: RFC 3339, or Unix seconds")
      .value_name("TIME");
  const auto overrides = std::make_shared<LocalOverrides>();
  overrides->declare(command);
  const auto user = std::make_shared<std::string>();
  add_user_option(command, *user);
  return [at, common, overrides, user](std::optional<net::Ipv4Prefix> explain) -> Result<Report> {
    Options options = TRY(common());
    options.at = TRY(parse_optional("--at", *at, io::parse_time));
    options.explain = explain;
    TRY(overrides->reload());
    Report report = TRY(run(*user, std::move(options)));
    overrides->apply(report, explain);
    return report;
  };
}

void print_findings(const Report& report) {
  std::fflush(stdout);
  for (const auto& [uri, reason] : report.warnings) {
    fmt::print(stderr, "warning: {}: {}\n", uri, reason);
  }
  for (const auto& [uri, reason] : report.rejected) {
    fmt::print(stderr, "rejected: {}: {}\n", uri, reason);
  }
}

Result<> check_anchors_found(const Report& report) {
  for (const AnchorStatus& anchor : report.anchors) {
    if (!anchor.found) return fail("no trust anchor for TAL '{}': {}", anchor.name, anchor.error);
  }
  return {};
}

}  // namespace fourmap::rpki
