// Makes local rules of the routes in Linux's tables that [[bgp.kernel]] names.
#pragma once

#include "control/bgp/rib.hpp"

namespace fourmap::control::bgp {

class KernelImport {
 public:
  explicit KernelImport(Rib& rib) : rib_(rib) {}

  void route(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present);
  /// After a change of the config, every route is told again. The rules made before stay until
  /// `sweep` removes them, so that no block is without its rule in between.
  void mark_stale();
  /// True if there is more to do.
  bool sweep();

 private:
  Rib& rib_;
  std::uint32_t generation_ = 0;  ///< The rules have it as their path identifier.
  std::size_t swept_table_ = kernel_table_limit;
  RuleDatabase::Cursor swept_to_;
};

}  // namespace fourmap::control::bgp
