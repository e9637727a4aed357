// The server's side of RRDP (RFC 8182 section 3.3), as files for any web server.
#include <unistd.h>

#include <algorithm>
#include <limits>

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/rrdp/document.hpp"
#include "validation/sign/crash_safety.hpp"
#include "validation/sign/publisher.hpp"

namespace fourmap::validation {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t any_size = std::numeric_limits<std::int32_t>::max();
/// How long a file stays after the notification has stopped naming it. The RFC asks for 5 minutes.
constexpr net::UnixTime retention = 600;

std::string file_name(rrdp::Kind kind, const rrdp::Version& version) {
  return fmt::format("{}/{}-{}.xml", version.session, version.serial,
                     kind == rrdp::Kind::snapshot ? "snapshot" : "delta");
}

/// A version 4 UUID.
std::string new_session() {
  net::Bytes bytes = random_bytes(16);
  bytes[6] = (bytes[6] & 0x0f) | 0x40;
  bytes[8] = (bytes[8] & 0x3f) | 0x80;
  std::string text = to_hex(bytes);
  for (const std::size_t at : {20, 16, 12, 8}) text.insert(at, 1, '-');
  return text;
}

Result<> read_tree(const Path& root, const Path& directory, std::vector<rrdp::Change>& objects) {
  for (const Path& entry : io::list_directory(directory)) {
    std::error_code ignored;
    if (fs::is_directory(entry, ignored)) {
      TRY(read_tree(root, entry, objects));
      continue;
    }
    rrdp::Change object;
    object.uri = TRY(RsyncUri::parse("rsync://" + entry.lexically_relative(root).native()));
    object.contents = TRY(io::read_file(entry, any_size));
    objects.push_back(std::move(object));
  }
  return {};
}

/// What turns the snapshot of `version` into `objects`.
Result<std::vector<rrdp::Change>> changes_since(const Path& directory, const rrdp::Version& version,
                                                const std::vector<rrdp::Change>& objects) {
  std::map<std::string, rrdp::Change> withdrawn;
  TRY(rrdp::read_changes(directory / file_name(rrdp::Kind::snapshot, version), rrdp::Kind::snapshot,
                         version, any_size, [&](const rrdp::Change& old) -> Result<> {
                           if (!old.error.empty()) return std::unexpected(old.error);
                           withdrawn[old.uri.to_string()] = {old.uri, sha256(*old.contents), {}};
                           return {};
                         }));
  std::vector<rrdp::Change> changes;
  for (const rrdp::Change& object : objects) {
    const auto old = withdrawn.extract(object.uri.to_string());
    const auto old_hash = old ? old.mapped().old_hash : std::nullopt;
    if (old_hash != sha256(*object.contents)) {
      changes.push_back({object.uri, old_hash, object.contents});
    }
  }
  for (const auto& [uri, change] : withdrawn) changes.push_back(change);
  return changes;
}

/// The deltas together must not be larger than the snapshot (section 3.3.2).
void drop_old_deltas(const Path& directory, rrdp::Notification& notification) {
  const auto size = [&](rrdp::Kind kind, std::uint64_t serial) {
    std::error_code ignored;  // The size of a missing file is the largest number.
    return fs::file_size(directory / file_name(kind, {notification.version.session, serial}),
                         ignored);
  };
  std::uint64_t serial = notification.version.serial;
  auto room = size(rrdp::Kind::snapshot, serial);
  for (; notification.deltas.contains(serial); --serial) {
    if (size(rrdp::Kind::delta, serial) > room) break;
    room -= size(rrdp::Kind::delta, serial);
  }
  notification.deltas.erase(notification.deltas.begin(), notification.deltas.upper_bound(serial));
}

std::vector<Path> files_of(const Path& directory, const rrdp::Notification& notification) {
  std::vector<Path> files{directory / file_name(rrdp::Kind::snapshot, notification.version)};
  for (const auto& [serial, delta] : notification.deltas) {
    files.push_back(directory /
                    file_name(rrdp::Kind::delta, {notification.version.session, serial}));
  }
  return files;
}

/// A file's time says when a notification last named it.
void mark_as_named(const Path& directory, const rrdp::Notification& notification) {
  std::error_code ignored;
  for (const Path& file : files_of(directory, notification)) {
    fs::last_write_time(file, fs::file_time_type::clock::now(), ignored);
  }
}

/// In every session, also one that a killed command began and no notification ever named.
void discard_unnamed_files(const Path& directory) {
  for (const Path& session : io::list_directory(directory)) {
    if (!rrdp::is_session_id(session.filename().native())) continue;
    for (const Path& file : io::list_directory(session)) {
      if (io::modified_time(file) < io::clock_time() - retention) io::discard(file);
    }
    ::rmdir(session.c_str());  // If it is empty.
  }
}

}  // namespace

Result<bool> Publisher::publish_rrdp(const HttpsUri& notification_uri) {
  const Path notification_file = rrdp() / Path(notification_uri.to_string()).filename();
  std::vector<rrdp::Change> objects;
  TRY(read_tree(repository(), repository(), objects));

  const auto write = [&](rrdp::Kind kind, const rrdp::Version& version,
                         const std::vector<rrdp::Change>& changes) -> Result<rrdp::Reference> {
    const std::string text = rrdp::write_changes(kind, version, changes);
    TRY(make_flushed_directories(rrdp() / version.session));
    TRY(io::replace_file(rrdp() / file_name(kind, version), as_bytes(text)));
    return rrdp::Reference{TRY(beside(notification_uri, file_name(kind, version))),
                           sha256(as_bytes(text))};
  };

  // Without the last state, a new session tells clients to start again.
  rrdp::Notification next{.version = {new_session(), 1}};
  const auto last = rrdp::Notification::read(notification_file);
  const auto changes =
      last ? changes_since(rrdp(), last->version, objects) : std::unexpected(last.error());
  if (changes) {
    if (changes->empty()) {
      TRY(flush_directory(rrdp()));  // The last publisher may have been killed before it could.
      return false;
    }
    next = *last;
    const std::uint64_t serial = ++next.version.serial;
    next.deltas[serial] = TRY(write(rrdp::Kind::delta, next.version, *changes));
  }
  next.snapshot = TRY(write(rrdp::Kind::snapshot, next.version, objects));
  drop_old_deltas(rrdp(), next);
  if (last) mark_as_named(rrdp(), *last);
  // If-Modified-Since counts in seconds, so no two notifications may share one.
  const auto modified =
      std::max(io::modified_time(notification_file) + 1, io::clock_time() - retention);
  TRY(io::replace_file(notification_file, as_bytes(next.text()),
                       {.flush = true, .modified = modified}));
  discard_unnamed_files(rrdp());
  return true;
}

}  // namespace fourmap::validation
