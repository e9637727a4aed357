#include "io/log.hpp"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <mutex>
#include <unordered_map>

namespace fourmap::log {
namespace {

using Clock = std::chrono::steady_clock;

struct Allowance {
  Clock::time_point renews;
  unsigned left = 0;
  std::uint64_t held_back = 0;
};

std::atomic<Level> threshold = Level::info;

/// systemd.exec(5): JOURNAL_STREAM holds the device and inode of the journal's stream.
bool writes_to_journal() {
  const char* stream = std::getenv("JOURNAL_STREAM");
  struct stat status{};
  return stream != nullptr && fstat(STDERR_FILENO, &status) == 0 &&
         fmt::format("{}:{}", status.st_dev, status.st_ino) == stream;
}

std::string one_line(std::string_view text) {
  std::string line;
  for (const char letter : text) {
    const auto code = static_cast<unsigned char>(letter);
    line += code < 0x20 || code == 0x7f ? fmt::format("\\x{:02x}", code) : std::string(1, letter);
  }
  return line;
}

class Log {
 public:
  Log() {
    logger_.set_level(spdlog::level::trace);
    logger_.set_pattern(journal_ ? "%v" : "%Y-%m-%dT%H:%M:%S.%eZ %l: %v",
                        spdlog::pattern_time_type::utc);
  }

  void write(Level level, fmt::string_view format, fmt::format_args arguments) {
    const std::scoped_lock lock(mutex_);
    Allowance& allowance = allowances_[format.data()];
    if (const auto now = Clock::now(); now >= allowance.renews || level == Level::debug) {
      allowance.renews = now + std::chrono::seconds(period_seconds);
      allowance.left = lines_per_period;
    }
    if (allowance.left == 0) {
      ++allowance.held_back;
      return;
    }
    --allowance.left;

    constexpr std::array syslog_priorities{"<7>", "<6>", "<4>", "<3>"};
    const auto index = static_cast<std::size_t>(level);
    std::string line = journal_ ? syslog_priorities.at(index) : "";
    line += one_line(fmt::vformat(format, arguments));
    if (allowance.held_back > 0) {
      line += fmt::format(" ({} such lines were held back)", allowance.held_back);
      allowance.held_back = 0;
    }
    logger_.log(static_cast<spdlog::level::level_enum>(spdlog::level::debug + index),
                spdlog::string_view_t(line));
  }

 private:
  std::mutex mutex_;
  bool journal_ = writes_to_journal();
  spdlog::logger logger_{"", std::make_shared<spdlog::sinks::stderr_sink_st>()};
  std::unordered_map<const char*, Allowance> allowances_;  ///< By the address of the format.
};

}  // namespace

Result<Level> parse_level(std::string_view name) {
  const auto* found = std::ranges::find(level_names, net::lower_case(name));
  if (found != level_names.end()) return static_cast<Level>(found - level_names.begin());
  return fail("\"{}\" is not one of {}", net::printable(name), fmt::join(level_names, ", "));
}

void set_level(Level level) { threshold = level; }
Level level() { return threshold; }

void write(Level level, fmt::string_view format, fmt::format_args arguments) {
  static Log log;
  if (level >= threshold) log.write(level, format, arguments);
}

}  // namespace fourmap::log
