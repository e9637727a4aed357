#include "apps/rpki/cache_ownership.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <memory>

namespace fourmap::rpki {
namespace {

constexpr unsigned deepest_cache_directory = 200;

/// Whether others than root can have put something into this directory.
bool is_shared(const struct stat& directory) {
  return directory.st_uid != 0 || (directory.st_mode & (S_IWGRP | S_IWOTH)) != 0;
}

/// A second name, or a private file where others can write, may be a secret that was planted.
bool may_hand_over(const struct stat& entry, bool in_shared) {
  const bool plain = S_ISDIR(entry.st_mode) || (S_ISREG(entry.st_mode) && entry.st_nlink == 1);
  return entry.st_uid == 0 && plain && (!in_shared || (entry.st_mode & S_IROTH) != 0);
}

bool give(const io::Fd& entry, const io::Account& account) {
  return ::fchownat(entry.get(), "", account.user, account.group, AT_EMPTY_PATH) == 0;
}

/// A directory comes after its contents, so its new owner cannot change them meanwhile. What fails
/// here shows later, as a fetch that cannot write.
void give_contents(const io::Fd& directory, const io::Account& account, bool shared,
                   unsigned depth) {
  const std::unique_ptr<DIR, int (*)(DIR*)> listing(
      ::fdopendir(::openat(directory.get(), ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC)), ::closedir);
  struct stat above{};
  if (!listing || ::fstat(directory.get(), &above) != 0 || depth > deepest_cache_directory) return;
  shared = shared || is_shared(above);
  while (const dirent* found = ::readdir(listing.get())) {
    const std::string_view name = found->d_name;
    if (name == "." || name == "..") continue;
    const io::Fd entry(::openat(directory.get(), found->d_name, O_PATH | O_NOFOLLOW | O_CLOEXEC));
    struct stat status{};
    if (!entry || ::fstat(entry.get(), &status) != 0) continue;
    const bool given = may_hand_over(status, shared);
    if (S_ISDIR(status.st_mode) && (given || status.st_uid == account.user)) {
      give_contents(entry, account, shared, depth + 1);
    }
    if (given) give(entry, account);
  }
}

}  // namespace

std::optional<io::Account> owner_of_cache(const Path& folder) {
  for (const Path& path : {folder, folder.parent_path()}) {
    struct stat status{};
    if (::stat(path.c_str(), &status) == 0 && status.st_uid != 0) {
      return io::account_of(status.st_uid);
    }
  }
  return std::nullopt;
}

Result<io::Fd> hand_over_cache(const Path& folder, const io::Account& account) {
  // What cannot be made or opened fails again, with its reason, when the cache is opened.
  if (!io::make_directories(folder.parent_path())) return io::Fd();
  const io::Fd parent(::open(folder.parent_path().c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  struct stat above{};
  if (!parent || ::fstat(parent.get(), &above) != 0) return io::Fd();
  const bool shared = is_shared(above);
  const Path name = folder.filename();
  const mode_t mask = ::umask(022);
  ::mkdirat(parent.get(), name.c_str(), 0755);
  ::umask(mask);
  io::Fd opened(::openat(parent.get(), name.c_str(),
                         O_RDONLY | O_DIRECTORY | O_CLOEXEC | (shared ? O_NOFOLLOW : 0)));
  struct stat status{};
  if (!opened || ::fstat(opened.get(), &status) != 0) return io::Fd();
  const bool given = may_hand_over(status, shared);
  if (!given && status.st_uid == 0) return io::Fd();

  // A validator that runs as root would lose its cache. We are refused later, for the same lock.
  if (::flock(opened.get(), LOCK_EX | LOCK_NB) != 0) return opened;
  give_contents(opened, account, shared, 0);
  if (given && !give(opened, account)) return io::fail_errno("change the owner of", folder);
  ::flock(opened.get(), LOCK_UN);
  return opened;
}

}  // namespace fourmap::rpki
