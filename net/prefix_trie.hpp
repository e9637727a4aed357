// The part of a `PrefixMap` that holds IPv4 prefixes up to /24: a tree bitmap (Eatherton, Varghese
// and Dittia, 2004) with one node for each octet.
//
// A node has a bit for each prefix that ends within its octet, and the values of those that are
// present, in order. So no key is stored, a lookup misses the cache twice at most, and the prefixes
// that cover a block cost no more to find than the block itself.
#pragma once

#include <array>
#include <bit>
#include <memory>
#include <optional>
#include <vector>

#include "net/prefix.hpp"

namespace fourmap::net {

template <class Value>
class PrefixTrie {
 public:
  static constexpr unsigned longest = 24;

  [[nodiscard]] const Value* find(const Ipv4Prefix& prefix) const {
    const Node* node = &root_;
    const unsigned depth = depth_of(prefix);
    for (unsigned level = 0; level < depth && node != nullptr; ++level) {
      node = node->child(octet_of(prefix, level));
    }
    return node != nullptr ? node->find(slot_of(prefix, depth)) : nullptr;
  }

  std::pair<Value*, bool> try_emplace(const Ipv4Prefix& prefix) {
    Node* node = &root_;
    const unsigned depth = depth_of(prefix);
    for (unsigned level = 0; level < depth; ++level) node = &node->grow(octet_of(prefix, level));
    return node->try_emplace(slot_of(prefix, depth));
  }

  bool erase(const Ipv4Prefix& prefix) { return erase(root_, 0, prefix); }

  [[nodiscard]] std::optional<Ipv4Prefix> next(const std::optional<Ipv4Prefix>& after) const {
    return after ? first_after(root_, 0, *after) : first_from(root_, 0, 0, 0, 0);
  }

  /// Longest first, until `visit` returns true.
  template <class Visit>
  bool any_covering(const Ipv4Prefix& prefix, Visit& visit) const {
    std::array<const Node*, levels> path{&root_};
    unsigned depth = 0;
    while (depth + 1 < levels && prefix.length() > 8 * (depth + 1)) {
      const Node* child = path[depth]->child(octet_of(prefix, depth));
      if (child == nullptr) break;
      path[++depth] = child;
    }
    for (unsigned level = depth + 1; level-- > 0;) {
      if (path[level]->count == 0) continue;
      const unsigned octet = octet_of(prefix, level);
      // All nine lengths are tested without a branch, since few of them match.
      unsigned lengths = 0;
#pragma GCC unroll 9
      for (unsigned bits = 0; bits <= 8; ++bits) {
        lengths |= unsigned{path[level]->present.test(slots_of[octet][bits])} << bits;
      }
      lengths &= (2U << std::min(prefix.length() - 8 * level, 8U)) - 1;
      while (lengths != 0) {
        const unsigned bits = std::bit_width(lengths) - 1;
        lengths ^= 1U << bits;
        if (visit(Ipv4Prefix::containing(prefix.address(), 8 * level + bits),
                  *path[level]->find(slots_of[octet][bits]))) {
          return true;
        }
      }
    }
    return false;
  }

  /// In order, for the prefixes that `range` covers. `visit` must not add or erase any.
  template <class Visit>
  void scan_inside(const Ipv4Prefix& range, Visit& visit) const {
    const Node* node = &root_;
    const unsigned depth = depth_of(range);
    for (unsigned level = 0; level < depth && node != nullptr; ++level) {
      node = node->child(octet_of(range, level));
    }
    if (node == nullptr) return;
    const unsigned first = octet_of(range, depth);
    const unsigned end = first + (octets >> (range.length() - 8 * depth));
    const Part part{range.address().masked(8 * depth).value, slot_of(range, depth), first, end};
    if (depth == 0) return scan<0>(*node, part, visit);
    depth == 1 ? scan<1>(*node, part, visit) : scan<2>(*node, part, visit);
  }

  /// Without what the values own. It visits every node.
  [[nodiscard]] std::size_t memory_bytes() const { return root_.memory_bytes(); }

 private:
  static constexpr unsigned levels = longest / 8;
  static constexpr unsigned slots = 512;
  static constexpr unsigned octets = 256;

  template <unsigned Size>
  struct Bitmap {
    std::array<std::uint64_t, Size / 64> words{};

    [[nodiscard]] bool test(unsigned bit) const { return (words[bit / 64] >> bit % 64 & 1) != 0; }
    void flip(unsigned bit) { words[bit / 64] ^= std::uint64_t{1} << bit % 64; }
    [[nodiscard]] unsigned count_below(unsigned bit) const {
      unsigned sum = std::popcount(words[bit / 64] & ~(~std::uint64_t{0} << bit % 64));
      for (unsigned word = 0; word < bit / 64; ++word) sum += std::popcount(words[word]);
      return sum;
    }
    /// `Size` if there is none.
    [[nodiscard]] unsigned first_from(unsigned bit) const {
      for (; bit < Size; bit = (bit / 64 + 1) * 64) {
        if (const auto rest = words[bit / 64] >> bit % 64) return bit + std::countr_zero(rest);
      }
      return Size;
    }
  };

  /// Prefixes are numbered as a walk of the binary tree meets them, which is their order.
  static constexpr auto slots_of = [] {
    std::array<std::array<std::uint16_t, 9>, octets> table{};
    for (unsigned octet = 0; octet < octets; ++octet) {
      for (unsigned bits = 0; bits <= 8; ++bits) {
        const unsigned masked = octet & 0xff00U >> bits;
        table[octet][bits] = static_cast<std::uint16_t>(bits + 2 * masked - std::popcount(masked));
      }
    }
    return table;
  }();
  struct Ending {
    std::uint8_t octet;
    std::uint8_t bits;
  };
  static constexpr auto ending_of = [] {
    std::array<Ending, slots> table{};
    for (unsigned octet = octets; octet-- > 0;) {
      for (unsigned bits = 0; bits <= 8; ++bits) {
        table[slots_of[octet][bits]] = {std::uint8_t(octet), std::uint8_t(bits)};
      }
    }
    return table;
  }();

  struct Node;
  struct Children {
    Bitmap<octets> present;
    std::array<std::unique_ptr<Node>, octets> nodes;
  };

  /// Only the root is ever empty.
  struct Node {
    Node() = default;
    Node(const Node& other) : present(other.present), count(other.count), values(other.values) {
      for (unsigned octet = 0; other.children && octet < octets; ++octet) {
        if (const Node* each = other.child(octet)) grow(octet) = *each;
      }
    }
    Node(Node&&) noexcept = default;
    Node& operator=(const Node& other) {
      if (this != &other) *this = Node(other);
      return *this;
    }
    Node& operator=(Node&&) noexcept = default;
    ~Node() = default;

    [[nodiscard]] Node* child(unsigned octet) const {
      return children ? children->nodes[octet].get() : nullptr;
    }
    Node& grow(unsigned octet) {
      if (!children) children = std::make_unique<Children>();
      if (!children->nodes[octet]) {
        children->nodes[octet] = std::make_unique<Node>();
        children->present.flip(octet);
      }
      return *children->nodes[octet];
    }
    void prune(unsigned octet) {
      children->nodes[octet].reset();
      children->present.flip(octet);
      if (children->present.first_from(0) == octets) children.reset();
    }

    [[nodiscard]] const Value* find(unsigned slot) const {
      if (!present.test(slot)) return nullptr;
      if constexpr (is_set) {
        return &values;
      } else {
        return &values[present.count_below(slot)];
      }
    }
    std::pair<Value*, bool> try_emplace(unsigned slot) {
      const bool added = !present.test(slot);
      if (added) {
        if constexpr (!is_set) {
          // Doubling would leave a third of a full table's memory unused.
          if (count == values.capacity()) values.reserve(count + count / 4 + 8);
          values.emplace(values.begin() + present.count_below(slot));
        }
        present.flip(slot);
        ++count;
      }
      return {const_cast<Value*>(find(slot)), added};
    }
    bool erase(unsigned slot) {
      if (!present.test(slot)) return false;
      if constexpr (!is_set) values.erase(values.begin() + present.count_below(slot));
      present.flip(slot);
      --count;
      return true;
    }

    /// Asks for the first values of the next child, and for the child after that.
    void prefetch_after(unsigned octet) const {
      const unsigned next = children->present.first_from(octet + 1);
      if (next == octets) return;
      if (const Node* later = child(children->present.first_from(next + 1) % octets)) {
        __builtin_prefetch(later);
        __builtin_prefetch(&later->children);
      }
      if constexpr (!is_set) {
        const std::vector<Value>& wanted = child(next)->values;
        constexpr std::size_t per_line = std::max<std::size_t>(64 / sizeof(Value), 1);
        for (std::size_t i = 0; i < std::min(wanted.size(), 16 * per_line); i += per_line) {
          __builtin_prefetch(&wanted[i]);
        }
      }
    }

    [[nodiscard]] std::size_t memory_bytes() const {
      std::size_t bytes = sizeof(Node) + (children ? sizeof(Children) : 0);
      if constexpr (!is_set) bytes += values.capacity() * sizeof(Value);
      for (unsigned octet = 0; children && octet < octets; ++octet) {
        if (const Node* each = child(octet)) bytes += each->memory_bytes();
      }
      return bytes;
    }

    static constexpr bool is_set = std::is_empty_v<Value>;
    Bitmap<slots> present;
    unsigned count = 0;
    std::conditional_t<is_set, Value, std::vector<Value>> values;
    std::unique_ptr<Children> children;
  };

  static unsigned depth_of(const Ipv4Prefix& prefix) {
    return prefix.length() == 0 ? 0 : (prefix.length() - 1) / 8;
  }
  static unsigned octet_of(const Ipv4Prefix& prefix, unsigned level) {
    return prefix.address().value >> (24 - 8 * level) & 0xff;
  }
  static unsigned slot_of(const Ipv4Prefix& prefix, unsigned level) {
    return slots_of[octet_of(prefix, level)][std::min(prefix.length() - 8 * level, 8U)];
  }

  static bool erase(Node& node, unsigned level, const Ipv4Prefix& prefix) {
    if (level == depth_of(prefix)) return node.erase(slot_of(prefix, level));
    Node* const child = node.child(octet_of(prefix, level));
    if (child == nullptr || !erase(*child, level + 1, prefix)) return false;
    if (child->count == 0 && !child->children) node.prune(octet_of(prefix, level));
    return true;
  }

  /// Some of a node's prefixes and children.
  struct Part {
    std::uint32_t address = 0;  ///< Of the node.
    unsigned first_slot = 0;
    unsigned first_octet = 0;
    unsigned end_octet = octets;
  };

  template <unsigned Level, class Visit>
  static void scan(const Node& node, const Part& part, Visit& visit) {
    constexpr unsigned shift = 24 - 8 * Level;
    [[maybe_unused]] unsigned octet = part.first_octet;
    const auto scan_children_before = [&]([[maybe_unused]] unsigned end) {
      if constexpr (Level + 1 < levels) {
        while (node.children && (octet = node.children->present.first_from(octet)) < end) {
          node.prefetch_after(octet);
          scan<Level + 1>(*node.child(octet), {part.address | octet << shift}, visit);
          ++octet;
        }
      }
    };
    const unsigned end_slot =
        part.end_octet == octets ? slots : slots_of[part.end_octet - 1][8] + 1;
    unsigned slot = node.present.first_from(part.first_slot);
    const Value* value = slot < end_slot ? node.find(slot) : nullptr;
    for (; slot < end_slot; slot = node.present.first_from(slot + 1)) {
      const Ending ending = ending_of[slot];
      scan_children_before(ending.octet);
      visit(Ipv4Prefix::containing({part.address | std::uint32_t{ending.octet} << shift},
                                   8 * Level + ending.bits),
            *value);
      if constexpr (!Node::is_set) ++value;
    }
    scan_children_before(part.end_octet);
  }

  /// The first among the node's prefixes from `slot` on, and its children from `octet` on.
  static std::optional<Ipv4Prefix> first_from(const Node& node, unsigned level,
                                              std::uint32_t address, unsigned slot,
                                              unsigned octet) {
    const unsigned shift = 24 - 8 * level;
    slot = node.present.first_from(slot);
    octet = node.children ? node.children->present.first_from(octet) : octets;
    if (slot != slots && ending_of[slot].octet <= octet) {
      return Ipv4Prefix::containing({address | std::uint32_t{ending_of[slot].octet} << shift},
                                    8 * level + ending_of[slot].bits);
    }
    if (octet == octets) return std::nullopt;
    return first_from(*node.child(octet), level + 1, address | octet << shift, 0, 0);
  }

  static std::optional<Ipv4Prefix> first_after(const Node& node, unsigned level,
                                               const Ipv4Prefix& after) {
    unsigned octet = octet_of(after, level);
    if (after.length() > 8 * (level + 1)) {
      if (const Node* child = node.child(octet++)) {
        if (const auto found = first_after(*child, level + 1, after)) return found;
      }
    }
    return first_from(node, level, after.address().masked(8 * level).value,
                      slot_of(after, level) + 1, octet);
  }

  Node root_;
};

}  // namespace fourmap::net
