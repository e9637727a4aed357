// Mapping origin authorisations: the IPv4 blocks that a mapping prefix may serve.
#pragma once

#include "validation/objects/signed_object.hpp"

namespace fourmap::validation {

struct Moa {
  struct Mapping {
    net::MappingPrefix mapping_prefix;
    std::vector<net::Ipv4Prefix> blocks;
  };

  /// RPSTIR2's has a version without a tag, and one mapping in place of a list.
  enum class Shape : std::uint8_t { profile, rpstir2 };

  std::vector<Mapping> mappings;
  Shape shape = Shape::profile;

  /// Checks too that the EE certificate holds the blocks.
  static Result<Moa> parse(const SignedObject& object, std::string_view content_type,
                           bool accept_rpstir2 = false);
  static Result<Moa> parse_content(net::ByteView der, bool accept_rpstir2 = false);
  /// In the order given, and always in the profile's shape.
  [[nodiscard]] net::Bytes content() const;

  /// Whether the blocks are sorted and without duplicates, as the profile proposes.
  [[nodiscard]] bool is_canonical() const;
  /// What the EE certificate must hold.
  [[nodiscard]] Resources resources(bool with_mapping_prefixes) const;
};

}  // namespace fourmap::validation
