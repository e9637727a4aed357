// BGP, from a peer's bytes through the session and the importer, and out again to other peers.
//
// The first part of an input chooses the sender. Each further part is a message without its marker
// and length, or else begins with a `Command`.
#include <deque>
#include <set>

#include "control/config/config.hpp"
#include "tests/bgp/routing.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {
namespace {

using namespace control::bgp;
using namespace std::chrono_literals;

enum Command : std::uint8_t { raw_bytes = 0x10, lose_connection, let_time_pass };

const Config& config() {
  static const Config parsed = *control::parse_config(R"(
    pe = {ipv4 = "192.0.2.1", ipv6 = "2001:db8::1"}
    [bgp]
    asn = 64500
    router-id = "192.0.2.1"
    mapping-prefix = "2001:db8:100::/40"
    [[bgp.policy]]
    name = "p"
    terms = [
      {match = {as-path = "_64511$", validity = "invalid"}, action = "reject"},
      {match = {community = "64500:*"}, set = {med = 5, remove-communities = ["*:*", "*:*:*"]}},
      {set = {local-pref = 90, prepend = 1, add-communities = "64500:1"}},
    ]
    [[bgp.peer]]
    address = "2001:db8::2"
    asn = 64500
    families = ["4map6", "ipv4"]
    reflector-client = true
    [[bgp.peer]]
    address = "2001:db8::3"
    asn = 64500
    add-path = false
    [[bgp.peer]]
    address = "2001:db8::4"
    asn = 4200000000
    role = "external"
    families = ["4map6", "ipv4"]
    import = ["deny 10.0.0.0/8 le 32", "all"]
    export = "all"
    reject-communities = "64500:666"
    import-policy = "p"
    export-policy = "p"
    [[bgp.peer]]
    address = "10.0.0.5"
    asn = 64496
    role = "customer"
    import = "all"
    export = "all"
    prefix-limit = 20
  )",
                                                      "pe.toml")
                                    .value()
                                    .bgp;
  return parsed;
}

const net::Binding& authorised(bool own) {
  static const std::array<net::Binding, 2> both{
      {{net::Ipv4Prefix::parse("198.0.0.0/8").value(),
        net::MappingPrefix::parse("2001:db8:200::/40").value()},
       {net::Ipv4Prefix::parse("192.0.0.0/8").value(),
        net::MappingPrefix::parse("2001:db8:100::/40").value()}}};
  return both[own ? 1 : 0];
}

std::vector<Message> own_messages(ByteView sent, std::size_t size_limit) {
  std::vector<Message> messages;
  while (!sent.empty()) {
    const auto message = next_message(sent, size_limit);
    require(message && *message, "we send whole messages within the agreed size");
    messages.push_back(**message);
    sent = sent.subspan(messages.back().size());
  }
  return messages;
}

/// A peer that offers all that we do, and the customer only two-octet AS numbers.
Open their_open(const Peering& peering) {
  Open open = peering.make_open(false);
  const SessionConfig& session = peering.config().session;
  open.asn = session.asn;
  open.identifier = {session.address.ipv6() != nullptr ? session.address.ipv6()->bytes[15] : 5U};
  open.four_octet_as = session.role != PeerRole::customer;
  open.extended_messages = open.four_octet_as;
  std::swap(open.sends_paths, open.receives_paths);
  open.graceful_restart = {false, 60, session.families, session.families};
  return open;
}

struct Remote {
  Remote(Routing& routing, const PeerConfig& peer)
      : peering(routing.rib, routing.importer, routing.exporter, peer) {}

  Peering peering;
  std::optional<Session> session;
  bool established = false;
  Bytes unread;
  std::set<std::pair<Family, Nlri>> told;
};

class Speaker : public Routing {
 public:
  Speaker() {
    rib.config = config();
    for (const bool own : {false, true}) rules.authorise({authorised(own), INT32_MAX});
    for (const PeerConfig& peer : config().peers) remotes.emplace_back(*this, peer);
  }

  void receive(Remote& from, ByteView stream) {
    if (!from.session) {
      from.session.emplace(from.peering.make_open(false), from.peering.config().session.asn,
                           Numbers{}, now_);
    }
    while (!stream.empty()) {
      auto [consumed, event] = from.session->receive(stream, now_);
      if (consumed == 0) break;
      handle(from, event, stream.first(consumed));
      stream = stream.subspan(consumed);
    }
    flush(from);
  }

  void establish(Remote& remote) {
    Bytes greeting;
    their_open(remote.peering).encode(greeting, {});
    append_message(greeting, MessageType::keepalive);
    receive(remote, greeting);
    require(remote.established, "a sound peer is accepted");
  }

  void disconnect(Remote& remote, bool lost) {
    if (std::exchange(remote.established, false)) remote.peering.end(lost, now_);
    remote.session.reset();
    remote.unread.clear();
    remote.told.clear();
  }

  void wait(Remote& remote) {
    now_ += 50s;
    remote.peering.tick(now_);
    if (!remote.session) return;
    remote.session->tick(now_);
    flush(remote);
  }

  /// Commits the rules, and lets every peer read what follows.
  void settle() {
    send_all();
    for (Remote& remote : remotes) {
      if (!remote.established) continue;
      const Bytes out = std::exchange(remote.unread, {});
      const Dialect& dialect = remote.session->outbound();
      for (const Message& message : own_messages(out, dialect.size_limit)) {
        learn(remote, Update::decode(message.body, dialect));
      }
    }
  }

  void require_empty() const {
    require(std::ranges::max(rules.counts()) == 0, "no rule is left");
    require(rib.ipv4.empty(), "no route is left");
    for (const Remote& remote : remotes) require(remote.told.empty(), "all is withdrawn again");
    require(rib.paths.size() == 0, "no path is left");
    require(rib.next_hops.size() == 0, "no next hop is left");
  }

 private:
  void commit(const dataplane::Batch& batch) override {
    auto member = batch.changes().members.begin();
    for (const auto& block : batch.changes().blocks) {
      for (std::size_t i = 0; i < block.rules + block.bindings + block.backup; ++i) {
        require_authorised(block.block, (member++)->prefix.prefix());
      }
    }
  }

  static void require_authorised(const net::Ipv4Prefix& block, const net::Ipv6Prefix& prefix) {
    const auto allows = [&](const net::Binding& moa) {
      return moa.block.covers(block) && moa.mapping_prefix.prefix() == prefix;
    };
    require(allows(authorised(false)) || allows(authorised(true)), "a rule has a MOA");
  }

  void handle(Remote& from, Session::Event& event, ByteView message) {
    if (auto* update = std::get_if<Update>(&event)) {
      if (update->fault.outcome != Outcome::accept) require_printable(update->fault.reason);
      check_round_trip(*update, from.session->inbound());
      from.peering.receive(*update, message);
      if (const auto cease = from.peering.over_limit()) from.session->close(*cease);
    } else if (const auto* refresh = std::get_if<Session::Refresh>(&event)) {
      from.peering.refresh(refresh->family);
    } else if (std::holds_alternative<Session::Opened>(event)) {
      from.session->confirm(now_);
    } else if (std::holds_alternative<Session::Established>(event)) {
      from.established = true;
      const Outlet outlet{[] { return 0; },
                          [&from](ByteView bytes) { net::ByteWriter(from.unread).bytes(bytes); }};
      from.peering.begin(*from.session, net::Ipv6Address{{0x20, 1, 0xd, 0xb8}}, outlet, now_);
      from.peering.allow_end_of_rib(StartUp::complete);
    }
  }

  static void check_round_trip(const Update& update, const Dialect& dialect) {
    if (update.fault.outcome == Outcome::session_reset || !fits(update.attributes, dialect)) return;
    for (const Routes& routes : update.announced) {
      Bytes out;
      encode_announcements(out, routes, update.attributes, dialect);
      std::vector<Nlri> nlri;
      for (const Message& message : own_messages(out, dialect.size_limit)) {
        const Update again = Update::decode(message.body, dialect);
        // A next hop in MP_REACH_NLRI is judged later than the NEXT_HOP that we write it as.
        if (again.fault.reason.contains("NEXT_HOP")) return;
        require(again.announced.size() == 1 && again.attributes == update.attributes,
                "attributes survive a round trip");
        nlri.insert(nlri.end(), again.announced[0].nlri.begin(), again.announced[0].nlri.end());
      }
      require(nlri == routes.nlri, "routes survive a round trip");
    }
  }

  void flush(Remote& remote) {
    own_messages(remote.session->take_output(), ordinary_message_limit);
    if (remote.session->state() != Session::State::closed) return;
    require_printable(remote.session->close_reason());
    disconnect(remote, false);
  }

  static void learn(Remote& remote, const Update& update) {
    if (update.fault.outcome != Outcome::accept) report("we send no " + update.fault.reason);
    for (const Routes& routes : update.withdrawn) {
      for (const Nlri& nlri : routes.nlri) {
        require(remote.told.erase({routes.family, nlri}) == 1, "we withdraw what we announced");
      }
    }
    for (const Routes& routes : update.announced) {
      for (const Nlri& nlri : routes.nlri) {
        if (routes.family == Family::mapping) require_authorised(nlri.ipv4, nlri.ipv6);
        remote.told.emplace(routes.family, nlri);
      }
    }
  }

  Time now_;

 public:
  std::deque<Remote> remotes;
};

Attributes rich_attributes(std::uint32_t first_as) {
  Attributes attributes = Attributes::originated(RouteOrigin::igp);
  attributes.set(Attribute::as_path, AsPath(AsPath().prepended(4200000001)).prepended(first_as));
  attributes.set_number(Attribute::med, 5);
  attributes.set_number(Attribute::local_pref, 100);
  attributes.set_number(Attribute::originator_id, 9);
  attributes.add(Attribute::cluster_list, 8);
  attributes.add(Attribute::communities, 64500U << 16 | 665);
  attributes.set(Attribute::aggregator, Bytes(8, 0xfa));
  attributes.set(Attribute::extended_communities, Bytes(8, 1));
  attributes.set(Attribute::large_communities, Bytes(12, 1));
  attributes.set({flag::optional | flag::transitive, Attribute{99}, Bytes{1}});
  return attributes;
}

Bytes conversation(const Peering& peering, Family family) {
  const Open open = their_open(peering);
  const Dialect dialect = negotiate(open, peering.make_open(false), {});
  Routes routes{
      family, {{net::Ipv4Prefix::parse("192.0.2.0/24").value()}}, peering.config().session.address};
  Attributes attributes = rich_attributes(open.asn == config().identity.asn ? 64497 : open.asn);
  if (family == Family::mapping) {
    routes.nlri[0] = {net::Ipv4Prefix::parse("198.51.100.0/24").value(),
                      authorised(false).mapping_prefix.prefix()};
    Tunnel{net::Origin::external}.write(attributes, {});
    std::ignore = AttrSet{64498, rich_attributes(64499)}.write(attributes);
  }
  Bytes out;
  open.encode(out, {});
  append_message(out, MessageType::keepalive);
  encode_announcements(out, routes, attributes, dialect);
  encode_end_of_rib(out, family, dialect);
  const FamilyCode code = code_of(family, {});
  append_message(out, MessageType::route_refresh, Bytes{0, std::uint8_t(code.afi), 0, code.safi});
  encode_withdrawals(out, routes, dialect);
  Notification{Error::administrative_shutdown, {2, 'n', 'o'}}.encode(out);
  return out;
}

}  // namespace

std::vector<Bytes> seeds() {
  std::vector<Bytes> all;
  const Speaker speaker;
  for (std::size_t sender = 0; sender < speaker.remotes.size(); ++sender) {
    const Peering& peering = speaker.remotes[sender].peering;
    for (const Family family : session_families) {
      if (!peering.config().session.families[family]) continue;
      const Bytes stream = conversation(peering, family);
      std::vector<Bytes> parts{{std::uint8_t(sender)}};
      for (const Message& message : own_messages(stream, ordinary_message_limit)) {
        net::ByteWriter(parts.emplace_back())
            .u8(std::to_underlying(message.type))
            .bytes(message.body);
      }
      all.push_back(joined(parts));
      all.push_back(joined({parts[0],
                            parts[1],
                            parts[2],
                            parts[3],
                            {lose_connection},
                            {let_time_pass},
                            parts[1],
                            parts[2],
                            parts[4]}));
      net::ByteWriter(parts[1] = {raw_bytes}).bytes(stream);
      all.push_back(joined({parts[0], parts[1]}));
    }
  }
  return all;
}

void check(ByteView input) {
  const std::vector<Bytes> parts = parts_of(input);
  Speaker speaker;
  Remote& sender = speaker.remotes[net::ByteReader(parts[0]).u8() % speaker.remotes.size()];
  for (Remote& remote : speaker.remotes) {
    if (&remote != &sender) speaker.establish(remote);
  }
  for (const Bytes& part : std::span(parts).subspan(1)) {
    net::ByteReader reader(part);
    const std::uint8_t type = reader.u8();
    if (type == lose_connection) {
      speaker.disconnect(sender, true);
    } else if (type == let_time_pass) {
      speaker.wait(sender);
    } else if (type == raw_bytes) {
      speaker.receive(sender, reader.rest());
    } else {
      Bytes message;
      append_message(message, MessageType{type}, reader.rest());
      speaker.receive(sender, Bytes(message));
    }
    speaker.settle();
  }
  speaker.disconnect(sender, false);
  sender.peering.drop_stale();
  speaker.settle();
  speaker.require_empty();
}

}  // namespace fourmap::fuzz
