// Vectors with one 32-bit lane for each packet.
//
// `Words` is a number for each packet, and `+`, `&` or `>>` work on all of them at once. A
// comparison gives a `Mask`, and `mask ? a : b` picks lane by lane, so packets can differ without a
// branch. `bits` turns a mask into a plain integer with a bit for each lane, which `if` can test.
// `splat` puts one number in every lane, `spread` stores a vector as an array, and `gather` reads a
// table at each lane's index.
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

/// Not `__builtin_prefetch`: GCC deletes a function that does nothing else.
inline void fetch_early(const void* bytes) {
  asm volatile("prefetcht0 %0" ::"m"(*static_cast<const std::uint8_t*>(bytes)));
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

/// Stores each lane's pointer, moved on by that lane's number of bytes.
inline void advance(std::uint8_t* const* from, const Words& bytes, std::uint8_t** out) {
  using Addresses = std::uint64_t __attribute__((vector_size(sizeof bytes)));
  const auto add = [&](std::size_t first, const Words& offsets) {
    const auto given =
        net::load_raw<Addresses>(bytes_at(static_cast<const void*>(from + first), 0));
    store_lanes(static_cast<void*>(out + first),
                std::bit_cast<Words>(given + std::bit_cast<Addresses>(offsets)));
  };
  add(0, shuffle<widened<0>>(bytes, Words{}));
  add(lanes / 2, shuffle<widened<1>>(bytes, Words{}));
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

/// The elements of a table, which may be read for three bytes past its end.
template <class T>
Words gather(const T* table, const PerLane<std::uint32_t>& index) {
#if defined(__AVX512F__)
  const auto found = _mm512_mask_i32gather_epi32(
      __m512i{}, 0xffff, _mm512_loadu_si512(index.data()), table, sizeof(T));
#else
  // Not AVX2's own gather, which holds up all later instructions while a lane misses the cache.
  const auto one = [&](std::size_t lane) {
    return _mm256_broadcastd_epi32(_mm_loadu_si32(&table[index[lane]]));
  };
  const auto two = [&](std::size_t lane) {
    return _mm256_blend_epi32(one(lane), one(lane + 1), 0xaa);
  };
  const auto four = [&](std::size_t lane) {
    return _mm256_blend_epi32(two(lane), two(lane + 2), 0xcc);
  };
  const auto found = _mm256_blend_epi32(four(0), four(4), 0xf0);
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

inline void advance(std::uint8_t* const* from, const Words& bytes, std::uint8_t** out) {
  out[0] = from[0] + bytes[0];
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
Words gather(const T* table, const PerLane<std::uint32_t>& index) {
  return Words{table[index[0]]};
}

inline std::uint32_t sum_lanes(const Words& words) { return words[0]; }

inline Bits bits(const Mask& mask) { return mask[0] < 0 ? 1 : 0; }

#endif

template <class T>
Words gather(const T* table, const Words& index) {
#if defined(__AVX512F__)
  return gather(table, std::bit_cast<PerLane<std::uint32_t>>(index));
#else
  return gather(table, spread(index));
#endif
}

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
#elif defined(__AVX2__)
  // For each choice among four pointers, the halves of the chosen ones in order.
  alignas(32) static constexpr auto orders = [] {
    std::array<std::array<std::uint32_t, 8>, 16> all{};
    for (std::uint32_t chosen = 0; chosen < all.size(); ++chosen) {
      for (std::uint32_t half = 0, count = 0; half < 8; ++half) {
        if ((chosen >> half / 2 & 1) != 0) all[chosen][count++] = half;
      }
    }
    return all;
  }();
  const auto take = [&](std::size_t first, Bits chosen, T** to) {
    const auto four = _mm256_loadu_si256(reinterpret_cast<const __m256i_u*>(from + first));
    _mm256_storeu_si256(
        reinterpret_cast<__m256i_u*>(to),
        _mm256_permutevar8x32_epi32(
            four, _mm256_load_si256(reinterpret_cast<const __m256i*>(&orders[chosen]))));
  };
  take(0, which & 15, out);
  take(4, which >> 4, out + std::popcount(which & 15));
#else
  if (which != 0) out[0] = from[0];
#endif
}

/// Each lane by its own count. From 32 on the result is 0, as the CPU has it and C++ does not.
inline Words shift_left(const Words& words, const Words& counts) {
#if defined(__AVX512F__)
  return std::bit_cast<Words>(_mm512_maskz_sllv_epi32(all_lanes, std::bit_cast<__m512i>(words),
                                                      std::bit_cast<__m512i>(counts)));
#elif defined(__AVX2__)
  return std::bit_cast<Words>(
      _mm256_sllv_epi32(std::bit_cast<__m256i>(words), std::bit_cast<__m256i>(counts)));
#else
  return counts < 32 ? words << (counts & 31) : Words{};
#endif
}

inline Words shift_right(const Words& words, const Words& counts) {
#if defined(__AVX512F__)
  return std::bit_cast<Words>(_mm512_maskz_srlv_epi32(all_lanes, std::bit_cast<__m512i>(words),
                                                      std::bit_cast<__m512i>(counts)));
#elif defined(__AVX2__)
  return std::bit_cast<Words>(
      _mm256_srlv_epi32(std::bit_cast<__m256i>(words), std::bit_cast<__m256i>(counts)));
#else
  return counts < 32 ? words >> (counts & 31) : Words{};
#endif
}

/// The lanes in which a flag, which is one bit, is set.
inline Bits bits_with(const Words& words, std::uint32_t flag) {
  // `bits` looks only at the highest bit of each lane.
  return bits(std::bit_cast<Mask>(words << std::countl_zero(flag)));
}

/// For numbers below 2^31. AVX2 compares only signed numbers in one instruction.
inline Mask small(const Words& words) { return std::bit_cast<Mask>(words); }

}  // namespace fourmap::dataplane::FOURMAP_BUILD
