// Making a delegated CA follow what its parent says. These change it in memory, and ask nobody.
#pragma once

#include <functional>

#include "validation/protocol/provisioning.hpp"
#include "validation/protocol/setup.hpp"
#include "validation/sign/ca.hpp"

namespace fourmap::validation::delegation {

/// Opens the CA for `change`. If that returns true, its objects and its children's certificates are
/// refitted to what it now holds, all is committed in one step, and withdrawals are logged.
Result<> change_certificates(const Path& ca, const std::function<Result<bool>(Ca&)>& change);

/// Makes a key for each new class, drops those of classes that are gone, and takes over the
/// certificates that are listed. Returns whether anything changed.
Result<bool> follow_classes(Ca& ca, const std::vector<protocol::ResourceClass>& classes,
                            const protocol::RepositoryResponse& repository);
/// The last of that, for one class.
Result<bool> take_certificates(Ca& ca, const protocol::ResourceClass& given);
/// What it has signed is kept as withdrawn. Its children lose their certificates.
Result<bool> drop_instances(Ca& ca, const std::function<bool(const CaInstance&)>& which);

/// Whether to ask for a certificate: it has none, or other resources, or could last much longer.
bool needs_certificate(const CaInstance& instance, const protocol::ResourceClass& given);

/// Issues the certificates of `from`'s children anew under `to`, and revokes the old ones.
Result<> reissue_children(CaInstance& from, CaInstance& to);

}  // namespace fourmap::validation::delegation
