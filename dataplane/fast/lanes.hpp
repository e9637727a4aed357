// Vectors with one 32-bit lane for each packet.
//
// The fast path is compiled once for each kind of CPU, in a namespace of its own. Only this file
// and transpose.hpp know which.
#pragma once

#include <immintrin.h>

#include <array>
#include <bit>
#include <cstdint>
#include <limits>

#include "net/bytes.hpp"

#if defined(__AVX512F__)
#define FOURMAP_BUILD avx512
#elif defined(__AVX2__)
#define FOURMAP_BUILD avx2
#else
#define FOURMAP_BUILD scalar
#endif

namespace fourmap::dataplane::FOURMAP_BUILD {

#if defined(__AVX512F__)
inline constexpr std::size_t lanes = 16;
#elif defined(__AVX2__)
inline constexpr std::size_t lanes = 8;
#else
inline constexpr std::size_t lanes = 1;
#endif

using Words = std::uint32_t __attribute__((vector_size(4 * lanes)));
/// All ones or all zeros in each lane, as comparisons give.
using Mask = std::int32_t __attribute__((vector_size(4 * lanes)));
/// A bit for each lane.
using Bits = std::uint32_t;
inline constexpr Bits all_lanes = (Bits{1} << lanes) - 1;

template <class T>
using PerLane = std::array<T, lanes>;

/// Space for a value that is made later, if at all. `std::optional` would clear all of it.
template <class T>
union Later {
  Later() {}
  T value;
};

inline Words splat(std::uint32_t value) { return Words{} + value; }
inline Words lane_numbers() {
  return []<std::uint32_t... Lane>(std::integer_sequence<std::uint32_t, Lane...>) {
    return Words{Lane...};
  }(std::make_integer_sequence<std::uint32_t, lanes>());
}

inline Mask mask(Bits bits) { return (splat(bits) >> lane_numbers() & 1) != 0; }

/// Calls `visit` with each lane's number as a constant.
template <class Visit>
void for_each_lane(Visit visit) {
  [&]<std::size_t... Lane>(std::index_sequence<Lane...>) {
    (visit(std::integral_constant<std::size_t, Lane>()), ...);
  }(std::make_index_sequence<lanes>());
}

template <class Visit>
void for_each_lane(Bits bits, Visit visit) {
  for (; bits != 0; bits &= bits - 1) visit(static_cast<std::size_t>(std::countr_zero(bits)));
}

/// Makes each use of an array load from it. Left alone, the compiler would copy all sixteen values
/// to registers that it does not have, and so to the stack.
template <class T>
T* in_memory(T* array) {
  if constexpr (lanes > 1) asm volatile("" : "+r"(array));
  return array;
}

inline const std::uint8_t* bytes_at(const void* base, std::ptrdiff_t offset) {
  return static_cast<const std::uint8_t*>(base) + offset;
}

/// Stores a vector that will be read lane by lane.
inline void store_lanes(void* to, const Words& words) {
#if defined(__AVX512F__)
  // Intel's cores forward no load from the upper half of a 64-byte store.
  auto* const halves = static_cast<__m256i_u*>(to);
  const auto low = __builtin_shufflevector(words, words, 0, 1, 2, 3, 4, 5, 6, 7);
  asm("vmovups %2, %0; vextracti32x8 $1, %3, %1"
      : "=m"(halves[0]), "=m"(halves[1])
      : "v"(low), "v"(words));
#else
  std::memcpy(to, &words, sizeof words);
  // Through memory, a lane costs one load. The compiler would extract each, at twice the price.
  if constexpr (lanes > 1) asm("" : "+m"(*static_cast<std::uint8_t (*)[sizeof words]>(to)));
#endif
}

inline PerLane<std::uint32_t> spread(const Words& words) {
  PerLane<std::uint32_t> out;
  store_lanes(out.data(), words);
  return out;
}

/// For values below 256.
inline PerLane<std::uint8_t> narrow(const Words& words) {
#if defined(__AVX512F__)
  // g++ 12 builds the result of `__builtin_convertvector` octet by octet here.
  return std::bit_cast<PerLane<std::uint8_t>>(
      _mm512_maskz_cvtepi32_epi8(all_lanes, std::bit_cast<__m512i>(words)));
#elif defined(__AVX2__)
  const auto all = std::bit_cast<__m256i>(words);
  const __m128i halves =
      _mm_packus_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1));
  return std::bit_cast<PerLane<std::uint8_t>>(_mm_cvtsi128_si64(_mm_packus_epi16(halves, halves)));
#else
  return {static_cast<std::uint8_t>(words[0])};
#endif
}

#if defined(__AVX2__)

/// The vector whose lane `i` is lane `From(i)` of `one` followed by `other`.
template <auto From>
Words shuffle(const Words& one, const Words& other) {
  return [&]<std::size_t... Lane>(std::index_sequence<Lane...>) {
    return __builtin_shufflevector(one, other, From(Lane)...);
  }(std::make_index_sequence<lanes>());
}

inline Words swap_bytes(const Words& words) {
  using Octets = std::uint8_t __attribute__((vector_size(sizeof words)));
  return [&]<std::size_t... Octet>(std::index_sequence<Octet...>) {
    const auto octets = std::bit_cast<Octets>(words);
    return std::bit_cast<Words>(__builtin_shufflevector(octets, octets, (Octet ^ 3)...));
  }(std::make_index_sequence<sizeof words>());
}

template <std::size_t Half>
constexpr std::size_t widened(std::size_t lane) {
  return lane % 2 != 0 ? lanes + lane : (Half * lanes + lane) / 2;
}

/// Stores the address of one element of `table` for each lane.
template <class T>
void point_at(const T* table, const Words& index, const T** out) {
  using Addresses = std::uint64_t __attribute__((vector_size(sizeof index)));
  const auto add = [&](const Words& offsets) {
    return std::bit_cast<Words>(std::bit_cast<Addresses>(offsets) +
                                std::bit_cast<std::uint64_t>(table));
  };
  const Words offsets = index * std::uint32_t{sizeof(T)};
  store_lanes(static_cast<void*>(out), add(shuffle<widened<0>>(offsets, Words{})));
  store_lanes(static_cast<void*>(out + lanes / 2), add(shuffle<widened<1>>(offsets, Words{})));
}

/// Copies a pointer for each lane, but puts `other` where a lane has no bit.
template <class T>
void keep_or_replace(T* const* from, Bits kept, T* other, T** out) {
  using Addresses = std::uint64_t __attribute__((vector_size(sizeof(Words))));
  const auto lane = std::bit_cast<Addresses>(shuffle<widened<0>>(lane_numbers(), Words{}));
  for (const std::size_t first : {std::size_t{0}, lanes / 2}) {
    const auto given =
        net::load_raw<Addresses>(bytes_at(static_cast<const void*>(from + first), 0));
    const Addresses chosen = ((Addresses{} + (kept >> first)) >> lane & 1) != 0
                                 ? given
                                 : Addresses{} + std::bit_cast<std::uint64_t>(other);
    store_lanes(static_cast<void*>(out + first), std::bit_cast<Words>(chosen));
  }
}

/// The inverse of `point_at`, in bytes.
template <class T>
Words distances(const T* const* elements, const T* table) {
  const auto halves =
      net::load_raw<std::array<Words, 2>>(bytes_at(static_cast<const void*>(elements), 0));
  return shuffle<[](std::size_t lane) { return 2 * lane; }>(halves[0], halves[1]) -
         static_cast<std::uint32_t>(std::bit_cast<std::uintptr_t>(table));
}

/// The elements of a table, which may be read for two bytes past its end.
template <class T>
Words gather(const T* table, const Words& index) {
#if defined(__AVX512F__)
  const auto found = _mm512_mask_i32gather_epi32(__m512i{}, 0xffff, std::bit_cast<__m512i>(index),
                                                 table, sizeof(T));
#else
  const auto found = _mm256_i32gather_epi32(reinterpret_cast<const int*>(table),
                                            std::bit_cast<__m256i>(index), sizeof(T));
#endif
  return std::bit_cast<Words>(found) & std::uint32_t{std::numeric_limits<T>::max()};
}

inline std::uint32_t sum_lanes(const Words& words) {
  Words sum = words;
  [&]<std::size_t... Step>(std::index_sequence<Step...>) {
    ((sum += shuffle<[](std::size_t lane) { return lane ^ 1U << Step; }>(sum, sum)), ...);
  }(std::make_index_sequence<std::countr_zero(lanes)>());
  return sum[0];
}

inline Bits bits(const Mask& mask) {
#if defined(__AVX512F__)
  return _mm512_movepi32_mask(std::bit_cast<__m512i>(mask));
#else
  return _mm256_movemask_ps(std::bit_cast<__m256>(mask));
#endif
}

#else

inline Words swap_bytes(const Words& words) { return Words{std::byteswap(words[0])}; }

template <class T>
void point_at(const T* table, const Words& index, const T** out) {
  out[0] = table + index[0];
}

template <class T>
void keep_or_replace(T* const* from, Bits kept, T* other, T** out) {
  out[0] = kept != 0 ? from[0] : other;
}

template <class T>
Words distances(const T* const* elements, const T* table) {
  return Words{static_cast<std::uint32_t>((elements[0] - table) * sizeof(T))};
}

template <class T>
Words gather(const T* table, const Words& index) {
  return Words{table[index[0]]};
}

inline std::uint32_t sum_lanes(const Words& words) { return words[0]; }

inline Bits bits(const Mask& mask) { return mask[0] != 0 ? 1 : 0; }

#endif

/// Writes the pointers of some lanes one after another. `out` must have room for all lanes.
template <class T>
void compress(T* const* from, Bits which, T** out) {
#if defined(__AVX512F__)
  for (const std::size_t first : {0, 8}) {
    const auto half = static_cast<__mmask8>(which >> first);
    _mm512_storeu_si512(static_cast<void*>(out),
                        _mm512_maskz_compress_epi64(
                            half, _mm512_loadu_si512(static_cast<const void*>(from + first))));
    out += std::popcount(half);
  }
#else
  for_each_lane([&](std::size_t lane) {
    *out = from[lane];
    out += which >> lane & 1;
  });
#endif
}

/// Likewise. What follows them in the result means nothing.
inline Words compress(const Words& words, Bits which) {
#if defined(__AVX512F__)
  return std::bit_cast<Words>(_mm512_maskz_compress_epi32(which, std::bit_cast<__m512i>(words)));
#else
  // `which` is never empty, but g++ 14 cannot tell.
  const std::uint32_t first = spread(words)[std::countr_zero(which) % lanes];
  if ((which & ~bits(words == first)) == 0) return splat(first);
  PerLane<std::uint32_t> out{};
  std::size_t count = 0;
  for_each_lane(which, [&](std::size_t lane) { out[count++] = words[lane]; });
  return std::bit_cast<Words>(out);
#endif
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
