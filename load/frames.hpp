// The bytes of the plain test frames, UDP of one local host, as they are sent and as they must come
// back. Both are built from nothing, so no code of the data plane has a say in what is right.
#pragma once

#include <optional>

#include "load/hosts.hpp"
#include "load/layout.hpp"
#include "load/traffic.hpp"
#include "net/checksum.hpp"

namespace fourmap::load {

/// The first bytes of the UDP data. All else in a frame follows from them.
struct Mark {
  static constexpr unsigned sequence_bits = 40;
  static constexpr unsigned sender_bits = 8;

  static constexpr std::uint64_t first_tag(std::uint16_t trial, unsigned sender) {
    return (std::uint64_t{trial} << sender_bits | sender) << sequence_bits;
  }
  [[nodiscard]] std::uint16_t trial() const { return tag >> (sequence_bits + sender_bits); }
  [[nodiscard]] unsigned sender() const { return tag >> sequence_bits & ((1 << sender_bits) - 1); }
  [[nodiscard]] std::uint64_t sequence() const { return tag & (first_tag(0, 1) - 1); }

  std::uint64_t tag = 0;
  std::uint64_t sent_at = 0;  ///< In ticks.
};

/// The frames of a trial, as they are on one link.
class Frames {
 public:
  struct Form {
    Shape shape = Shape::ipv4;
    bool to_far_host = true;
    net::MacAddress source;
    net::MacAddress destination;
    /// Routers passed. After one, the fields that a PE may choose are not compared.
    unsigned hops = 0;
    bool translated = false;
  };

  /// The number of `far` hosts is a power of two. They must outlive this.
  Frames(const Form& form, const FrameSizes& sizes, const Host& local, std::span<const Host> far);

  /// Returns the length. `frame` has room for the longest.
  std::size_t write(std::uint8_t* frame, const Mark& mark) const {
    return with_shape([&]<Shape shape> { return write<shape>(frame, mark); });
  }
  /// Starts to fetch what `write` will need for this mark.
  void prefetch(const Mark& mark) const { __builtin_prefetch(&host_of(mark)); }
  /// The mark of a frame that has every byte right. It holds all of its time, so `now` is no help.
  [[nodiscard]] std::optional<Mark> verify(net::ByteView frame, std::uint64_t /*now*/ = 0) const {
    return with_shape([&]<Shape shape> { return verify<shape>(frame); });
  }

  /// The mark of a test frame of any shape, however wrong its headers are.
  static std::optional<Mark> find_mark(net::ByteView frame);
  /// In words, what is wrong with a frame that has this mark.
  [[nodiscard]] std::string fault_of(net::ByteView frame, const Mark& mark) const;

  static constexpr unsigned ip_at = 14;
  static constexpr unsigned ipv4_at(Shape shape) { return ip_at + growth(shape); }
  static constexpr unsigned mark_at(Shape shape) { return ip_at + 28 + growth(shape); }
  /// The length of the shortest frame, which ends with the mark and a signature of two bytes.
  static constexpr unsigned head_size(Shape shape) { return mark_at(shape) + sizeof(Mark) + 2; }
  [[nodiscard]] unsigned head_size() const { return head_size(shape_); }

 private:
  using Chunk [[gnu::vector_size(16)]] = std::uint64_t;

  /// All frames of one size, with zeros in the fields that differ among them.
  struct Pattern {
    net::Bytes bytes;
    net::Bytes fixed;  ///< The bits of the head that must be as in `bytes`.
    net::Sum ipv4_sum = 0;
    net::Sum udp_sum = 0;
  };

  static Pattern make_pattern(const Form& form, unsigned size, const Host& local);

  template <class Visit>
  auto with_shape(Visit visit) const -> decltype(visit.template operator()<Shape::ipv4>()) {
    if (shape_ == Shape::ipv4) return visit.template operator()<Shape::ipv4>();
    if (shape_ == Shape::ipv6) return visit.template operator()<Shape::ipv6>();
    return visit.template operator()<Shape::tunnel>();
  }

  /// The last chunk overlaps the one before it.
  template <Shape shape>
  static void for_each_chunk(auto visit) {
    constexpr unsigned last = head_size(shape) - sizeof(Chunk);
#pragma GCC unroll 8
    for (unsigned at = 0; at < last; at += sizeof(Chunk)) visit(at);
    visit(last);
  }

  [[nodiscard]] const Pattern& pattern_of(const Mark& mark) const {
    return patterns_[patterns_.size() == 1 ? 0 : mark.sequence() % patterns_.size()];
  }

  /// Each sender of each trial walks the pool from a place of its own.
  [[nodiscard]] const Host& host_of(const Mark& mark) const {
    return far_[(mark.tag + (mark.tag >> Mark::sequence_bits) * 0x9e3779b1) & (far_.size() - 1)];
  }

  /// Calls `put(offset, value)` for the far address and the UDP checksum.
  template <Shape shape>
  void vary(const Pattern& pattern, const Mark& mark, auto put) const {
    const Host& host = host_of(mark);
    const auto ipv4 = std::bit_cast<std::uint32_t>(host.ipv4);
    if constexpr (shape != Shape::ipv4) {
      put(far_ipv6_at_, net::load_raw<std::uint64_t>(&host.ipv6.bytes[0]));
      put(far_ipv6_at_ + 8, net::load_raw<std::uint64_t>(&host.ipv6.bytes[8]));
    }
    if constexpr (shape != Shape::ipv6) put(far_ipv4_at_, ipv4);
    const auto halves = [](std::uint64_t value) { return (value >> 32) + (value & 0xffffffff); };
    const std::uint16_t checksum =
        net::checksum(pattern.udp_sum + (shape == Shape::ipv6 ? host.ipv6_sum : ipv4) +
                      halves(mark.tag) + halves(mark.sent_at));
    put(mark_at(shape) - 2, checksum == 0 ? std::uint16_t{0xffff} : checksum);
  }

  template <Shape shape>
  std::size_t write(std::uint8_t* frame, const Mark& mark) const {
    constexpr unsigned head = head_size(shape);
    const Pattern& pattern = pattern_of(mark);
    const net::ByteView bytes = pattern.bytes;
    for_each_chunk<shape>([&](unsigned at) { std::memcpy(frame + at, &bytes[at], sizeof(Chunk)); });
    if (bytes.size() > head) std::memcpy(frame + head, &bytes[head], bytes.size() - head);
    vary<shape>(pattern, mark, [&](unsigned at, auto value) { net::store_raw(frame + at, value); });
    if constexpr (shape != Shape::ipv6) {
      const net::Sum sum = pattern.ipv4_sum + std::bit_cast<std::uint32_t>(host_of(mark).ipv4);
      net::store_raw(frame + ipv4_at(shape) + 10, net::checksum(sum));
    }
    net::store_raw(frame + mark_at(shape), mark.tag);
    net::store_raw(frame + mark_at(shape) + sizeof mark.tag, mark.sent_at);
    return bytes.size();
  }

  template <Shape shape>
  [[nodiscard]] std::optional<Mark> verify(net::ByteView frame) const {
    constexpr unsigned head = head_size(shape);
    if (frame.size() < head) return std::nullopt;
    const auto mark = net::load_raw<Mark>(&frame[mark_at(shape)]);
    const Pattern& pattern = pattern_of(mark);
    if (frame.size() != pattern.bytes.size()) return std::nullopt;

    Chunk changed{};
    for_each_chunk<shape>([&](unsigned at) {
      changed |= (net::load_raw<Chunk>(&frame[at]) ^ net::load_raw<Chunk>(&pattern.bytes[at])) &
                 net::load_raw<Chunk>(&pattern.fixed[at]);
    });
    std::uint64_t wrong = changed[0] | changed[1];
    vary<shape>(pattern, mark, [&]<class T>(unsigned at, T value) {
      const T found = net::load_raw<T>(&frame[at]);
      // tayga sends a checksum that comes out as zero as it is, once in 65,536 frames.
      if (sizeof value != 2 || value != 0xffff || found != 0) wrong |= found ^ value;
    });
    if constexpr (shape != Shape::ipv6) {
      wrong |= net::checksum(net::sum_words<5>(&frame[ipv4_at(shape)]));
    }
    if (wrong != 0 || (frame.size() > head &&
                       std::memcmp(&frame[head], &pattern.bytes[head], frame.size() - head) != 0)) {
      return std::nullopt;
    }
    return mark;
  }

  Shape shape_;
  unsigned far_ipv4_at_;
  unsigned far_ipv6_at_;
  std::span<const Host> far_;
  std::vector<Pattern> patterns_;  ///< By place in the sequence of sizes.
};

/// All that decides the bytes of a trial, but for their sizes and direction.
struct Scene {
  Forwarder forwarder = Forwarder::pe;
  unsigned hops = 1;
  LinkAddresses customer;
  LinkAddresses core;
  Host local;
  std::vector<Host> far;

  [[nodiscard]] Frames sent(Direction direction, const FrameSizes& sizes) const;
  [[nodiscard]] Frames returned(Direction direction, const FrameSizes& sizes) const;
};

}  // namespace fourmap::load
