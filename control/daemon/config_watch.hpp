// Starts a reload when a file of the config has changed, for `control.auto-reload`.
//
// It polls. inotify would need a watch on each folder of each chain of links, and tells nothing of
// a network file system.
#pragma once

#include "control/config/file_stamps.hpp"
#include "io/helper_thread.hpp"

namespace fourmap::control {

class ConfigWatch {
 public:
  using Stamps = std::shared_ptr<const config::FileStamps>;

  /// `last_read` gives the files as the last reload found them, whether it worked or not. So a bad
  /// config is tried once. It gives null while no reload should start.
  ConfigWatch(io::Loop& loop, std::function<Stamps()> last_read, io::Callback reload);

 private:
  void look();

  std::function<Stamps()> last_read_;
  io::Callback reload_;
  /// As the last look found them, if that was not as they were read. Only the thread uses it.
  Stamps changed_;
  io::Timer timer_;
  io::HelperThread thread_;
};

}  // namespace fourmap::control
