// IP headers as values, and what every path does to them: the fast path, the slow path, and the
// translation of the packet that an ICMP error quotes.
//
// `Word` is `std::uint32_t`, or in the fast path a vector of them, one for each packet. So this
// code has no branches, only `?:`. Words are in the machine's byte order.
#pragma once

#include "dataplane/api/settings.hpp"
#include "dataplane/packet/wire.hpp"
#include "net/checksum.hpp"

namespace fourmap::dataplane {

/// The sum of the 16-bit halves of some words.
template <class... Word>
[[nodiscard]] constexpr auto sum_halves(const Word&... word) {
  if constexpr (sizeof...(word) <= 2) {
    return (((word >> 16) + (word & 0xffff)) + ...);
  } else {
    // Whole words add up to the lower halves plus 65,536 times the upper ones, which saves a mask
    // for each.
    const auto upper = ((word >> 16) + ...);
    return (word + ...) - (upper << 16) + upper;
  }
}

/// The checksum field for a sum of halves.
template <class Word>
[[nodiscard]] constexpr Word checksum_of(const Word& sum) {
  return sum_halves(sum_halves(sum)) ^ 0xffff;
}

template <class Word>
constexpr Word word_of(const Word& address) {
  return address;
}
constexpr std::uint32_t word_of(const net::Ipv4Address& address) { return address.value; }

/// Without options.
template <class Word, class Address = Word>
struct BasicIpv4Header {
  Word tos{};
  Word total_length{};
  Word id{};
  Word fragment{};  ///< Flags and offset.
  Word ttl{};
  Word protocol{};
  Address source{};
  Address destination{};

  static BasicIpv4Header unpack(const std::array<Word, 5>& words) {
    return {.tos = words[0] >> 16 & 0xff,
            .total_length = words[0] & 0xffff,
            .id = words[1] >> 16,
            .fragment = words[1] & 0xffff,
            .ttl = words[2] >> 24,
            .protocol = words[2] >> 16 & 0xff,
            .source = Address{words[3]},
            .destination = Address{words[4]}};
  }

  /// With the checksum, which also covers options of the given size and sum.
  [[nodiscard]] std::array<Word, 5> pack(std::uint32_t option_words = 0,
                                         std::uint32_t option_sum = 0) const {
    const Word first = (ipv4::plain_version + option_words) << 24 | tos << 16 | total_length;
    const Word second = id << 16 | fragment;
    const Word third = ttl << 24 | protocol << 16;
    const Word sum = sum_halves(first, second, third, word_of(source), word_of(destination));
    return {first, second, third | checksum_of<Word>(sum + option_sum), word_of(source),
            word_of(destination)};
  }

  [[nodiscard]] auto is_fragment() const {
    return (fragment & (ipv4::more_fragments | ipv4::offset_mask)) != 0;
  }

  /// Of the addresses, the protocol and, for whole TCP and UDP packets only, the ports: all
  /// fragments of a datagram must go one way.
  [[nodiscard]] Word flow_hash(const Word& ports) const {
    const auto has_ports =
        (protocol == dataplane::protocol::tcp || protocol == dataplane::protocol::udp) &&
        !is_fragment();
    const auto mix = [](const Word& value) -> Word { return (value ^ value >> 15) * 0x9e3779b1U; };
    const Word hash = mix(mix(word_of(source) * 0x85ebca6bU + word_of(destination)) + protocol +
                          (has_ports ? ports : Word{}));
    return hash ^ hash >> 16;
  }
};

/// The first eight bytes, before the addresses.
template <class Word>
struct BasicIpv6Header {
  Word traffic_class{};
  Word flow_label{};
  Word payload_length{};
  Word next_header{};
  Word hop_limit{};

  static BasicIpv6Header unpack(const std::array<Word, 2>& words) {
    return {.traffic_class = words[0] >> 20 & 0xff,
            .flow_label = words[0] & 0xfffff,
            .payload_length = words[1] >> 16,
            .next_header = words[1] >> 8 & 0xff,
            .hop_limit = words[1] & 0xff};
  }

  [[nodiscard]] std::array<Word, 2> pack() const {
    return {6U << 28 | traffic_class << 20 | flow_label,
            payload_length << 16 | next_header << 8 | hop_limit};
  }
};

using Ipv4Header = BasicIpv4Header<std::uint32_t, net::Ipv4Address>;
using Ipv6Header = BasicIpv6Header<std::uint32_t>;

template <std::size_t Count>
[[nodiscard]] std::array<std::uint32_t, Count> load_words(const std::uint8_t* at) {
  std::array<std::uint32_t, Count> words{};
  for (std::size_t i = 0; i < Count; ++i) words[i] = net::load<std::uint32_t>(at + 4 * i);
  return words;
}

template <std::size_t Count>
void store_words(std::uint8_t* at, const std::array<std::uint32_t, Count>& words) {
  for (std::size_t i = 0; i < Count; ++i) net::store<std::uint32_t>(at + 4 * i, words[i]);
}

/// The DSCP and flow label policies, as masks.
class Marking {
 public:
  /// Copies the DSCP, and leaves the flow label zero.
  Marking() = default;
  explicit Marking(const Settings& settings)
      : keep_(settings.dscp ? ecn::mask : 0xff),
        set_(settings.dscp.value_or(0) << 2),
        label_mask_(settings.flow_label ? 0xfffff : 0) {}

  /// ECN is always copied (RFC 7915 section 4.1; RFC 6040, normal mode).
  template <class Word>
  [[nodiscard]] Word traffic_class(const Word& original) const {
    return (original & keep_) | set_;
  }
  /// Never zero when labels are on, since zero means unlabelled (RFC 6437 section 2).
  template <class Word>
  [[nodiscard]] Word flow_label(const Word& hash) const {
    return (hash | 0x80000) & label_mask_;
  }

 private:
  std::uint32_t keep_ = 0xff;
  std::uint32_t set_ = 0;
  std::uint32_t label_mask_ = 0;
};

}  // namespace fourmap::dataplane
