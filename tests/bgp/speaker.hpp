// A speaker with the real rule database and no sockets. Its peers are tables of what they were
// told.
#pragma once

#include <map>

#include "control/bgp/peering.hpp"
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

class Speaker : public testing::Test, dataplane::TableWriter {
 protected:
  struct Remote {
    std::unique_ptr<Peering> peering;
    Dialect dialect;
    std::map<Nlri, Attributes> table;
    std::size_t announcements = 0;
    std::size_t ends_of_rib = 0;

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

  Speaker() {
    rules.set_policy({.derive_rules = false});
    configure("");
  }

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
        std::make_unique<Peering>(rib, importer, peer_config(asn, more, remotes.size()));
    connect(remote);
    return remote;
  }
  Remote& add_ipv4_peer(std::uint32_t asn, std::string_view role, std::string_view more = "") {
    return add_peer(asn, fmt::format("families = 'ipv4'\nrole = '{}'\n{}", role, more));
  }

  /// The peer offers all that we do.
  void connect(Remote& remote) {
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
    remote.peering->begin(session, net::IpAddress::parse("2001:db8::ffff").value(), now);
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
    rules.commit(*this);
    for (Remote& remote : remotes) {
      net::Bytes out;
      while (remote.peering->produce(out, restarting)) {
      }
      for (net::ByteView rest = out; !rest.empty();) {
        const Message message = next_message(rest, remote.dialect.size_limit).value().value();
        rest = rest.subspan(message.size());
        read(remote, Update::decode(message.body, remote.dialect));
      }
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
  bool restarting = false;
  RuleDatabase rules;
  Rib rib{.rules = rules};
  std::map<net::Ipv4Prefix, std::optional<net::IpAddress>> kernel;
  Importer importer{rib, [this](const net::Ipv4Prefix& prefix, const auto& next_hop) {
                      kernel[prefix] = next_hop;
                      for_each_exporter([&](Exporter& each) { each.route_changed(prefix); });
                    }};
  std::deque<Remote> remotes;

 private:
  void commit(const dataplane::Batch& /*batch*/) override {}

  void for_each_exporter(const std::function<void(Exporter&)>& visit) {
    for (Remote& remote : remotes) {
      for (const Family family : session_families) {
        if (Exporter* exporter = remote.peering->exporter(family)) visit(*exporter);
      }
    }
  }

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

  std::shared_ptr<RuleObserver> observer_ = rules.observe({[this](const BlockChange& change) {
    for_each_exporter([&](Exporter& each) { each.rules_changed(change.block, change.candidates); });
  }});
};

}  // namespace fourmap::control::bgp
