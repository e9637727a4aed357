// A speaker with the real rule database and no sockets. Its peers are tables of what they were
// told.
#pragma once

#include <map>

#include "tests/bgp/routing.hpp"
#include "tests/bgp/support.hpp"

namespace fourmap::control::bgp {

inline constexpr std::uint32_t own_as = 64500;

/// Mapping prefix 1 is the speaker's own.
inline net::MappingPrefix mapping_prefix(unsigned number) {
  return net::MappingPrefix::parse(fmt::format("2001:db8:{}00::/40", number)).value();
}

inline Attributes via(const std::vector<std::uint32_t>& path) {
  Attributes attributes = Attributes::originated(RouteOrigin::igp);
  attributes.set(Attribute::as_path, sequence(path));
  return attributes;
}

class Speaker : public testing::Test, public Routing {
 protected:
  struct Remote {
    std::unique_ptr<Peering> peering;
    Dialect dialect;
    std::map<Nlri, Attributes> table;
    std::size_t announcements = 0;
    std::size_t ends_of_rib = 0;
    net::Bytes unread;
    bool stuck = false;  ///< Its socket is full.

    /// `BLOCK[ in N]: AS PATH` for each route, where N numbers the mapping prefix.
    [[nodiscard]] std::vector<std::string> routes() const {
      std::vector<std::string> lines;
      for (const auto& [nlri, attributes] : table) {
        const unsigned number = nlri.ipv6.address().bytes[4];
        lines.push_back(fmt::format("{}{}: {}", nlri.ipv4,
                                    number == 0 ? "" : fmt::format(" in {}", number),
                                    attributes.as_path()));
      }
      return lines;
    }
    [[nodiscard]] const Attributes& only() const {
      EXPECT_EQ(table.size(), 1);
      return table.at(table.empty() ? Nlri{} : table.begin()->first);
    }
  };

  Speaker() { configure(""); }

  /// `more` follows the keys of [bgp].
  void configure(const std::string& more) { rib.config = parse_config(head + more).value(); }

  PeerConfig peer_config(std::uint32_t asn, const std::string& more, std::size_t number) {
    const auto with = [&](const char* key, const char* value) {
      return more.contains(key) ? "" : fmt::format("{} '{}'\n", key, value);
    };
    return parse_config(fmt::format("{}[[bgp.peer]]\naddress = '2001:db8::{}'\nasn = {}\n{}{}{}{}",
                                    head, number, asn, with("role =", "internal"),
                                    with("import =", "all"), with("export =", "all"), more))
        .value()
        .peers.at(0);
  }

  Remote& add_peer(std::uint32_t asn, const std::string& more = "") {
    Remote& remote = remotes.emplace_back();
    remote.peering =
        std::make_unique<Peering>(rib, importer, exporter, peer_config(asn, more, remotes.size()));
    connect(remote);
    return remote;
  }
  Remote& add_ipv4_peer(std::uint32_t asn, std::string_view role, std::string_view more = "") {
    return add_peer(asn, fmt::format("families = 'ipv4'\nrole = '{}'\n{}", role, more));
  }

  void reconfigure(Remote& remote, const std::string& more) {
    const SessionConfig& session = remote.peering->config().session;
    remote.peering->reconfigure(peer_config(session.asn, more, session.address.ipv6()->bytes[15]),
                                false);
    exporter.reconfigure(false);
  }

  /// The peer offers all that we do.
  void connect(Remote& remote, std::string_view our_address = "2001:db8::ffff") {
    const SessionConfig& config = remote.peering->config().session;
    Session session(remote.peering->make_open(false), config.asn, {}, now);
    Open theirs = session.local();
    theirs.asn = config.asn;
    theirs.identifier = {config.address.ipv6()->bytes[15]};
    net::Bytes open;
    theirs.encode(open, {});
    session.receive(open, now);
    remote.dialect = session.outbound();
    remote.table.clear();
    remote.unread.clear();
    remote.ends_of_rib = 0;
    const Outlet outlet{[&remote] { return remote.stuck ? SIZE_MAX : 0; },
                        [&remote](auto bytes) { net::ByteWriter(remote.unread).bytes(bytes); }};
    remote.peering->begin(session, net::IpAddress::parse(our_address).value(), outlet, now);
    remote.peering->allow_end_of_rib(start_up);
  }

  void authorise(std::string_view ipv4, unsigned prefix) {
    rules.authorise({{block(ipv4), mapping_prefix(prefix)}, 1LL << 40});
  }

  /// With prefix 0, an IPv4 route. With no attributes, a withdrawal.
  void send(Remote& from, std::string_view ipv4, unsigned prefix,
            std::optional<Attributes> attributes, Tunnel tunnel = {}) {
    Routes routes{Family::ipv4, {{block(ipv4)}}, from.peering->config().session.address};
    if (prefix != 0) {
      routes.family = Family::mapping;
      routes.nlri[0].ipv6 = mapping_prefix(prefix).prefix();
      if (attributes) tunnel.write(*attributes, {});
    }
    net::Bytes out;
    attributes ? encode_announcements(out, routes, *attributes, from.dialect)
               : encode_withdrawals(out, routes, from.dialect);
    Update update = Update::decode(std::span(out).subspan(header_size), from.dialect);
    from.peering->receive(update, out);
  }

  /// Commits the rules, and lets every peer read what follows.
  void settle() {
    send_all();
    for (Remote& remote : remotes) read(remote);
  }

  static void read(Remote& remote) {
    const net::Bytes bytes = std::exchange(remote.unread, {});
    for (net::ByteView rest = bytes; !rest.empty();) {
      const Message message = next_message(rest, remote.dialect.size_limit).value().value();
      rest = rest.subspan(message.size());
      read(remote, Update::decode(message.body, remote.dialect));
    }
  }

  /// `N STATE` for each candidate of the block.
  std::vector<std::string> states_of(std::string_view ipv4) {
    settle();
    std::vector<std::string> lines;
    for (const Judged& each : rules.candidates(block(ipv4))) {
      lines.push_back(fmt::format(
          "{} {}", each.rule.binding.mapping_prefix.prefix().address().bytes[4], name(each.state)));
    }
    return lines;
  }

  const std::string head =
      "[bgp]\nasn = 64500\nrouter-id = '192.0.2.1'\nmapping-prefix = '2001:db8:100::/40'\n";
  Time now;
  StartUp start_up = StartUp::complete;
  std::deque<Remote> remotes;

 private:
  static void read(Remote& remote, const Update& update) {
    EXPECT_EQ(update.fault.outcome, Outcome::accept) << update.fault.reason;
    remote.ends_of_rib += update.end_of_rib ? 1 : 0;
    for (const Routes& routes : update.withdrawn) {
      for (const Nlri& nlri : routes.nlri) EXPECT_EQ(remote.table.erase(nlri), 1);
    }
    for (const Routes& routes : update.announced) {
      for (const Nlri& nlri : routes.nlri) remote.table[nlri] = update.attributes;
      remote.announcements += routes.nlri.size();
    }
  }
};

}  // namespace fourmap::control::bgp
