#include "control/saved/journal.hpp"

#include "control/bgp/importer.hpp"
#include "control/saved/adopter.hpp"
#include "control/saved/encoder.hpp"
#include "control/saved/journal_file.hpp"
#include "control/saved/records.hpp"
#include "io/log.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::control::saved {
namespace {

constexpr std::chrono::milliseconds gathering_time{200};
/// Of the file's time, and of attempts after a failure.
constexpr std::chrono::seconds renewal_period{5};
constexpr std::size_t full_chunk = std::size_t{1} << 20;
/// A small table is not written anew for each few changes.
constexpr std::size_t least_growth = std::size_t{2} << 20;

std::size_t count_paths(const bgp::Rib& rib) {
  std::size_t count = 0;
  for (const auto& [number, from] : rib.neighbours) {
    for (const bgp::RouteCounts& counts : from.counts.values) count += counts.held;
  }
  return count;
}

}  // namespace

struct Journal::Reader {
  Reader(io::Scheduler& scheduler, const Parts& parts, net::UnixTime modified)
      : written(modified), adopter(scheduler, parts, written + renewal_period.count()) {}

  net::UnixTime written;
  Adopter adopter;
  net::Bytes file;
  std::vector<net::ByteView> chunks;
  std::size_t next = 0;
  io::Callback done;
};

struct Journal::Writer {
  Writer(const Parts& parts, const Path& path, io::Callback news)
      : encoder({parts.rules, parts.blackholes, nullptr, parts.paths}, std::move(news)),
        file(std::make_shared<JournalFile>(path)) {}

  [[nodiscard]] bool has_grown_by(std::size_t octets) const {
    return size > first_size + octets + least_growth;
  }

  Encoder encoder;
  std::shared_ptr<JournalFile> file;  ///< The thread's.
  net::Bytes unwritten;
  std::size_t size = 0;
  std::size_t first_size = 0;
  bool wants_renewal = false;
  /// Shared with the callback of a write, which may outlive the writer.
  std::shared_ptr<bool> writing = std::make_shared<bool>(false);
};

Journal::Journal(io::Loop& loop, io::Scheduler& scheduler, const Parts& parts)
    : scheduler_(scheduler),
      parts_(parts),
      restored_timer_(loop),
      gathering_timer_(loop),
      renewal_timer_(loop),
      job_(scheduler, io::Priority::background, [this] { return step(); }),
      thread_(loop, "journal") {}

Journal::~Journal() = default;

void Journal::set_state_file(const Path& state_file) {
  const Path path = state_file.empty() ? Path() : Path(state_file.native() + ".paths");
  if (path == path_) return;
  const bool running = !held_;
  if (running) discard();
  path_ = path;
  if (running) release();
}

Result<> Journal::load(net::UnixTime written) {
  if (written > io::clock_time() + renewal_period.count()) {
    return fail("its time, {}, is in the future", io::format_time(written));
  }
  auto reader = std::make_unique<Reader>(scheduler_, parts_, written);
  reader->file = TRY(io::read_file(path_, longest_journal));
  reader->chunks = TRY(read_chunks(reader->file));
  reader_ = std::move(reader);
  return {};
}

void Journal::set_aside(std::string_view verdict, const std::string& reason) const {
  const Path aside = path_.native() + ".refused";
  const bool kept = rename(path_.c_str(), aside.c_str()) == 0;
  log::warning("{} is {}: {}{}", io::shown(path_), verdict, reason,
               kept ? "; it is kept as " + io::shown(aside) : "");
}

void Journal::restore(io::Callback done) {
  const net::UnixTime written = io::modified_time(path_);
  if (written == 0) return done();
  if (const auto loaded = load(written); !loaded) {
    set_aside("not used", loaded.error());
    return done();
  }
  reader_->done = std::move(done);
  adopt_next_chunk({});
}

void Journal::adopt_next_chunk(const Result<>& so_far) {
  Reader& reader = *reader_;
  if (so_far && reader.next < reader.chunks.size()) {
    std::ignore = reader.adopter.feed(reader.chunks[reader.next++]);  // It will say so again.
    return reader.adopter.when_applied(std::bind_front(&Journal::adopt_next_chunk, this));
  }
  if (!so_far) set_aside("not used to its end", so_far.error());
  if (parts_.paths != nullptr) {
    log::info("using {} BGP paths saved at {}", count_paths(parts_.paths->rib()),
              io::format_time(reader.written));
  }
  restored_timer_.start({}, [this] { std::exchange(reader_, nullptr)->done(); });
}

void Journal::release() {
  if (!std::exchange(held_, false) || path_.empty()) return;
  begin_file();
  renewal_timer_.repeat(renewal_period, [this] {
    // A start reads all that was appended, so little is left to lie.
    if (!next_ && (!current_ || current_->has_grown_by(current_->first_size / 4))) begin_file();
    if (current_) current_->wants_renewal = parts_.paths != nullptr;
    job_.wake();
  });
}

void Journal::hold() {
  held_ = true;
  current_.reset();
  next_.reset();
  renewal_timer_.cancel();
}

void Journal::discard() {
  // While it is only held, the file is another daemon's.
  if (!held_ || reader_) remove_file();
  reader_.reset();
  restored_timer_.cancel();
  hold();
}

void Journal::remove_file() {
  if (!path_.empty()) thread_.run([path = path_] { JournalFile::remove(path); });
}

void Journal::begin_file() {
  next_ = std::make_unique<Writer>(parts_, path_, [this] {
    if (!gathering_timer_.pending())
      gathering_timer_.start(gathering_time, [this] { job_.wake(); });
  });
  job_.wake();
}

bool Journal::step() {
  if (current_ && !next_ && current_->has_grown_by(current_->first_size)) begin_file();
  bool more = current_ && advance(*current_);
  more |= next_ && advance(*next_);
  return more;
}

bool Journal::advance(Writer& writer) {
  const bool full = writer.unwritten.size() >= full_chunk;
  if (!full && writer.encoder.step(writer.unwritten)) return true;
  if (*writer.writing) return false;
  const bool publish = !full && &writer == next_.get();
  // Without BGP there is no file until there is a blackhole.
  if (publish && !current_ && parts_.paths == nullptr && writer.size == 0 &&
      writer.unwritten == stream_format.bytes()) {
    return false;
  }
  if (!publish && writer.unwritten.empty() && !writer.wants_renewal) return false;
  write(writer, publish);
  if (publish) {
    writer.first_size = writer.size;
    current_ = std::move(next_);
  }
  return full;
}

void Journal::write(Writer& writer, bool publish) {
  *writer.writing = true;
  writer.wants_renewal = false;
  writer.size += writer.unwritten.size();
  const auto result = std::make_shared<Result<>>();
  thread_.run(
      [result, publish, file = writer.file, contents = std::exchange(writer.unwritten, {})] {
        *result = file->append(contents);
        if (*result && publish) *result = file->publish();
      },
      [this, result, publish, writing = writer.writing] {
        *writing = false;
        if (held_) return;
        if (!*result) return give_up(result->error());
        if (publish && std::exchange(failed_, false)) log::info("the BGP paths are saved again");
        job_.wake();
      });
}

/// The file may hold what has since been withdrawn, and a restart would trust it.
void Journal::give_up(const std::string& reason) {
  if (!std::exchange(failed_, true)) log::error("the BGP paths are not saved: {}", reason);
  current_.reset();
  next_.reset();
  remove_file();
}

}  // namespace fourmap::control::saved
