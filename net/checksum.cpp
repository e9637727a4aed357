#include "net/checksum.hpp"

#include <algorithm>
#include <array>

namespace fourmap::net {

Sum sum(ByteView bytes) {
  Sum total = 0;
  for (; bytes.size() >= 32; bytes = bytes.subspan(32)) total += sum_words<8>(bytes.data());
  std::array<std::uint8_t, 32> tail{};
  std::ranges::copy(bytes, tail.begin());
  return total + sum_words<8>(tail.data());
}

}  // namespace fourmap::net
