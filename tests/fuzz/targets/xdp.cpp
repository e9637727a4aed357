// Any frame through the real XDP program, which the kernel runs, and through the workers. The
// fuzzer cannot see into the kernel, so the workers and the model, which read the same fields,
// guide it.
//
// The first octet of an input picks one of a few PEs, and the rest is the frame.
#include <deque>

#include "tests/fuzz/target.hpp"
#include "tests/xdp/random_pe.hpp"

namespace fourmap::fuzz {
namespace {

using namespace test;

constexpr unsigned pe_count = 6;
/// The kernel refuses a test frame that is shorter, or that does not fit a page.
constexpr std::size_t shortest_frame = 14, longest_frame = 3000;

void skip_without_root() {
  constexpr int meson_skip = 77;
  if (geteuid() == 0) return;
  fmt::print(stderr, "Skipped: loading a BPF program needs root.\n");
  std::_Exit(std::getenv("FOURMAP_NO_SKIP") != nullptr ? EXIT_FAILURE : meson_skip);
}

std::deque<RandomPe>& pes() {
  static auto* const all = [] {
    skip_without_root();
    GTEST_FLAG_SET(throw_on_failure, true);
    auto* made = new std::deque<RandomPe>;
    for (unsigned seed = 0; seed < pe_count; ++seed) {
      RandomPe& random = made->emplace_back(seed);
      for (int step = 0; step < 40; ++step) random.change();
      random.model.port = {.transit = static_cast<dataplane::Transit>(seed % 2)};
      random.pe.batch.set_port(0, random.model.port);
      random.pe.commit();
    }
    return made;
  }();
  return *all;
}

}  // namespace

std::vector<Bytes> seeds() {
  std::vector<Bytes> all;
  for (std::uint8_t number = 0; number < pe_count; ++number) {
    for (int i = 0; i < 20; ++i) all.push_back(Bytes{number} + pes()[number].probe().frame);
  }
  return all;
}

void check(ByteView input) {
  if (input.size() <= shortest_frame || input.size() > longest_frame) return;
  RandomPe& random = pes()[input[0] % pe_count];
  const Bytes frame(input.begin() + 1, input.end());
  const bool steered = random.pe.steers(frame);
  require(steered == random.model.is_for_workers(frame),
          "the XDP program sorts as the manual says");
  require(steered == random.pe.steers(frame, true), "both builds of the XDP program agree");

  const Fate fate = random.pe.send_frames({frame});
  random.pe.clock += 3'000'000'000;  // Fragments expire.
  random.pe.send_frames({});
  for (std::size_t i = 0; i < dataplane::drop_reasons.size(); ++i) {
    require(!steered || fate.counters.by_drop[i] == 0 || !belongs_to_host(Drop(i)),
            "the workers get nothing that they would hand to Linux");
  }
  // An ICMP error to a local block may come from anywhere, and is then native IPv4.
  const auto is_native_error = [&] {
    return fate.counters[Outcome::hairpinned] != 0 && fate.packets[0][9] == 1;
  };
  require(steered || fate.frames.empty() || is_native_error(),
          "Linux gets nothing that the workers would forward");
}

}  // namespace fourmap::fuzz
