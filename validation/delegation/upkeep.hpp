// What keeps a CA of either kind alive, and what there is to know about its health.
#pragma once

#include "validation/delegation/children.hpp"

namespace fourmap::validation::delegation {

/// Renews what ends soon, and finishes a change of a child's grant. It issues manifests only if
/// that changed something or they have aged. Returns when they next will have.
Result<net::UnixTime> renew_if_due(const Path& ca);

struct CaStatus {
  struct Key {
    std::string class_name;  ///< Printable.
    std::string id;
    CaInstance::Role role = CaInstance::Role::current;
    std::optional<net::UnixTime> role_ends;
    std::optional<net::UnixTime> expires;  ///< None without a certificate.
    std::vector<std::string> resources;
  };

  std::string parent;  ///< The service URIs, of a delegated CA that has them.
  std::string publication_server;
  bool is_published = true;
  net::UnixTime next_update = 0;
  std::vector<Key> keys;
  std::vector<std::string> withdrawn;
  std::vector<Child> children;

  static Result<CaStatus> read(const Path& ca);
};

}  // namespace fourmap::validation::delegation
