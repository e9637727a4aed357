// Two ways to move an IPv4 address into and out of an IPv6 address, neither with a branch on the
// prefix length. IPv4 addresses are as they lie in the packet.
#pragma once

#include <immintrin.h>

#include "dataplane/table/record.hpp"

namespace fourmap::dataplane {

/// By the position of an IPv6 address's last octet that is not zero, the shuffle that takes out
/// the IPv4 address of its shortest reading.
inline constexpr auto extractions = [] {
  std::array<std::array<std::uint8_t, 4>, 16> all{};
  for (std::size_t last = 0; last < all.size(); ++last) {
    all[last] = net::MappingPrefix::octet_positions(length_by_last_octet[last]);
  }
  return all;
}();

inline const std::array<std::uint8_t, 4>& extraction_for(const std::uint8_t* address) {
  return extractions[15 - std::countr_zero(net::load<std::uint64_t>(address + 8)) / 8];
}

struct ScalarAddresses {
  static std::uint32_t extract(const std::uint8_t* from) {
    const auto& at = extraction_for(from);
    return std::bit_cast<std::uint32_t>(
        std::array{from[at[0]], from[at[1]], from[at[2]], from[at[3]]});
  }

  static void embed(std::uint8_t* to, const Record& record, std::uint32_t address) {
    const auto octets = std::bit_cast<std::array<std::uint8_t, 4>>(address);
    for (std::size_t i = 0; i < record.prefix.size(); ++i) {
      to[i] = record.embedding[i] < octets.size() ? octets[record.embedding[i]] : record.prefix[i];
    }
  }

  static bool embeds(const std::uint8_t* given, const Record& record, std::uint32_t address) {
    std::array<std::uint8_t, 16> expected{};
    embed(expected.data(), record, address);
    return std::memcmp(given, expected.data(), expected.size()) == 0;
  }
};

/// One byte shuffle each way.
struct VectorAddresses {
  static std::uint32_t extract(const std::uint8_t* from) {
    const __m128i shuffle = _mm_loadu_si32(extraction_for(from).data());
    return _mm_cvtsi128_si32(_mm_shuffle_epi8(net::load_raw<Vector>(from), shuffle));
  }

  static void embed(std::uint8_t* to, const Record& record, std::uint32_t address) {
    net::store_raw<Vector>(to, embedded(record, address));
  }

  static bool embeds(const std::uint8_t* given, const Record& record, std::uint32_t address) {
    const __m128i difference = net::load_raw<Vector>(given) ^ embedded(record, address);
    return _mm_testz_si128(difference, difference) != 0;
  }

 private:
  /// `__m128i` without the attribute that a template argument would lose.
  using Vector = long long __attribute__((vector_size(16)));

  static Vector embedded(const Record& record, std::uint32_t address) {
    return _mm_shuffle_epi8(_mm_cvtsi32_si128(static_cast<int>(address)),
                            net::load_raw<Vector>(record.embedding.data())) |
           net::load_raw<Vector>(record.prefix.data());
  }
};

}  // namespace fourmap::dataplane
