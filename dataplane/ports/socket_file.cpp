#include "dataplane/ports/socket_file.hpp"

#include <fcntl.h>
#include <grp.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <filesystem>
#include <future>

#include "io/fd.hpp"
#include "io/privileges.hpp"
#include "net/number.hpp"
#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

Result<gid_t> find_group(const std::string& name) {
  group entry{};
  group* found = nullptr;
  std::vector<char> strings(1 << 20);  // They include the names of all members.
  getgrnam_r(name.c_str(), &entry, strings.data(), strings.size(), &found);
  if (found != nullptr) return entry.gr_gid;
  if (const auto number = net::parse_number<gid_t>(name)) return *number;
  return fail("there is no group \"{}\"", net::printable(name));
}

std::string own_user_name() { return net::printable(io::account_of(geteuid()).name); }

}  // namespace

sockaddr_un socket_address(const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return address;
}

void remove_dead_socket(const std::string& path) {
  std::error_code ignored;
  if (!std::filesystem::is_socket(path, ignored)) return;
  const sockaddr_un address = socket_address(path);
  // A listener refuses a datagram socket with EPROTOTYPE, and so never sees this question.
  const io::Fd probe(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (connect(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 &&
      errno == ECONNREFUSED) {
    std::filesystem::remove(path, ignored);
  }
}

Result<> open_socket_to_group(const std::string& path, const std::string& group) {
  const gid_t number = TRY(find_group(group));
  // The peer may be able to write in the folder, and so to put another file in the socket's place.
  const io::Fd file(open(path.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  struct stat status{};
  if (fstat(file.get(), &status) != 0 || !S_ISSOCK(status.st_mode)) {
    return fail("{} is no socket", net::printable(path));
  }
  const std::string same = fmt::format("/proc/self/fd/{}", file.get());
  if (chown(same.c_str(), -1, number) == 0 && chmod(same.c_str(), 0660) == 0) return {};
  const int code = errno;
  return fail(
      "cannot give {} to the group {}: {}{}", net::printable(path), net::printable(group),
      io::error_text(code),
      code == EPERM ? fmt::format("; to fix it: add the user {} to it", own_user_name()) : "");
}

std::string socket_is_forbidden(const std::string& path) {
  return fmt::format(
      "the user {} may not open {}; to fix it: let a group of that user write to the socket",
      own_user_name(), net::printable(path));
}

bool is_forbidden_without_capabilities(const std::string& path) {
  const auto ask = [&] {
    io::keep_only(0);
    return faccessat(AT_FDCWD, path.c_str(), W_OK, AT_EACCESS) != 0 && errno == EACCES;
  };
  return std::async(std::launch::async, ask).get();
}

}  // namespace fourmap::dataplane
