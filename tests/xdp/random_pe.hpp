// Makes the same random changes to a PE and to its model, and makes frames that probe them.
#pragma once

#include <random>

#include "tests/xdp/edge_model.hpp"
#include "tests/xdp/xdp_pe.hpp"

namespace fourmap::test {

class RandomPe {
 public:
  explicit RandomPe(unsigned seed);

  /// Changes a few things in the config, the MOAs or the host, and commits them together.
  void change();
  Probe probe();

  XdpPe pe;
  Model model;
  EdgeModel edge;

 private:
  unsigned below(std::size_t limit) { return random_() % limit; }
  auto one_of(const auto& values) { return values[below(values.size())]; }
  /// True if a list of this size should lose one, so that it stays at about `usual`.
  bool is_long(std::size_t size, std::size_t usual) { return size > below(2 * usual); }
  template <class T>
  T take_one(std::vector<T>& values);

  net::Ipv4Prefix any_block();
  net::Binding any_binding();
  void sign(const net::Binding& binding);
  void change_moas();
  void change_rules(control::Source source, std::vector<net::Rule>& rules);
  void change_policy();
  void change_fallbacks();
  void change_blackholes();
  void change_port();
  void change_host();

  /// An address in the block of a binding, and the same in its mapping prefix.
  std::pair<net::Ipv4Address, net::Ipv6Address> any_host(const net::Binding& binding);
  Bytes any_packet(Probe& probe);
  Bytes in_any_frame(const Bytes& packet);

  std::mt19937 random_;
  std::vector<net::MappingPrefix> prefixes_;
};

}  // namespace fourmap::test
