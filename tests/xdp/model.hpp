// What the manual says that a PE does with a frame, worked out for each address by brute force.
// It has no tables, and calls nothing of origin validation or of the data plane. The sentences
// that it quotes are from origin-validation.md, forwarding.md, blackholing.md and host.md.
#pragma once

#include "control/rules/policy.hpp"
#include "dataplane/api/settings.hpp"
#include "tests/dataplane/support/packet.hpp"

namespace fourmap::test {

/// A frame, and what its maker knows of the packet in it.
struct Probe {
  enum class Content : std::uint8_t { plain, source_route, tunnel, icmp_error };

  /// Of the IPv4 packet that it is, or will be.
  struct Flow {
    std::uint8_t protocol = 17;
    int source_port = 1024, destination_port = 7;
    bool later_fragment = false;
  };

  Bytes frame;
  Flow flow;
  Content content = Content::plain;
  net::IpAddress source, destination;
  net::IpAddress inner_source, inner_destination;  ///< In the tunnel or the quote.
};

/// The name of an outcome or a drop, and the addresses of what is sent.
struct Ending {
  std::string_view name;
  std::optional<net::IpAddress> source, destination;  ///< Empty where any will do.
};

class Model {
 public:
  /// True if the XDP program must give the frame to the workers. It may be any bytes.
  [[nodiscard]] bool is_for_workers(net::ByteView frame) const;
  /// All that a worker may do. The manual does not rank the reasons for a drop, nor say which of
  /// equal rules a flow takes.
  [[nodiscard]] std::vector<Ending> endings(const Probe& probe) const;
  [[nodiscard]] bool is_local(net::Ipv4Address address) const {
    return !usable(local_rules, address).empty();
  }
  [[nodiscard]] bool falls_back(net::Ipv4Address address) const;
  [[nodiscard]] bool is_blackholed(net::Ipv4Address address) const;

  std::vector<net::Binding> moas;
  std::vector<net::Binding> blackholes;  ///< As the operator asked for them.
  std::vector<net::Rule> local_rules, static_rules;
  control::Policy policy{.derive_rules = false};
  dataplane::PortSettings port;
  dataplane::Settings settings;
  std::vector<net::IpAddress> host_addresses;

 private:
  struct Best {
    std::vector<net::Rule> rules;
    bool local = false;
  };
  /// An IPv6 address as an IPv4 address in a mapping prefix.
  struct Reading {
    net::Ipv4Address address;
    net::MappingPrefix prefix;
  };

  /// MOAs and `domain.ipv4` bar exceptions as far as they cover `guarded`, which lies in the rule.
  [[nodiscard]] bool is_authorised(const net::Binding& rule, const net::Ipv4Prefix& guarded) const;
  [[nodiscard]] bool is_authorised(const net::Binding& rule, net::Ipv4Address address) const;
  [[nodiscard]] std::vector<net::Rule> usable(const std::vector<net::Rule>& rules,
                                              net::Ipv4Address address) const;
  [[nodiscard]] std::vector<net::Rule> derived_rules() const;
  [[nodiscard]] Best best(net::Ipv4Address address) const;
  [[nodiscard]] std::vector<Reading> local_readings(const net::Ipv6Address& address) const;
  [[nodiscard]] std::vector<Reading> source_readings(const net::Ipv6Address& address) const;
  [[nodiscard]] bool is_host(const net::IpAddress& address) const;
  [[nodiscard]] bool takes_ipv4(net::Ipv4Address source, net::Ipv4Address destination) const;
  [[nodiscard]] std::vector<Ending> from_ipv4(const Probe& probe, dataplane::Role role) const;
  [[nodiscard]] std::vector<Ending> to_core(const Probe& probe, const std::vector<net::Rule>& own,
                                            const std::vector<net::Rule>& rules) const;
  [[nodiscard]] std::vector<Ending> from_ipv6(const Probe& probe, dataplane::Role role) const;
  [[nodiscard]] std::vector<Ending> from_core(const Probe& probe, const Reading& to) const;
};

}  // namespace fourmap::test
