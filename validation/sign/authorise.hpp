// Signing and revoking in the terms of an address holder: bindings and route origins.
#pragma once

#include <set>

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

/// The payloads share one AS. Returns the names: one for each resource class that they are in.
Result<std::vector<std::string>> sign_roas(Ca& ca, const std::vector<net::Roa>& payloads,
                                           std::optional<net::UnixTime> lifetime);

/// After a delegated CA's certificates have changed: withdraws each binding and route origin that
/// it no longer holds, keeps the others of the same object, and signs again those that are back.
Result<> refit(Ca& ca);
/// What is withdrawn, such as `MOA 192.0.2.0/24 2001:db8::/40` or `ROA 192.0.2.0/24-24 AS64496`.
Result<std::set<std::string>> withdrawn_payloads(const Ca& ca);

}  // namespace fourmap::validation
