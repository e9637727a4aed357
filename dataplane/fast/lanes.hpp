// Vectors with one 32-bit lane for each packet, and the moves between them and the packets.
//
// The fast path is compiled once for each kind of CPU, in a namespace of its own. This is the only
// file that knows which.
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
/// Four neighbouring words of each packet.
using Quad = std::array<Words, 4>;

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

/// Through memory, a lane costs one load. The compiler would extract each, at twice the price.
inline void spread(const Words& words, PerLane<std::uint32_t>& out) {
#if defined(__AVX512F__)
  // Intel's cores forward no load from the upper half of a 64-byte store.
  asm("vmovdqu32 %t2, %0; vextracti32x8 $1, %2, %1"
      : "=m"(*reinterpret_cast<__m256i_u*>(&out[0])), "=m"(*reinterpret_cast<__m256i_u*>(&out[8]))
      : "v"(words));
#else
  out = std::bit_cast<PerLane<std::uint32_t>>(words);
  asm("" : "+m"(out));
#endif
}

inline PerLane<std::uint32_t> spread(const Words& words) {
  PerLane<std::uint32_t> out;
  spread(words, out);
  return out;
}

/// Makes each use of an array load from it. Left alone, the compiler would copy all sixteen values
/// to registers that it does not have, and so to the stack.
template <class T>
const PerLane<T>& in_memory(const PerLane<T>& array) {
  const PerLane<T>* opaque = &array;
  if constexpr (lanes > 1) asm volatile("" : "+r"(opaque));
  return *opaque;
}

template <class Visit>
void for_each_lane(Visit visit) {
#pragma GCC unroll 16
  for (std::size_t lane = 0; lane < lanes; ++lane) visit(lane);
}

template <class Visit>
void for_each_lane(Bits bits, Visit visit) {
  for (; bits != 0; bits &= bits - 1) visit(static_cast<std::size_t>(std::countr_zero(bits)));
}

template <class Visit>
void for_most_lanes(Bits bits, Visit visit) {
  bits == all_lanes ? for_each_lane(visit) : for_each_lane(bits, visit);
}

/// Stores the address of one element of `table` for each lane.
template <class T>
void point_at(const T* table, const Words& index, const T** out) {
#if defined(__AVX2__)
  using Wide = std::uint64_t __attribute__((vector_size(4 * lanes)));
  const auto half = [&]<std::size_t... Lane>(std::size_t first, std::index_sequence<Lane...>) {
    const Words offsets = index * std::uint32_t{sizeof(T)};
    const auto wide = first == 0 ? __builtin_shufflevector(offsets, Words{}, (Lane % 2 ? lanes + Lane : Lane / 2)...)
                                 : __builtin_shufflevector(offsets, Words{}, (Lane % 2 ? lanes + Lane : lanes / 2 + Lane / 2)...);
    spread(std::bit_cast<Words>(std::bit_cast<Wide>(wide) + std::bit_cast<std::uint64_t>(table)),
           *reinterpret_cast<PerLane<std::uint32_t>*>(out + first));
  };
  half(0, std::make_index_sequence<lanes>());
  half(lanes / 2, std::make_index_sequence<lanes>());
  asm("" ::: "memory");
#else
  out[0] = table + index[0];
#endif
}

inline const std::uint8_t* bytes_at(const void* base, std::ptrdiff_t offset) {
  return static_cast<const std::uint8_t*>(base) + offset;
}

#if defined(__AVX2__)

using Quarter = std::uint32_t __attribute__((vector_size(16)));
using Octets = std::uint8_t __attribute__((vector_size(4 * lanes)));

/// Of each four lanes in two vectors, the first or last two, in turn by `Width` lanes.
template <std::size_t Width, std::size_t Half, std::size_t... Lane>
Words interleave(const Words& one, const Words& other, std::index_sequence<Lane...> /*lanes*/) {
  return __builtin_shufflevector(
      one, other,
      (Lane / 4 * 4 + Half * 2 + (Width == 1 ? Lane / 2 : Lane) % 2 + Lane / Width % 2 * lanes)...);
}

/// Transposes each block of four lanes by four vectors.
inline Quad transpose(const Quad& in) {
  constexpr auto each = std::make_index_sequence<lanes>();
  const Quad pairs{interleave<1, 0>(in[0], in[1], each), interleave<1, 1>(in[0], in[1], each),
                   interleave<1, 0>(in[2], in[3], each), interleave<1, 1>(in[2], in[3], each)};
  return {interleave<2, 0>(pairs[0], pairs[2], each), interleave<2, 1>(pairs[0], pairs[2], each),
          interleave<2, 0>(pairs[1], pairs[3], each), interleave<2, 1>(pairs[1], pairs[3], each)};
}

inline Words swap_bytes(const Words& words) {
  return [&]<std::size_t... Octet>(std::index_sequence<Octet...>) {
    const auto octets = std::bit_cast<Octets>(words);
    return std::bit_cast<Words>(__builtin_shufflevector(octets, octets, (Octet ^ 3)...));
  }(std::make_index_sequence<4 * lanes>());
}

/// Sixteen bytes from `offset` behind each pointer, as they lie in memory.
template <class Pointer>
Quad load_raw(const PerLane<Pointer>& pointers, std::ptrdiff_t offset) {
  const auto& from = in_memory(pointers);
  const auto part = [&](std::size_t lane) {
    return std::bit_cast<__m128i>(net::load_raw<Quarter>(bytes_at(from[lane], offset)));
  };
  const auto row = [&](std::size_t first) {
#if defined(__AVX512F__)
    __m512i parts = _mm512_maskz_broadcast_i32x4(0xffff, part(first));
    parts = _mm512_mask_broadcast_i32x4(parts, 0x00f0, part(first + 4));
    parts = _mm512_mask_broadcast_i32x4(parts, 0x0f00, part(first + 8));
    return std::bit_cast<Words>(_mm512_mask_broadcast_i32x4(parts, 0xf000, part(first + 12)));
#else
    return std::bit_cast<Words>(_mm256_set_m128i(part(first + 4), part(first)));
#endif
  };
  return transpose({row(0), row(1), row(2), row(3)});
}

inline void store_raw(const PerLane<std::uint8_t*>& pointers, std::ptrdiff_t offset,
                      const Quad& quad) {
  const auto& to = in_memory(pointers);
  const Quad rows = transpose(quad);
  [&]<std::size_t... Lane>(std::index_sequence<Lane...>) {
    (net::store_raw<Quarter>(
         to[Lane] + offset,
         __builtin_shufflevector(rows[Lane % 4], rows[Lane % 4], Lane / 4 * 4, Lane / 4 * 4 + 1,
                                 Lane / 4 * 4 + 2, Lane / 4 * 4 + 3)),
     ...);
  }(std::make_index_sequence<lanes>());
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

inline Bits bits(const Mask& mask) {
#if defined(__AVX512F__)
  return _mm512_movepi32_mask(std::bit_cast<__m512i>(mask));
#else
  return _mm256_movemask_ps(std::bit_cast<__m256>(mask));
#endif
}

#else

inline Words swap_bytes(const Words& words) { return Words{std::byteswap(words[0])}; }

template <class Pointer>
Quad load_raw(const PerLane<Pointer>& from, std::ptrdiff_t offset) {
  const auto word = [&](int index) {
    return net::load_raw<Words>(bytes_at(from[0], offset + 4 * index));
  };
  return {word(0), word(1), word(2), word(3)};
}

inline void store_raw(const PerLane<std::uint8_t*>& to, std::ptrdiff_t offset, const Quad& quad) {
#pragma GCC unroll 4
  for (std::size_t i = 0; i < quad.size(); ++i) net::store_raw(to[0] + offset + 4 * i, quad[i]);
}

template <class T>
Words gather(const T* table, const Words& index) {
  return Words{table[index[0]]};
}

inline Bits bits(const Mask& mask) { return mask[0] != 0 ? 1 : 0; }

#endif

inline Quad swap_bytes(const Quad& quad) {
  return {swap_bytes(quad[0]), swap_bytes(quad[1]), swap_bytes(quad[2]), swap_bytes(quad[3])};
}

/// Four big-endian words of each packet.
inline Quad load(const PerLane<std::uint8_t*>& from, std::ptrdiff_t offset) {
  return swap_bytes(load_raw(from, offset));
}

inline void store(const PerLane<std::uint8_t*>& to, std::ptrdiff_t offset, const Quad& quad) {
  store_raw(to, offset, swap_bytes(quad));
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
