#include "control/config/include.hpp"

#include <fnmatch.h>

#include <algorithm>
#include <array>

namespace fourmap::control::config {
namespace {

/// The last three are ours, beside the main file.
constexpr std::array leftovers{".*",        "#*",         "*~",       "*.bak",     "*.old",
                               "*.orig",    "*.rej",      "*.save",   "*.sw[a-p]", "*.tmp",
                               "*.dpkg-*",  "*.ucf-*",    "*.rpmnew", "*.rpmsave", "*.new",
                               "*.refused", "*.confirmed"};

bool name_matches(const char* pattern, const Path& file) {
  return fnmatch(pattern, file.filename().c_str(), 0) == 0;
}

}  // namespace

bool has_wildcard(std::string_view entry) { return entry.find_first_of("*?[") != entry.npos; }

Result<std::vector<Path>> files_to_include(const Path& folder, std::string_view entry) {
  const Path pattern = folder / entry;
  std::error_code error;
  if (!has_wildcard(entry)) {
    if (!std::filesystem::is_directory(pattern, error)) return std::vector{pattern};
    return fail("{} is a folder; name its files, as in {}", io::shown(pattern),
                io::shown(Path(entry) / "*.toml"));
  }
  if (has_wildcard(Path(entry).parent_path().native())) {
    return fail("a wildcard may stand only in the file's name, not in its folder");
  }
  const Path parent = pattern.parent_path();
  const Path listed = parent.empty() ? "." : parent;
  std::vector<Path> files;
  for (std::filesystem::directory_iterator at(listed, error);
       at != end(at) && files.size() <= max_included_files + 1; at.increment(error)) {
    const Path file = parent / at->path().filename();
    const auto matches = [&](const char* each) { return name_matches(each, file); };
    std::error_code ignored;
    if (matches(pattern.filename().c_str()) && std::ranges::none_of(leftovers, matches) &&
        !at->is_directory(ignored)) {
      files.push_back(file);
    }
  }
  // A folder that is not mounted must not pass for one without customers.
  if (error) return fail("cannot list {}: {}", io::shown(listed), error.message());
  std::ranges::sort(files, {}, &Path::native);
  return files;
}

}  // namespace fourmap::control::config
