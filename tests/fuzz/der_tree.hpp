// DER as a tree of elements, in which one can change while the lengths around it stay right.
#pragma once

#include <functional>

#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz::der {

struct Element {
  std::uint8_t tag = 0;
  Bytes contents;
};
using Elements = std::vector<Element>;

/// Empty unless `bytes` is nothing but elements.
inline Elements split(ByteView bytes) {
  Elements elements;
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

inline Bytes join(const Elements& elements) {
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
inline std::size_t count(ByteView bytes) {
  std::size_t total = 0;
  for (const Element& element : split(bytes)) total += 1 + count(element.contents);
  return total;
}

using Change = std::function<void(Elements& siblings, Elements::iterator at)>;

/// Changes the element that comes `place`th in depth-first order.
inline Bytes changed(ByteView bytes, std::size_t place, const Change& change) {
  Elements elements = split(bytes);
  auto at = elements.begin();
  for (; place > count(at->contents); ++at) place -= 1 + count(at->contents);
  if (place > 0) {
    at->contents = changed(at->contents, place - 1, change);
  } else {
    change(elements, at);
  }
  return join(elements);
}

}  // namespace fourmap::fuzz::der
