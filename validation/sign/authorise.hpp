// Signing and revoking in the terms of an address holder: bindings and route origins.
#pragma once

#include "net/provisional.hpp"
#include "validation/objects/moa.hpp"
#include "validation/sign/ca.hpp"

namespace fourmap::validation {

struct MoaOptions {
  std::optional<net::UnixTime> lifetime;
  std::string content_type{net::provisional::moa_content_type};
  /// Lists the mapping prefix in the EE certificate too; the CA must hold it then.
  bool with_mapping_prefix = false;
};

/// Signs a MOA for each mapping prefix, or several for very many blocks, and returns their names.
/// One with just the same bindings is replaced, so that a list can be signed again and again.
Result<std::vector<std::string>> sign_moas(Ca& ca, std::vector<net::Binding> bindings,
                                           const MoaOptions& options);

/// Bindings, by either of their halves or by both.
struct Selection {
  std::optional<net::MappingPrefix> mapping_prefix;
  std::vector<net::Ipv4Prefix> blocks;
};

/// Revokes each MOA with a selected binding, and signs its other bindings anew. Returns how many
/// bindings are gone. Fails if a block that was asked for is in no MOA.
Result<std::size_t> revoke_bindings(Ca& ca, Selection selection);

/// The payloads share one AS. Returns the name.
Result<std::string> sign_roa(Ca& ca, std::vector<net::Roa> payloads,
                             std::optional<net::UnixTime> lifetime);

}  // namespace fourmap::validation
