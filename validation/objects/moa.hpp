// Mapping origin authorisations: the IPv4 blocks that a mapping prefix may serve.
#pragma once

#include "validation/objects/signed_object.hpp"

namespace fourmap::validation {

struct Moa {
  struct Mapping {
    net::MappingPrefix mapping_prefix;
    std::vector<net::Ipv4Prefix> blocks;
  };

  std::vector<Mapping> mappings;

  /// Checks too that the EE certificate holds the blocks.
  static Result<Moa> parse(const SignedObject& object, std::string_view content_type);
  static Result<Moa> parse_content(net::ByteView der);
  /// In the order given.
  [[nodiscard]] net::Bytes content() const;

  /// Whether the blocks are sorted and without duplicates, as the profile proposes.
  [[nodiscard]] bool is_canonical() const;
  /// What the EE certificate must hold.
  [[nodiscard]] Resources resources(bool with_mapping_prefixes) const;
};

}  // namespace fourmap::validation
