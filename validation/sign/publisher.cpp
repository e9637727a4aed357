#include "validation/sign/publisher.hpp"

#include <fcntl.h>

#include <algorithm>

#include "net/try.hpp"

namespace fourmap::validation {
namespace {

namespace fs = std::filesystem;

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

}  // namespace

Result<Publisher> Publisher::open(const Path& directory) {
  TRY(io::make_directories(directory / "repository"));
  return Publisher(directory,
                   TRY(io::lock_directory(directory / "repository", io::WhenHeld::wait)));
}

Result<> Publisher::publish_point(const RsyncUri& uri, const Bundle& files,
                                  net::UnixTime modified) {
  const Path target = (repository() / uri.path()).parent_path();
  const Path staged = directory_ / ".staged";
  io::discard(staged);
  TRY(io::make_directories(staged));
  TRY(io::make_directories(target.parent_path()));
  TRY(link_subdirectories(target, staged));
  for (const auto& [name, contents] : files) {
    const bool linked = holds(target / name, contents) &&
                        ::link((target / name).c_str(), (staged / name).c_str()) == 0;
    if (!linked)
      TRY(io::write_file(staged / name, contents, {.flush = true, .modified = modified}));
  }
  return io::replace_directory(staged, target);
}

Result<> Publisher::publish_anchor(const RsyncUri& uri, const HttpsUri& notification,
                                   net::ByteView der) {
  std::vector<Path> places{repository() / uri.path()};
  if (!notification.empty()) places.push_back(rrdp() / uri.file_name());
  for (const Path& place : places) {
    if (holds(place, der)) continue;
    TRY(io::make_directories(place.parent_path()));
    TRY(io::replace_file(place, der));
  }
  return {};
}

Result<HttpsUri> beside(const HttpsUri& notification, std::string_view name) {
  const std::string text = notification.to_string();
  return HttpsUri::parse(text.substr(0, text.rfind('/') + 1).append(name));
}

}  // namespace fourmap::validation
