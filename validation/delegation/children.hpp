// The delegated children of a CA: who they are, what each is granted, and which keys are whose.
//
// Each has a file in `children/`, which is written under the CA's lock. The file changes first, and
// `refit_children` makes the certificates follow, so a command that is killed between is finished.
#pragma once

#include "validation/protocol/provisioning.hpp"
#include "validation/protocol/setup.hpp"
#include "validation/sign/ca.hpp"

namespace fourmap::validation::delegation {

inline constexpr std::string_view children_directory = "children";

struct Child {
  struct Key {
    std::string class_name;
    protocol::RequestedResources requested;
  };

  std::string handle;
  net::Bytes identity;
  Resources grant;
  std::map<std::string, Key> keys;  ///< By the file name of the certificate.

  static bool exists(const Path& ca, const std::string& handle);
  static Result<Child> read(const Path& ca, const std::string& handle);
  static Result<std::vector<Child>> read_all(const Path& ca);
  [[nodiscard]] Result<> write(const Path& ca) const;

  /// What is granted, is the issuer's, and is asked for.
  [[nodiscard]] Resources entitlement(const CaInstance& issuer,
                                      const protocol::RequestedResources& requested = {}) const;
};

/// Issues anew or revokes each certificate that differs from its entitlement, and does not commit.
/// Returns whether there was any.
Result<bool> refit_children(Ca& ca);

/// These three write the child's file and refit. The caller commits.
///
/// A child that is added again with the same identity keeps its keys. `service_uri` is where the
/// parent is served, without the child's handle.
Result<protocol::ParentResponse> add_child(Ca& ca, const protocol::SetupRequest& request,
                                           const Resources& grant, const std::string& service_uri);
Result<> set_grant(Ca& ca, const std::string& handle, const Resources& grant);
/// Commits the revocations before it deletes the file.
Result<> remove_child(Ca& ca, const std::string& handle);

/// What a CA's children call it.
std::string parent_handle(const Ca& ca);

}  // namespace fourmap::validation::delegation
