// Manifests (RFC 9286): the list of what a CA publishes.
#pragma once

#include "validation/objects/signed_object.hpp"

namespace fourmap::validation {

struct Manifest {
  static constexpr std::string_view content_type = "1.2.840.113549.1.9.16.1.26";

  struct Entry {
    std::string name;
    Digest hash{};
  };

  LongNumber number{};
  net::UnixTime this_update = 0;
  net::UnixTime next_update = 0;
  std::vector<Entry> files;  ///< `parse` sorts them by name.

  static Result<Manifest> parse(const SignedObject& object);
  [[nodiscard]] net::Bytes content() const;
};

}  // namespace fourmap::validation
