#include "validation/fetch/rrdp_tree.hpp"

#include <unistd.h>

#include <algorithm>
#include <climits>

#include "net/try.hpp"

namespace fourmap::validation {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t most_named_objects = 10;
constexpr std::string_view names_a_directory = "it names a directory";

/// 0 if it is no file.
std::size_t size_of(const Path& file) {
  std::error_code error;
  const std::size_t size = fs::file_size(file, error);
  return error ? 0 : size;
}

bool has_hash(const Path& file, const Digest& hash) {
  const auto contents = io::read_file(file, size_of(file));
  return contents && sha256(*contents) == hash;
}

/// Why no file can have this URI, or else empty.
std::string_view storage_error(const RsyncUri& uri, const Path& file) {
  const auto is_too_long = [](const Path& segment) { return segment.native().size() > NAME_MAX; };
  if (std::ranges::any_of(file, is_too_long)) return "a segment is longer than 255 characters";
  std::error_code ignored;
  const bool has_others = fs::is_directory(file, ignored) && !fs::is_empty(file, ignored);
  return uri.file_name().empty() || has_others ? names_a_directory : "";
}

}  // namespace

RrdpTree::RrdpTree(Path root, const Limits& limits, std::optional<Usage> usage)
    : root_(std::move(root)), limits_(limits), usage_(usage.value_or(Usage{})) {
  if (usage) return;
  std::error_code error;
  for (fs::recursive_directory_iterator at(root_, error); at != end(at); at.increment(error)) {
    ++usage_.objects;
    if (at->is_regular_file(error)) usage_.bytes += at->file_size(error);
  }
}

Result<> RrdpTree::apply(const rrdp::Change& change, rrdp::Kind kind) {
  if (change.uri.empty()) {
    warn("an object", change.error);
    return {};
  }
  const Path file = root_ / change.uri.path();
  if (store_if_plain(change, file)) return {};
  const std::string uri = change.uri.to_string();
  if (const std::string_view error = storage_error(change.uri, file); !error.empty()) {
    warn(uri, error);
    return {};
  }
  std::error_code ignored;
  const bool exists = fs::exists(file, ignored);
  const bool has_object = exists && size_of(file) > 0;
  if (kind == rrdp::Kind::snapshot && has_object) {
    warn(uri, "it is published twice, and the first counts");
    return {};
  }
  if (!change.error.empty()) {
    warn(uri, change.error);
  } else if (!change.old_hash) {
    if (has_object) return fail("{} is published as new, but exists", uri);
  } else if (!exists || (has_object && !has_hash(file, *change.old_hash))) {
    return fail("{} is not the object that the delta means to change", uri);
  }
  if (exists) remove(file);
  if (change.contents || !change.error.empty()) return store(change, file);
  for (Path above = file.parent_path(); above != root_ && fs::is_empty(above, ignored);
       above = above.parent_path()) {
    remove(above);
  }
  return {};
}

/// Most objects are new files in a directory that exists, and need no more than one look.
bool RrdpTree::store_if_plain(const rrdp::Change& change, const Path& file) {
  if (!change.contents || change.old_hash) return false;
  const Usage after{usage_.objects + 1, usage_.bytes + change.contents->size()};
  if (!after.check(limits_) || ::access(file.c_str(), F_OK) == 0 || errno != ENOENT) return false;
  if (!io::write_file(file, *change.contents)) {
    ::unlink(file.c_str());
    return false;
  }
  usage_ = after;
  return true;
}

Result<> RrdpTree::store(const rrdp::Change& change, const Path& file) {
  std::error_code ignored;
  Path above = file.parent_path();
  for (; above != root_ && !fs::is_directory(above, ignored); above = above.parent_path()) {
    // In either order, a file gives way to a directory, which may hold a whole publication point.
    if (fs::exists(above, ignored)) {
      warn("rsync://" + above.lexically_relative(root_).native(), names_a_directory);
      remove(above);
    }
    ++usage_.objects;
  }
  const net::ByteView contents =
      change.contents ? net::ByteView(*change.contents) : net::ByteView{};
  usage_ = {usage_.objects + 1, usage_.bytes + contents.size()};
  TRY(usage_.check(limits_));
  TRY(io::make_directories(file.parent_path()));
  return io::write_file(file, contents);
}

void RrdpTree::remove(const Path& file) {
  usage_ = {usage_.objects - 1, usage_.bytes - size_of(file)};
  io::discard(file);
}

void RrdpTree::warn(std::string_view uri, std::string_view reason) {
  if (++skipped_ > most_named_objects) return;
  warnings_.push_back(fmt::format("{} is skipped: {}", uri, reason));
}

std::vector<std::string> RrdpTree::warnings() const {
  std::vector<std::string> all = warnings_;
  if (skipped_ > all.size()) {
    all.push_back(fmt::format("{} more objects are skipped", skipped_ - all.size()));
  }
  return all;
}

}  // namespace fourmap::validation
