// What `explain` can add to a drop reason, since it knows the rules, the MOAs and the ports.
#pragma once

#include "control/api/router.hpp"
#include "dataplane/api/explanation.hpp"

namespace fourmap::control::api {

/// Each text is empty if the drop reason says all that is known.
struct Diagnosis {
  std::string summary;  ///< What becomes of a real packet, if no worker would drop it.
  std::string advice;   ///< In place of the reason's general remedy.
};

Diagnosis diagnose(const dataplane::Probe& probe, const dataplane::Explanation& found,
                   const Router& router);

}  // namespace fourmap::control::api
