// Keeps `rpki.state-file` up to date. The contents are made in slices, and written by a thread.
#pragma once

#include "control/rtr/saved.hpp"
#include "io/helper_thread.hpp"
#include "io/scheduler.hpp"

namespace fourmap::control::rtr {

class StateFile {
 public:
  StateFile(io::Loop& loop, io::Scheduler& scheduler, const RpkiSet& rpki);
  StateFile(const StateFile&) = delete;
  StateFile& operator=(const StateFile&) = delete;
  /// Writes what is not saved yet.
  ~StateFile();

  /// Empty for none.
  void set_path(Path path) { path_ = std::move(path); }
  /// A source has answered, with changes or without.
  void updated(bool changed, net::rtr::Timing timing);
  /// The data has come from another daemon, whose source last answered at `as_of`.
  void adopted(net::UnixTime as_of, net::rtr::Timing timing);
  /// While it is held, the file is another daemon's. Only a write that has begun is finished.
  void set_held(bool held);

 private:
  bool step();
  void write(net::Bytes contents);
  void save_soon();

  const RpkiSet& rpki_;
  Path path_;
  net::rtr::Timing timing_;
  bool unsaved_ = false;  ///< Since the encoder last began.
  bool held_ = false;
  std::optional<net::UnixTime> as_of_;  ///< Of adopted data, which a save must not make younger.
  bool writing_ = false;
  bool failed_ = false;
  net::UnixTime saved_ = 0;
  std::optional<SavedEncoder> encoder_;
  io::Timer timer_;
  io::Job job_;
  io::HelperThread thread_;
};

}  // namespace fourmap::control::rtr
