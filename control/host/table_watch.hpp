// Tells BGP of the IPv4 routes in the tables of Linux that it imports. There is no I/O in here.
#pragma once

#include "control/host/kernel_routes.hpp"

namespace fourmap::control::host {

/// Told of IPv4 unicast routes that others wrote. It may hear the same twice.
using RouteCallback =
    std::function<void(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present)>;

class TableWatch {
 public:
  /// `all_told` follows the routes that exist.
  TableWatch(const KernelRoutes& routes, const std::vector<std::uint32_t>& tables,
             RouteCallback callback, std::function<void()> all_told);

  void note(const RouteChanges& changes);
  /// The copy now has all the tables.
  void start();
  /// True if there is more to tell.
  bool step();

 private:
  struct Table {
    net::Ipv4Set marked;
    bool walking = false;
    std::optional<net::Ipv4Prefix> at;
  };

  void tell(std::uint32_t table, const net::Ipv4Prefix& prefix) const;

  const KernelRoutes& routes_;
  std::map<std::uint32_t, Table> tables_;
  RouteCallback callback_;
  std::function<void()> all_told_;
  bool started_ = false;
};

}  // namespace fourmap::control::host
