#include "io/reader_process.hpp"

#include <fcntl.h>
#include <linux/capability.h>
#include <linux/openat2.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <climits>
#include <csignal>
#include <cstring>
#include <mutex>

#include "io/log.hpp"

namespace fourmap::io {
namespace {

constexpr int reading_flags = O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;

int reader_socket = -1;
std::mutex reader_mutex;  // One request at a time.

struct ReaderAnswer {
  int error = 0;
  struct stat status{};
};

/// A message with an answer, and room for one descriptor.
struct ReaderMessage {
  ReaderAnswer answer;
  iovec data{&answer, sizeof answer};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr header{.msg_iov = &data,
                .msg_iovlen = 1,
                .msg_control = control.data(),
                .msg_controllen = control.size()};
};

Fd denied() {
  errno = EACCES;
  return {};
}

Fd open_below(const Path& directory, const Path& name) {
  const Fd base(::open(directory.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!base) return {};
  open_how how{.flags = reading_flags, .resolve = RESOLVE_BENEATH};
  Fd file(static_cast<int>(syscall(SYS_openat2, base.get(), name.c_str(), &how, sizeof how)));
  if (file) return file;
  file = Fd(::openat(base.get(), name.c_str(), reading_flags));
  struct stat status{};
  if (!file || ::fstat(file.get(), &status) != 0) return {};
  return (status.st_mode & S_IROTH) != 0 ? std::move(file) : denied();
}

void answer_request(int socket, const std::vector<Path>& paths, const Path& wanted) {
  ReaderMessage message;
  const Fd file = open_if_among(paths, wanted);
  if (!file || ::fstat(file.get(), &message.answer.status) != 0) message.answer.error = errno;
  // The descriptor of a directory would lead to its neighbours.
  if (S_ISREG(message.answer.status.st_mode)) {
    cmsghdr* rights = CMSG_FIRSTHDR(&message.header);
    *rights = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    const int number = file.get();
    std::memcpy(CMSG_DATA(rights), &number, sizeof number);
  } else {
    message.header.msg_controllen = 0;
  }
  ::sendmsg(socket, &message.header, MSG_NOSIGNAL);
}

[[noreturn]] void run_reader(int socket, const std::vector<Path>& paths, const Account& account) {
  // A signal to the whole process group, such as SIGHUP, is meant for the parent.
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, nullptr);
  prctl(PR_SET_NAME, "fourmap-reader");
  ::dup2(socket, STDIN_FILENO);
  ::closefrom(STDIN_FILENO + 1);
  // The child of fourmapd has only the wider of the two capabilities.
  const bool narrow = is_permitted(CAP_DAC_READ_SEARCH);
  if (!become(account) || !keep_only(set_of({narrow ? CAP_DAC_READ_SEARCH : CAP_DAC_OVERRIDE})) ||
      prctl(PR_SET_DUMPABLE, 0) != 0) {
    _exit(EXIT_FAILURE);
  }
  while (true) {
    std::array<char, PATH_MAX + 1> path{};
    if (::recv(STDIN_FILENO, path.data(), PATH_MAX, 0) <= 0) _exit(EXIT_SUCCESS);
    answer_request(STDIN_FILENO, paths, path.data());
  }
}

/// Sets errno, to 0 if `status` is filled in. Only a regular file comes with a descriptor.
Fd ask_reader(std::string_view path, struct stat& status) {
  ReaderMessage message;
  const std::lock_guard lock(reader_mutex);
  if (TEMP_FAILURE_RETRY(::send(reader_socket, path.data(), path.size(), MSG_NOSIGNAL)) <= 0 ||
      TEMP_FAILURE_RETRY(::recvmsg(reader_socket, &message.header, MSG_CMSG_CLOEXEC)) <= 0) {
    // To go on would serve the last good copies, and miss every revocation.
    log::error("the process that opens root's files has ended");
    _exit(EXIT_FAILURE);
  }
  int number = -1;
  if (const cmsghdr* rights = CMSG_FIRSTHDR(&message.header)) {
    std::memcpy(&number, CMSG_DATA(rights), sizeof number);
  }
  status = message.answer.status;
  errno = message.answer.error;
  return Fd(number);
}

}  // namespace

Fd open_if_among(const std::vector<Path>& paths, const Path& wanted) {
  for (const Path& path : paths) {
    if (wanted == path) return Fd(::open(path.c_str(), reading_flags));
    const std::string prefix = path / "";
    if (!wanted.native().starts_with(prefix)) continue;
    const Path name = "./" + wanted.native().substr(prefix.size());
    if (std::ranges::find(name, "..") == name.end()) return open_below(path, name);
  }
  return denied();
}

Result<> start_reader_process(const std::vector<Path>& paths, const Account& account) {
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    return fail("cannot make a socket: {}", error_text());
  }
  Fd ours(ends[0]);
  const Fd theirs(ends[1]);
  const pid_t child = ::fork();
  if (child < 0) return fail("cannot start a process: {}", error_text());
  if (child == 0) run_reader(theirs.get(), paths, account);
  reader_socket = ours.release();
  return {};
}

Fd open_to_read(const Path& path) {
  Fd file(::open(path.c_str(), reading_flags));
  if (file || errno != EACCES || reader_socket < 0) return file;
  struct stat status{};
  file = ask_reader(path.native(), status);
  if (!file && errno == 0) errno = S_ISREG(status.st_mode) ? EMFILE : EINVAL;
  return file;
}

bool read_status(const char* path, struct stat& status) {
  if (::stat(path, &status) == 0) return true;
  if (errno != EACCES || reader_socket < 0) return false;
  const Fd unused = ask_reader(path, status);
  return errno == 0;
}

}  // namespace fourmap::io
