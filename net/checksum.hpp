// The Internet checksum (RFC 1071) and its incremental update (RFC 1624).
//
// The sum does not depend on byte order, so words are added as they lie in memory and the result
// is stored as it is, with `store_raw`.
#pragma once

#include "net/bytes.hpp"

namespace fourmap::net {

/// A ones' complement sum of 32-bit words, whose carries wait in the upper half.
using Sum = std::uint64_t;

[[nodiscard]] constexpr std::uint16_t fold(Sum sum) {
  // Adding a value to its own rotation leaves the end-around sum of its halves in the upper half.
  const auto half = static_cast<std::uint32_t>((sum + std::rotl(sum, 32)) >> 32);
  return static_cast<std::uint16_t>((half + std::rotl(half, 16)) >> 16);
}

/// The value of a checksum field for data with this sum; 0 if the data holds a right checksum.
[[nodiscard]] constexpr std::uint16_t checksum(Sum sum) {
  return static_cast<std::uint16_t>(~fold(sum));
}

/// What to add in order to take `sum` away.
[[nodiscard]] constexpr Sum negated(Sum sum) { return checksum(sum); }

/// The checksum field after the data's sum grew by `delta`.
[[nodiscard]] constexpr std::uint16_t updated(std::uint16_t field, Sum delta) {
  return checksum(static_cast<std::uint16_t>(~field) + delta);
}

/// A number as a word of the sum, such as the length in a pseudo-header.
[[nodiscard]] constexpr Sum word(std::size_t value) {
  return big_endian(static_cast<std::uint32_t>(value));
}

template <std::size_t Words>
[[nodiscard]] inline Sum sum_words(const std::uint8_t* at) {
  Sum total = 0;
#pragma GCC unroll 10
  for (std::size_t i = 0; i < Words; ++i) total += load_raw<std::uint32_t>(at + 4 * i);
  return total;
}

[[nodiscard]] Sum sum(ByteView bytes);

}  // namespace fourmap::net
