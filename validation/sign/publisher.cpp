#include "validation/sign/publisher.hpp"

#include <fcntl.h>

#include <algorithm>

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/sign/crash_safety.hpp"

namespace fourmap::validation {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view staging_directory = ".staged";

bool holds(const Path& file, net::ByteView contents) {
  const auto found = io::read_file(file, contents.size());
  return found && std::ranges::equal(*found, contents);
}

/// A child CA may publish below its parent.
Result<> link_subdirectories(const Path& from, const Path& to) {
  for (const Path& entry : io::list_directory(from)) {
    std::error_code error;
    if (!fs::is_directory(entry, error)) continue;
    fs::copy(entry, to / entry.filename(),
             fs::copy_options::recursive | fs::copy_options::create_hard_links, error);
    if (error) return fail("cannot link {}: {}", io::shown(entry), error.message());
  }
  return {};
}

bool is_real_directory(const Path& path) {
  std::error_code ignored;
  return fs::is_directory(fs::symlink_status(path, ignored));
}

Result<> flush_directories_below(const Path& directory) {
  for (const Path& entry : io::list_directory(directory)) {
    if (is_real_directory(entry)) TRY(flush_directories_below(entry));
  }
  return flush_directory(directory);
}

void discard_temporary_files(const Path& directory) {
  for (const Path& entry : io::list_directory(directory)) {
    if (is_real_directory(entry)) {
      discard_temporary_files(entry);
    } else if (!target_of_temporary(entry).empty()) {
      io::discard(entry);
    }
  }
}

std::size_t count_files_below(const Path& directory) {
  std::size_t count = 0;
  for (const Path& entry : io::list_directory(directory)) {
    count += is_real_directory(entry) ? count_files_below(entry) : 1;
  }
  return count;
}

bool holds_all(const Path& directory, const Bundle& files) {
  return std::ranges::all_of(
      files, [&](const auto& file) { return holds(directory / file.first, file.second); });
}

/// A file that stays the same is linked, and so keeps its time.
Result<> stage_file(const Path& published, const Path& staged, net::ByteView contents,
                    net::UnixTime modified) {
  if (holds(published, contents) && ::link(published.c_str(), staged.c_str()) == 0) return {};
  return io::write_file(staged, contents, {.flush = true, .modified = modified});
}

}  // namespace

Result<Publisher> Publisher::open(const Path& directory) {
  TRY(make_flushed_directories(directory / "repository"));
  Publisher publisher(directory,
                      TRY(io::lock_directory(directory / "repository", io::WhenHeld::wait)));
  io::discard(directory / staging_directory);
  discard_temporary_files(publisher.repository());
  discard_temporary_files(publisher.rrdp());
  return publisher;
}

Result<bool> Publisher::publish_point(const RsyncUri& uri, const Bundle& files,
                                      net::UnixTime modified) {
  const Path target = (repository() / uri.path()).parent_path();
  const bool is_current = holds_all(target, files);
  if (!is_current) {
    const Path staged = directory_ / staging_directory;
    TRY(io::make_directories(staged));
    TRY(make_flushed_directories(target.parent_path()));
    TRY(link_subdirectories(target, staged));
    for (const auto& [name, contents] : files) {
      TRY(stage_file(target / name, staged / name, contents, modified));
    }
    TRY(flush_directories_below(staged));
    TRY(io::replace_directory(staged, target));
  }
  // Also if it was current, since its publisher may have been killed just here.
  TRY(flush_directory(target.parent_path()));
  return !is_current;
}

Result<bool> Publisher::publish_tree(const RsyncUri& uri, const Bundle& files) {
  const Path target = (repository() / uri.as_directory().path()).parent_path();
  const bool is_current = count_files_below(target) == files.size() && holds_all(target, files);
  if (!is_current) {
    const Path staged = directory_ / staging_directory;
    TRY(io::make_directories(staged));
    TRY(make_flushed_directories(target.parent_path()));
    for (const auto& [name, contents] : files) {
      TRY(io::make_directories((staged / name).parent_path()));
      // rsync compares sizes and whole seconds.
      const auto modified = std::max(io::clock_time(), io::modified_time(target / name) + 1);
      TRY(stage_file(target / name, staged / name, contents, modified));
    }
    TRY(flush_directories_below(staged));
    TRY(io::replace_directory(staged, target));
  }
  TRY(flush_directory(target.parent_path()));
  return !is_current;
}

Result<bool> Publisher::publish_anchor(const RsyncUri& uri, const HttpsUri& notification,
                                       net::ByteView der) {
  std::vector<Path> places{repository() / uri.path()};
  if (!notification.empty()) places.push_back(rrdp() / uri.file_name());
  std::erase_if(places, [&](const Path& place) { return holds(place, der); });
  for (const Path& place : places) {
    TRY(make_flushed_directories(place.parent_path()));
    TRY(io::replace_file(place, der));
  }
  return !places.empty();
}

Result<HttpsUri> beside(const HttpsUri& notification, std::string_view name) {
  const std::string text = notification.to_string();
  return HttpsUri::parse(text.substr(0, text.rfind('/') + 1).append(name));
}

}  // namespace fourmap::validation
