// Keeps the BGP paths and the operator's blackholes in `STATE-FILE.paths`, for a start after a
// crash. The authorisations are in the state file itself, and nothing in here can stand for them.
//
// Changes are appended. When they have become many, a second file is begun, which replaces
// the first once it has caught up. The file's time says when it was last known to be right.
#pragma once

#include "control/saved/parts.hpp"
#include "io/file.hpp"
#include "io/helper_thread.hpp"
#include "io/scheduler.hpp"

namespace fourmap::control::saved {

class Journal {
 public:
  /// It begins as after `hold`.
  Journal(io::Loop& loop, io::Scheduler& scheduler, const Parts& parts);
  Journal(const Journal&) = delete;
  Journal& operator=(const Journal&) = delete;
  /// Leaves the file, as a crash would.
  ~Journal();

  /// Empty for none. The journal of an earlier one is deleted.
  void set_state_file(const Path& state_file);
  /// Adopts what the last run has left, and calls back, at once if that is nothing. BGP must be
  /// held until then.
  void restore(io::Callback done);
  /// Writes the whole state, and then its changes.
  void release();
  /// Leaves the file to a successor.
  void hold();
  /// For a stop that ends the sessions: deletes the file, and writes no more.
  void discard();

 private:
  struct Reader;
  struct Writer;

  Result<> load(net::UnixTime written);
  void adopt_next_chunk(const Result<>& so_far);
  void set_aside(std::string_view verdict, const std::string& reason) const;
  void begin_file();
  bool step();
  /// False if it has caught up, or must wait for the disk.
  bool advance(Writer& writer);
  void write(Writer& writer, bool publish);
  void give_up(const std::string& reason);
  void remove_file();

  io::Scheduler& scheduler_;
  Parts parts_;
  Path path_;
  bool held_ = true;
  bool failed_ = false;
  std::unique_ptr<Reader> reader_;
  std::unique_ptr<Writer> current_;  ///< Of the file at `path_`.
  std::unique_ptr<Writer> next_;     ///< Of the one that will replace it.
  io::Timer restored_timer_;
  io::Timer gathering_timer_;
  io::Timer renewal_timer_;
  io::Job job_;
  io::HelperThread thread_;
};

}  // namespace fourmap::control::saved
