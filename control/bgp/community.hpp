// Communities (RFC 1997) and large communities (RFC 8092), as the config and the API write them.
#pragma once

#include <absl/container/inlined_vector.h>

#include <vector>

#include "control/bgp/wire/attributes.hpp"
#include "net/result.hpp"

namespace fourmap::control::bgp {

/// `AS:VALUE`, or a well-known name.
struct Community {
  static constexpr std::uint32_t graceful_shutdown = 0xffff0000;  ///< RFC 8326
  static constexpr std::uint32_t blackhole = 0xffff029a;          ///< RFC 7999
  static constexpr std::uint32_t no_export = 0xffffff01;
  static constexpr std::uint32_t no_advertise = 0xffffff02;
  static constexpr std::uint32_t no_export_subconfed = 0xffffff03;

  std::uint32_t value = 0;

  static Result<Community> parse(std::string_view text);
  bool operator==(const Community&) const = default;
};

/// A community of either size, in which `*` may stand for any of the numbers.
class CommunityPattern {
 public:
  static Result<CommunityPattern> parse(std::string_view text);
  static CommunityPattern of(Community community);

  [[nodiscard]] bool is_large() const { return numbers_.size() == 3; }
  [[nodiscard]] bool is_exact() const;
  /// Of an exact one of ordinary size.
  [[nodiscard]] Community community() const { return {*numbers_[0] << 16 | *numbers_[1]}; }

  [[nodiscard]] bool found_in(const Attributes& attributes) const;
  void remove_from(Attributes& attributes) const;
  /// For an exact one. It is never listed twice.
  void add_to(Attributes& attributes) const;

  bool operator==(const CommunityPattern&) const = default;

 private:
  [[nodiscard]] Attribute attribute() const;
  [[nodiscard]] std::size_t size() const { return is_large() ? 12 : 4; }
  [[nodiscard]] bool matches(net::ByteView community) const;

  absl::InlinedVector<std::optional<std::uint32_t>, 3> numbers_;
};

}  // namespace fourmap::control::bgp
