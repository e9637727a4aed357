#include "net/checksum.hpp"

namespace fourmap::net {

Sum sum(ByteView bytes) {
  Sum total = 0;
  for (; bytes.size() >= 32; bytes = bytes.subspan(32)) total += sum_words<8>(bytes.data());
  for (; bytes.size() >= 4; bytes = bytes.subspan(4)) total += sum_words<1>(bytes.data());
  if (bytes.size() >= 2) total += load_raw<std::uint16_t>(bytes.data());
  if (bytes.size() % 2 != 0) total += word(bytes.back() << 8);
  return total;
}

}  // namespace fourmap::net
