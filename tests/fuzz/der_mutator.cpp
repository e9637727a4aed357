// Changes one element of a DER value and corrects the lengths around it. OpenSSL refuses almost all
// blind changes before our own checks see them.
#include <random>

#include "tests/fuzz/der_tree.hpp"

namespace fourmap::fuzz {
namespace {

void change_at_random(der::Elements& elements, der::Elements::iterator at,
                      std::minstd_rand& random) {
  switch (random() % 10) {
    case 0:
      elements.erase(at);
      break;
    case 1:
      elements.insert(at, der::Element(elements[random() % elements.size()]));
      break;
    case 2:
      std::swap(*at, elements[random() % elements.size()]);
      break;
    case 3:
      at->tag = std::array{0x00, 0x20, 0x80, 0xa0}[random() % 4] | random() % 31;
      break;
    case 4:
      at->contents.resize(random() % (at->contents.size() + 1));
      break;
    default:
      at->contents = mutated(at->contents);
  }
}

}  // namespace

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t limit, unsigned seed) {
  std::minstd_rand random(seed);
  const std::size_t count = der::count({data, size});
  if (count == 0 || random() % 8 == 0) return LLVMFuzzerMutate(data, size, limit);
  const Bytes result = der::changed({data, size}, random() % count, [&](auto& siblings, auto at) {
    change_at_random(siblings, at, random);
  });
  if (result.empty() || result.size() > limit) return size;
  return std::ranges::copy(result, data).out - data;
}

}  // namespace fourmap::fuzz
