// Joins a target to libFuzzer. Unless the command line names files to run, the target's seeds are
// added to the corpus.
#include <sys/mman.h>
#include <sys/personality.h>
#include <zlib.h>

#include <algorithm>
#include <deque>

#include "io/log.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {
namespace {

constexpr std::array<std::uint8_t, 4> separator{0xf4, 0x6a, 0x9e, 0x5c};

/// Two runs that print the same sum have tried the same inputs.
uLong input_sum = 0;

Path path_of(const io::Fd& file) { return fmt::format("/proc/self/fd/{}", file.get()); }

void fill(const io::Fd& file, ByteView contents) {
  require(ftruncate(file.get(), std::ssize(contents)) == 0 &&
              pwrite(file.get(), contents.data(), contents.size(), 0) == std::ssize(contents),
          "a file in memory can be written");
}

/// A list keeps its order, which a directory does not.
std::string seed_option() {
  static std::deque<io::Fd> files;
  std::vector<std::string> paths;
  for (const Bytes& seed : seeds()) {
    fill(files.emplace_back(memfd_create("seed", 0)), seed);
    paths.push_back(path_of(files.back()));
  }
  return fmt::format("-seed_inputs={}", fmt::join(paths, ","));
}

/// Hash tables are seeded with addresses. A sandbox may forbid this; runs then differ a little.
void restart_with_fixed_addresses(char** words) {
  const int before = personality(ADDR_NO_RANDOMIZE);
  if (before != -1 && (before & ADDR_NO_RANDOMIZE) == 0) execv("/proc/self/exe", words);
}

}  // namespace

void report(std::string_view broken_promise) {
  fmt::print(stderr, "This does not hold: {}\n", net::printable(broken_promise, 4096));
  std::abort();
}

void require_printable(std::string_view text) {
  if (!text.empty() && std::ranges::all_of(text, [](char c) { return c >= ' ' && c <= '~'; }))
    return;
  report(fmt::format("a message is one line of printable text: '{}'", text));
}

Bytes joined(const std::vector<Bytes>& parts) {
  Bytes out;
  for (const Bytes& part : parts) {
    if (&part != parts.data()) net::ByteWriter(out).bytes(separator);
    net::ByteWriter(out).bytes(part);
  }
  return out;
}

std::vector<Bytes> parts_of(ByteView input) {
  std::vector<Bytes> parts;
  for (std::string_view rest = as_text(input);;) {
    const std::size_t end = rest.find(as_text(separator));
    parts.push_back(bytes_of(rest.substr(0, end)));
    if (end == std::string_view::npos) return parts;
    rest.remove_prefix(end + separator.size());
  }
}

Bytes mutated(ByteView bytes) {
  constexpr std::size_t growth = 64;
  Bytes out(bytes.begin(), bytes.end());
  out.resize(bytes.size() + growth);
  out.resize(LLVMFuzzerMutate(out.data(), bytes.size(), out.size()));
  return out;
}

Path as_file(ByteView contents) {
  static const io::Fd file(memfd_create("input", 0));
  fill(file, contents);
  return path_of(file);
}

extern "C" int LLVMFuzzerInitialize(int* count, char*** words) {
  restart_with_fixed_addresses(*words);
  log::set_level(log::Level::error);
  static std::vector<char*> all(*words, *words + *count);
  const auto is_file = [](const char* word) {
    std::error_code error;
    return std::filesystem::is_regular_file(word, error);
  };
  if (std::any_of(all.begin() + 1, all.end(), is_file)) return 0;
  static std::string option = seed_option();
  all.insert(all.end(), {option.data(), nullptr});
  ++*count;
  *words = all.data();
  return std::atexit([] { fmt::print(stderr, "Sum of all inputs: {:08x}\n", input_sum); });
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  input_sum = crc32_z(input_sum, data, size);
  check({data, size});
  return 0;
}

}  // namespace fourmap::fuzz
