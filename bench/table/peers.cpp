#include "bench/table/peers.hpp"

#include <rte_fib.h>
#include <rte_lpm.h>

#include <algorithm>

#include "bench/scene/harness.hpp"

// The header of DPDK 22.11 gives it no C linkage.
extern "C" int set_simd_width(std::uint16_t bits) asm("rte_vect_set_max_simd_bitwidth");

namespace fourmap::bench {
namespace {

constexpr std::uint32_t host_groups = 1 << 12;

std::string new_name() {
  static unsigned serial = 0;
  return fmt::format("peer{}", serial++);
}

DpdkLpm empty_lpm(std::size_t rules) {
  const rte_lpm_config config{.max_rules = std::uint32_t(rules), .number_tbl8s = host_groups};
  DpdkLpm lpm(rte_lpm_create(new_name().c_str(), hugepage_heap(), &config));
  require(lpm != nullptr, "no room for an rte_lpm");
  return lpm;
}

void add_route(rte_lpm* lpm, const Route& route) {
  require(rte_lpm_add(lpm, route.block.address().value, route.block.length(), route.next_hop) == 0,
          "rte_lpm refuses a route");
}

}  // namespace

void PeerDeleter::operator()(rte_fib* fib) const { rte_fib_free(fib); }
void PeerDeleter::operator()(rte_lpm* lpm) const { rte_lpm_free(lpm); }

Fib make_fib(std::span<const Route> routes) {
  set_simd_width(512);
  rte_fib_conf config{.type = RTE_FIB_DIR24_8, .max_routes = int(routes.size())};
  config.dir24_8 = {.nh_sz = RTE_FIB_DIR24_8_2B, .num_tbl8 = host_groups};
  Fib fib(rte_fib_create(new_name().c_str(), hugepage_heap(), &config));
  require(fib != nullptr, "no room for an rte_fib");
  for (const auto& [block, next_hop] : routes) {
    require(rte_fib_add(fib.get(), block.address().value, block.length(), next_hop) == 0,
            "rte_fib refuses a route");
  }
  return fib;
}

// `rte_lpm_add` searches all rules of one length, which takes minutes for a full table. So each /6
// is built apart, and its part of the first level copied.
DpdkLpm make_lpm(std::span<const Route> routes) {
  constexpr unsigned part_bits = 6, part_size = 1 << (24 - part_bits);
  DpdkLpm whole = empty_lpm(routes.size());
  const DpdkLpm part = empty_lpm(routes.size());
  const auto fits_a_part = [](const Route& route) {
    return route.block.length() >= part_bits && route.block.length() <= 24;
  };
  for (std::uint32_t i = 0; i < 1 << part_bits; ++i) {
    for (const Route& route : routes) {
      if (fits_a_part(route) && route.block.address().value >> (32 - part_bits) == i) {
        add_route(part.get(), route);
      }
    }
    std::copy_n(&part->tbl24[i * part_size], part_size, &whole->tbl24[i * part_size]);
    rte_lpm_delete_all(part.get());
  }
  for (const Route& route : routes) {
    if (!fits_a_part(route)) add_route(whole.get(), route);
  }
  return whole;
}

}  // namespace fourmap::bench
