// The moves between packets and vectors. A packet has its words side by side, as a row. A vector
// has one word of each packet, as a column:
//
//     packet 0:  a0 b0 c0 d0                   vector a:  a0 a1 a2 a3
//     packet 1:  a1 b1 c1 d1      load ->      vector b:  b0 b1 b2 b3
//     packet 2:  a2 b2 c2 d2     <- Piece      vector c:  c0 c1 c2 c3
//     packet 3:  a3 b3 c3 d3                   vector d:  d0 d1 d2 d3
//
// So each packet is read with one load of four words, and eight shuffles turn the rows into
// columns. The way back is the same.
#pragma once

#include <tuple>

#include "dataplane/fast/lanes.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// Neighbouring words of each packet.
template <std::size_t Count>
using Columns = std::array<Words, Count>;
using Quad = Columns<4>;

template <std::size_t First, std::size_t Count>
Quad quad_of(const Columns<Count>& all) {
  return {all[First], all[First + 1], all[First + 2], all[First + 3]};
}

inline Columns<8> join(const Quad& low, const Quad& high) {
  return {low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]};
}

template <std::size_t Count>
Columns<Count> swap_bytes(const Columns<Count>& all) {
  return std::apply([](const auto&... each) { return std::array{swap_bytes(each)...}; }, all);
}

#if defined(__AVX2__)

/// Of each four lanes in two vectors, the first or last two, in turn by `Width` lanes.
template <std::size_t Width, std::size_t Half>
constexpr std::size_t interleaved(std::size_t lane) {
  return lane / 4 * 4 + Half * 2 + (Width == 1 ? lane / 2 : lane) % 2 + lane / Width % 2 * lanes;
}

/// Transposes each block of four lanes by four vectors.
inline Quad transpose(const Quad& in) {
  const Quad pairs{
      shuffle<interleaved<1, 0>>(in[0], in[1]), shuffle<interleaved<1, 1>>(in[0], in[1]),
      shuffle<interleaved<1, 0>>(in[2], in[3]), shuffle<interleaved<1, 1>>(in[2], in[3])};
  return {shuffle<interleaved<2, 0>>(pairs[0], pairs[2]),
          shuffle<interleaved<2, 1>>(pairs[0], pairs[2]),
          shuffle<interleaved<2, 0>>(pairs[1], pairs[3]),
          shuffle<interleaved<2, 1>>(pairs[1], pairs[3])};
}

/// Four words from where `address` says for each lane.
inline Quad load_quad(auto address) {
  const auto part = [&](std::size_t lane) {
    return _mm_loadu_si128(reinterpret_cast<const __m128i_u*>(address(lane)));
  };
  const auto row = [&](std::size_t first) {
#if defined(__AVX512F__)
    __m512i parts = _mm512_castsi128_si512(part(first));
    parts = _mm512_inserti32x4(parts, part(first + 4), 1);
    parts = _mm512_inserti32x4(parts, part(first + 8), 2);
    return std::bit_cast<Words>(_mm512_inserti32x4(parts, part(first + 12), 3));
#else
    return std::bit_cast<Words>(_mm256_set_m128i(part(first + 4), part(first)));
#endif
  };
  return transpose({row(0), row(1), row(2), row(3)});
}

/// Four words of each packet, ready to be stored.
class QuadRows {
 public:
  explicit QuadRows(const Quad& quad) : rows_(transpose(quad)) {}

  template <std::size_t Lane>
  void store(std::uint8_t* at) const {
    const Words& row = rows_[Lane % 4];
    if constexpr (Lane < 4) {
      net::store_raw(at, __builtin_shufflevector(row, row, 0, 1, 2, 3));
    } else {
      // The compiler would shuffle and then store, where one instruction does both.
      auto& to = *reinterpret_cast<__m128i_u*>(at);
#if defined(__AVX512F__)
      asm("vextracti32x4 %2, %1, %0" : "=m"(to) : "v"(row), "n"(Lane / 4));
#else
      asm("vextracti128 $1, %1, %0" : "=m"(to) : "x"(row));
#endif
    }
  }

 private:
  Quad rows_;
};

#else

inline Quad load_quad(auto address) { return net::load_raw<Quad>(address(0)); }

class QuadRows {
 public:
  explicit QuadRows(const Quad& quad) : quad_(quad) {}

  template <std::size_t Lane>
  void store(std::uint8_t* at) const {
#pragma GCC unroll 4
    for (std::size_t i = 0; i < quad_.size(); ++i) net::store_raw(at + 4 * i, quad_[i]);
  }

 private:
  Quad quad_;
};

#endif

#if defined(__AVX512F__)

// A row holds eight words of two packets: those of lanes `n` and `n + 4`.

/// Of two vectors, every other block of four lanes.
template <std::size_t Odd>
constexpr std::size_t dealt(std::size_t lane) {
  return (lane / 4 * 2 + Odd) * 4 + lane % 4;
}

/// The inverse: blocks of four lanes from one half of two vectors, in turn.
template <std::size_t Half>
constexpr std::size_t merged(std::size_t lane) {
  return lane / 4 % 2 * lanes + Half * 8 + lane / 8 * 4 + lane % 4;
}

inline Columns<8> load_eight(auto address) {
  const auto part = [&](std::size_t lane) {
    return _mm256_loadu_si256(reinterpret_cast<const __m256i_u*>(address(lane)));
  };
  const auto row = [&](std::size_t lane) {
    const __m512i first = _mm512_castsi256_si512(part(lane));
    return std::bit_cast<Words>(_mm512_inserti32x8(first, part(lane + 4), 1));
  };
  const Quad early = transpose({row(0), row(1), row(2), row(3)});
  const Quad late = transpose({row(8), row(9), row(10), row(11)});
  return [&]<std::size_t... Word>(std::index_sequence<Word...>) {
    return Columns<8>{shuffle<dealt<Word / 4>>(early[Word % 4], late[Word % 4])...};
  }(std::make_index_sequence<8>());
}

class EightRows {
 public:
  explicit EightRows(const Columns<8>& words) : rows_{half<0>(words), half<1>(words)} {}

  template <std::size_t Lane>
  void store(std::uint8_t* at) const {
    const Words& row = rows_[Lane / 8][Lane % 4];
    if constexpr (Lane % 8 < 4) {
      net::store_raw(at, __builtin_shufflevector(row, row, 0, 1, 2, 3, 4, 5, 6, 7));
    } else {
      asm("vextracti32x8 $1, %1, %0" : "=m"(*reinterpret_cast<__m256i_u*>(at)) : "v"(row));
    }
  }

 private:
  template <std::size_t Half>
  static Quad half(const Columns<8>& words) {
    const auto both = [&](std::size_t i) { return shuffle<merged<Half>>(words[i], words[i + 4]); };
    return transpose({both(0), both(1), both(2), both(3)});
  }

  std::array<Quad, 2> rows_;
};

#else

inline Columns<8> load_eight(auto address) {
  PerLane<const std::uint8_t*> at;
  const Quad low = load_quad([&](std::size_t lane) { return at[lane] = address(lane); });
  return join(low, load_quad([&](std::size_t lane) { return at[lane] + 16; }));
}

#if defined(__AVX2__)

/// A store that is not aligned takes as long for 32 bytes as for 16.
class EightRows {
 public:
  explicit EightRows(const Columns<8>& words)
      : low_(transpose(quad_of<0>(words))), high_(transpose(quad_of<4>(words))) {}

  template <std::size_t Lane>
  void store(std::uint8_t* at) const {
    constexpr auto half = [](std::size_t lane) {
      return Lane / 4 * 4 + lane / 4 * lanes + lane % 4;
    };
    net::store_raw(at, shuffle<half>(low_[Lane % 4], high_[Lane % 4]));
  }

 private:
  Quad low_, high_;
};

#else

class EightRows {
 public:
  explicit EightRows(const Columns<8>& words) : low_(quad_of<0>(words)), high_(quad_of<4>(words)) {}

  template <std::size_t Lane>
  void store(std::uint8_t* at) const {
    low_.store<Lane>(at);
    high_.store<Lane>(at + 16);
  }

 private:
  QuadRows low_, high_;
};

#endif

#endif

/// Big-endian words from `offset` behind each pointer.
template <std::size_t Count = 4>
Columns<Count> load(const PerLane<std::uint8_t*>& pointers, std::ptrdiff_t offset) {
  const auto address = [from = in_memory(pointers.data()), offset](std::size_t lane) {
    return from[lane] + offset;
  };
  if constexpr (Count == 4) {
    return swap_bytes(load_quad(address));
  } else {
    return swap_bytes(load_eight(address));
  }
}

/// Big-endian words to store at `offset` behind a pointer for each lane.
template <std::size_t Count>
struct Piece {
  Piece(std::ptrdiff_t at, const Columns<Count>& words) : offset(at), rows(swap_bytes(words)) {}

  std::ptrdiff_t offset;
  std::conditional_t<Count == 4, QuadRows, EightRows> rows;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
