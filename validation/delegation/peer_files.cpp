#include "validation/delegation/peer_files.hpp"

#include <algorithm>

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/common/bundle.hpp"
#include "validation/protocol/setup.hpp"
#include "validation/sign/crash_safety.hpp"

namespace fourmap::validation::delegation {
namespace {

/// A peer whose clock was ahead is locked out for this long once that is set right.
constexpr net::UnixTime most_ahead = 300;
constexpr net::UnixTime most_behind = 3600;
constexpr net::UnixTime most_between_twins = 5;
constexpr std::size_t most_in_one_second = 100;
constexpr std::size_t longest_own_handle = 64;

}  // namespace

Result<io::Fd> lock_and_clean(const Path& directory) {
  TRY(make_flushed_directories(directory));
  io::Fd lock = TRY(io::lock_directory(directory, io::WhenHeld::wait));
  for (const Path& file : io::list_directory(directory)) {
    if (!target_of_temporary(file).empty()) io::discard(file);
  }
  return lock;
}

Result<> check_own_handle(std::string_view handle) {
  if (protocol::parse_handle(handle) && !handle.contains('/') && !handle.starts_with('-') &&
      handle.size() <= longest_own_handle) {
    return {};
  }
  return fail("the handle '{}' must be 1 to {} letters, digits, '_' or inner '-'",
              net::printable(handle), longest_own_handle);
}

std::vector<std::string> handles_in(const Path& directory) {
  std::vector<std::string> handles;
  for (const Path& file : io::list_directory(directory)) {
    if (file.extension() == ".json") handles.push_back(file.stem());
  }
  std::ranges::sort(handles);
  return handles;
}

Result<std::string> authenticate(net::ByteView cms, net::ByteView identity, const Path& directory,
                                 const std::string& peer, MessageKind kind) {
  const net::UnixTime now = io::clock_time();
  auto message = TRY(protocol::SignedMessage::verify(cms, identity, now));
  const std::string time = io::format_time(message.signing_time);
  if (message.signing_time > now + most_ahead || message.signing_time < now - most_behind) {
    return fail("it was signed at {}, and it is {} here", time, io::format_time(now));
  }
  const io::Fd lock = TRY(lock_and_clean(directory / "seen"));
  const Path file = directory / "seen" / peer;
  std::error_code ignored;
  // The signing time of each message, by its fingerprint. All are of one second.
  Bundle seen = std::filesystem::exists(file, ignored) ? TRY(read_bundle(file)) : Bundle{};
  const std::string last(seen.empty() ? "" : as_text(seen.begin()->second));
  if (time < last)
    return fail("it is a replay: it was signed at {}, and the last at {}", time, last);
  if (time > last) seen.clear();
  if (!seen.try_emplace(to_hex(message.fingerprint), time.begin(), time.end()).second) {
    if (kind == MessageKind::reply && now - io::modified_time(file) <= most_between_twins) {
      return std::move(message.xml);
    }
    return fail("it is a replay of an earlier message");
  }
  if (seen.size() > most_in_one_second) {
    return fail("more than {} messages were signed in one second", most_in_one_second);
  }
  TRY(io::replace_file(file, encode_bundle(seen)));
  return std::move(message.xml);
}

}  // namespace fourmap::validation::delegation
