// The parts of a daemon whose state is saved and adopted.
#pragma once

namespace fourmap::control {

class Blackholes;
class RuleDatabase;
namespace bgp {
class Importer;
}
namespace rtr {
class Feed;
}

namespace saved {

/// All of them must outlive the encoder or adopter.
struct Parts {
  RuleDatabase& rules;
  Blackholes& blackholes;
  rtr::Feed* feed = nullptr;       ///< Null to leave out authorisations and ROAs.
  bgp::Importer* paths = nullptr;  ///< From `bgp::Service::importer`, or null without BGP.
};

}  // namespace saved
}  // namespace fourmap::control
