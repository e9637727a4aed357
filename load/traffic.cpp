#include "load/traffic.hpp"

#include <algorithm>
#include <numeric>
#include <ranges>

#include "net/number.hpp"
#include "net/text.hpp"

namespace fourmap::load {
namespace {

/// From the letter `a` (RFC 6985 section 4).
constexpr std::array genome_sizes{64U, 128U, 256U, 512U, 1024U, 1280U, 1518U, 2112U, 9000U};
/// Seven small frames, four with 576 bytes of IP, and one that is full.
constexpr std::string_view imix = "64+594+64+64+594+64+1518+64+594+64+64+594";

/// Sizes that are not understood are 0.
std::vector<unsigned> sizes_in(std::string_view text) {
  std::vector<unsigned> sizes;
  const auto in_genome = [](char c) { return c >= 'a' && c - 'a' < std::ssize(genome_sizes); };
  if (std::ranges::all_of(text, in_genome)) {
    for (const char letter : text) sizes.push_back(genome_sizes[letter - 'a']);
    return sizes;
  }
  for (const auto part : std::views::split(text, '+')) {
    sizes.push_back(net::parse_number<unsigned>({part.begin(), part.end()}).value_or(0));
  }
  return sizes;
}

}  // namespace

std::optional<Shape> core_shape(Direction direction) {
  if (direction >= Direction::to_core) return std::nullopt;
  if (direction >= Direction::route_ipv4) return Shape::ipv4;
  return direction >= Direction::encapsulate ? Shape::tunnel : Shape::ipv6;
}

Shape sent_shape(Direction direction) {
  return towards_core(direction) ? Shape::ipv4 : core_shape(direction).value_or(Shape::tunnel);
}

Shape returned_shape(Direction direction, Forwarder forwarder) {
  if (forwarder != Forwarder::pe) return sent_shape(direction);
  return towards_core(direction) ? core_shape(direction).value_or(Shape::tunnel) : Shape::ipv4;
}

Result<FrameSizes> FrameSizes::parse(std::string_view text) {
  FrameSizes sizes{.name = net::lower_case(net::trim(text))};
  sizes.sequence = sizes_in(sizes.name == "imix" ? imix : sizes.name);
  const auto fits = [](unsigned size) { return size >= smallest && size <= largest; };
  if (sizes.sequence.empty() || !std::ranges::all_of(sizes.sequence, fits)) {
    return fail(
        "\"{}\" is not a size from {} to {}, sizes joined by +, `imix`, or a genome of the letters "
        "a to i",
        net::printable(text), smallest, largest);
  }
  if (sizes.sequence.size() > longest_sequence) {
    return fail("a sequence may have {} sizes", longest_sequence);
  }
  return sizes;
}

double FrameSizes::mean() const {
  return std::reduce(sequence.begin(), sequence.end(), 0.0) / static_cast<double>(sequence.size());
}

unsigned FrameSizes::mtu(Shape shape) const {
  return std::ranges::max(sequence) - framing + growth(shape);
}

double FrameSizes::line_rate(Shape shape, double megabits, bool tagged) const {
  constexpr unsigned preamble_and_gap = 20;
  return megabits * 1e6 / (8 * (mean() + growth(shape) + (tagged ? 4 : 0) + preamble_and_gap));
}

}  // namespace fourmap::load
