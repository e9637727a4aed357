#include "control/daemon/config_watch.hpp"

#include "io/log.hpp"

namespace fourmap::control {
namespace {

constexpr std::chrono::milliseconds pause_between_config_looks{500};

}  // namespace

ConfigWatch::ConfigWatch(io::Loop& loop, std::function<Stamps()> last_read, io::Callback reload)
    : last_read_(std::move(last_read)),
      reload_(std::move(reload)),
      timer_(loop),
      thread_(loop, "config-watch") {
  timer_.start(pause_between_config_looks, [this] { look(); });
}

void ConfigWatch::look() {
  const Stamps read = last_read_();
  if (!read) return timer_.start(pause_between_config_looks, [this] { look(); });
  // Whoever writes the files may not have finished, so two looks must agree.
  const auto settled = std::make_shared<bool>(false);
  thread_.run(
      [this, read, settled] {
        const auto now = std::make_shared<const config::FileStamps>(read->again());
        *settled = changed_ && *changed_ == *now && *now != *read;
        changed_ = *now != *read ? now : nullptr;
      },
      [this, read, settled] {
        timer_.start(pause_between_config_looks, [this] { look(); });
        if (!*settled || last_read_() != read) return;
        log::info("the config's files have changed: reloading");
        reload_();
      });
}

}  // namespace fourmap::control
