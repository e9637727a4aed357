#include "control/bgp/wire/as_path.hpp"

#include <algorithm>

#include "control/bgp/wire/open.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr std::uint8_t as_set = 1;
constexpr std::uint8_t as_sequence = 2;
constexpr std::size_t segment_limit = 255;

struct Segment {
  std::uint8_t type = 0;
  std::uint8_t count = 0;
  std::size_t width = 0;
  net::ByteView numbers;

  std::uint32_t operator[](std::size_t index) const {
    const std::uint8_t* at = &numbers[index * width];
    return width == 2 ? net::load<std::uint16_t>(at) : net::load<std::uint32_t>(at);
  }
  [[nodiscard]] std::size_t length() const { return type == as_set ? 1 : count; }
  [[nodiscard]] bool any_of(auto test) const {
    for (std::size_t i = 0; i < count; ++i) {
      if (test((*this)[i])) return true;
    }
    return false;
  }
};

/// False if the last segment is cut short.
bool for_each_segment(net::ByteView wire, std::size_t width, auto visit) {
  net::ByteReader reader(wire);
  while (!reader.empty()) {
    Segment segment{reader.u8(), reader.u8(), width};
    segment.numbers = reader.take(segment.count * width);
    if (reader.ok()) visit(segment);
  }
  return reader.ok();
}

bool any_number(net::ByteView wire, auto test) {
  bool found = false;
  for_each_segment(wire, 4, [&](const Segment& segment) { found |= segment.any_of(test); });
  return found;
}

}  // namespace

bool AsPath::well_formed(net::ByteView wire, std::size_t width) {
  bool sound = true;
  const bool whole = for_each_segment(wire, width, [&](const Segment& segment) {
    sound &= (segment.type == as_set || segment.type == as_sequence) && segment.count != 0 &&
             !segment.any_of([](std::uint32_t asn) { return asn == 0; });
  });
  return whole && sound;
}

net::Bytes AsPath::from_two_octets(net::ByteView wire, AsPath as4_path) {
  std::size_t wanted = 0;
  for_each_segment(wire, 2, [&](const Segment& segment) { wanted += segment.length(); });
  if (wanted < as4_path.length()) as4_path = {};
  wanted -= as4_path.length();

  net::Bytes head;
  net::ByteWriter writer(head);
  for_each_segment(wire, 2, [&](Segment segment) {
    if (wanted == 0) return;
    if (segment.length() > wanted) segment.count = static_cast<std::uint8_t>(wanted);
    wanted -= segment.length();
    writer.u8(segment.type).u8(segment.count);
    for (std::size_t i = 0; i < segment.count; ++i) writer.u32(segment[i]);
  });
  return AsPath(head).followed_by(as4_path);
}

std::size_t AsPath::length() const {
  std::size_t total = 0;
  for_each_segment(wire_, 4, [&](const Segment& segment) { total += segment.length(); });
  return total;
}

bool AsPath::contains(std::uint32_t asn) const {
  return any_number(wire_, [asn](std::uint32_t other) { return other == asn; });
}

bool AsPath::needs_four_octets() const {
  return any_number(wire_, [](std::uint32_t asn) { return asn > 0xffff; });
}

std::optional<std::uint32_t> AsPath::neighbour() const {
  if (empty() || wire_[0] != as_sequence) return std::nullopt;
  return net::load<std::uint32_t>(&wire_[2]);
}

std::optional<std::uint32_t> AsPath::origin() const {
  Segment last;
  for_each_segment(wire_, 4, [&](const Segment& segment) { last = segment; });
  if (last.type != as_sequence) return std::nullopt;
  return last[last.count - 1];
}

net::Bytes AsPath::followed_by(AsPath tail) const {
  Segment last;
  for_each_segment(wire_, 4, [&](const Segment& segment) { last = segment; });
  net::Bytes joined(wire_.begin(), wire_.end());
  net::ByteView rest = tail.wire_;
  if (last.type == as_sequence && tail.neighbour() && last.count + 0U + rest[1] <= segment_limit) {
    joined[joined.size() - last.numbers.size() - 1] += rest[1];
    rest = rest.subspan(2);
  }
  net::ByteWriter(joined).bytes(rest);
  return joined;
}

net::Bytes AsPath::prepended(std::uint32_t asn) const {
  std::array<std::uint8_t, 6> head{as_sequence, 1};
  net::store<std::uint32_t>(&head[2], asn);
  return AsPath(head).followed_by(*this);
}

net::Bytes AsPath::in_two_octets() const {
  net::Bytes narrow;
  net::ByteWriter writer(narrow);
  for_each_segment(wire_, 4, [&](const Segment& segment) {
    writer.u8(segment.type).u8(segment.count);
    for (std::size_t i = 0; i < segment.count; ++i) {
      writer.u16(segment[i] > 0xffff ? as_trans : static_cast<std::uint16_t>(segment[i]));
    }
  });
  return narrow;
}

std::string AsPath::to_string() const {
  std::string text;
  for_each_segment(wire_, 4, [&](const Segment& segment) {
    const bool set = segment.type == as_set;
    if (!text.empty()) text += ' ';
    if (set) text += '{';
    for (std::size_t i = 0; i < segment.count; ++i) {
      if (i != 0) text += set ? ',' : ' ';
      text += std::to_string(segment[i]);
    }
    if (set) text += '}';
  });
  return text;
}

}  // namespace fourmap::control::bgp
