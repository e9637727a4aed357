// Changes one element of a DER value and corrects the lengths around it. OpenSSL refuses almost all
// blind changes before our own checks see them.
#include <random>

#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {
namespace {

struct Element {
  std::uint8_t tag = 0;
  Bytes contents;
};

/// Empty unless `bytes` is nothing but elements.
std::vector<Element> elements_of(ByteView bytes) {
  std::vector<Element> elements;
  for (net::ByteReader reader(bytes); !reader.empty();) {
    const std::uint8_t tag = reader.u8();
    std::size_t size = reader.u8();
    if (size >= 0x80) size = size == 0x81 ? reader.u8() : size == 0x82 ? reader.u16() : SIZE_MAX;
    const ByteView contents = reader.take(size);
    if (!reader.ok()) return {};
    elements.push_back({tag, {contents.begin(), contents.end()}});
  }
  return elements;
}

Bytes encoded(const std::vector<Element>& elements) {
  Bytes out;
  net::ByteWriter writer(out);
  for (const auto& [tag, contents] : elements) {
    writer.u8(tag);
    if (contents.size() > 0xff) {
      writer.u8(0x82).u8(contents.size() >> 8);
    } else if (contents.size() >= 0x80) {
      writer.u8(0x81);
    }
    writer.u8(contents.size()).bytes(contents);
  }
  return out;
}

/// The elements in `bytes`, at any depth.
std::size_t weight(ByteView bytes) {
  std::size_t count = 0;
  for (const Element& element : elements_of(bytes)) count += 1 + weight(element.contents);
  return count;
}

/// Changes the element that comes `place`th in depth-first order.
Bytes changed(ByteView bytes, std::size_t place, std::minstd_rand& random) {
  auto elements = elements_of(bytes);
  auto at = elements.begin();
  for (; place > weight(at->contents); ++at) place -= 1 + weight(at->contents);
  if (place > 0) {
    at->contents = changed(at->contents, place - 1, random);
    return encoded(elements);
  }
  switch (random() % 10) {
    case 0:
      elements.erase(at);
      break;
    case 1:
      elements.insert(at, Element(elements[random() % elements.size()]));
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
  return encoded(elements);
}

}  // namespace

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t limit, unsigned seed) {
  std::minstd_rand random(seed);
  const std::size_t count = weight({data, size});
  if (count == 0 || random() % 8 == 0) return LLVMFuzzerMutate(data, size, limit);
  const Bytes result = changed({data, size}, random() % count, random);
  if (result.empty() || result.size() > limit) return size;
  return std::ranges::copy(result, data).out - data;
}

}  // namespace fourmap::fuzz
