// Chooses what counts for one CA in one run: its earlier verdict if nothing has changed, else what
// was fetched if that is good and not a step back, else the last good copy.
#pragma once

#include "validation/point_verdict.hpp"
#include "validation/publication_point.hpp"
#include "validation/store.hpp"

namespace fourmap::validation {

struct PointChoice {
  VerdictPtr verdict;
  /// Without a verdict: the point whose objects are to be validated.
  std::optional<PublicationPoint> point;
  PointSource source;
  std::size_t entries = 0;  ///< What the quota was charged for the files of `point`.
  std::string fault;        ///< Why the last good copy is used, or else empty.
  std::string not_stored;   ///< Why no copy of `point` was kept, or else empty.
};

/// `root` holds rsync://HOST/PATH as HOST/PATH. `earlier` and `store` may be null.
Result<PointChoice> choose_point(const AuthorityPtr& authority, const Result<std::string>& root,
                                 const VerdictPtr& earlier, Store* store, const Options& options);

}  // namespace fourmap::validation
