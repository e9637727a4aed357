#include "control/bgp/route_view.hpp"

#include <algorithm>

#include "control/bgp/decision.hpp"
#include "control/bgp/import_policy.hpp"
#include "control/rules/candidate_set.hpp"

namespace fourmap::control::bgp {
namespace {

std::string won_by(std::string_view step) { return fmt::format("wins by {}", step); }
std::string lost_to(std::string_view step) { return fmt::format("loses to {}", step); }

/// The steps of `Judge`, between two usable rules.
std::string_view step_between(const Judged& winner, const Judged& loser) {
  if (winner.source < loser.source) {
    return winner.source == Source::local        ? "a local rule"
           : winner.source == Source::configured ? "a static rule"
                                                 : "a rule from BGP";
  }
  if (winner.rank != loser.rank) return deciding_step(winner.rank, loser.rank);
  const bool by_med = winner.med.value != loser.med.value ||
                      winner.rule.binding.mapping_prefix != loser.rule.binding.mapping_prefix;
  return by_med ? "lower MED" : "an equal path for the same rule";
}

std::string reason_of(const Judged& rule, std::span<const Judged> all) {
  if (!rule.usable() || rule.blackhole) return std::string(meaning(rule.state));
  if (rule.state == State::standby) return lost_to(step_between(all.front(), rule));
  if (std::ranges::count(all, State::installed, &Judged::state) > 1) {
    return "shares the traffic with equal rules";
  }
  const auto rival = std::ranges::find(all, State::standby, &Judged::state);
  return rival == all.end() ? "the only usable rule" : won_by(step_between(rule, *rival));
}

class BlockViewer {
 public:
  BlockViewer(Rib& rib, const net::Ipv4Prefix& block, View view, const Neighbour* from)
      : rib_(rib), block_(block), view_(view), from_(from), rules_(rib.rules.candidates(block)) {}

  std::vector<RouteView> list() && {
    std::vector<Ipv4Route> routes;
    rib_.ipv4.for_each_of(block_, [&](const Ipv4Route& each) { routes.push_back(each); });
    std::ranges::sort(routes, {}, [](const Ipv4Route& each) {
      return std::tuple(!each.best, !each.contends(), each.peer, each.path_id);
    });
    for (const Ipv4Route& route : routes) {
      if (route.contends()) contenders_.push_back(contender_of(rib_, block_, route));
    }
    for (std::size_t i = 0; i < routes.size(); ++i) {
      if (wanted(routes[i].peer, routes[i].refused)) add_route(routes[i], i);
    }
    for (const Judged& rule : rules_) {
      if (rule.source == Source::bgp && wanted(rule.peer, rule.refusal != Refusal::none)) {
        add_rule(rule);
      }
    }
    return std::move(views_);
  }

 private:
  [[nodiscard]] bool wanted(PeerNumber peer, bool refused) const {
    return (from_ == nullptr || from_->number == peer) && (refused || view_ != View::filtered);
  }

  /// With a state only if it is refused.
  RouteView& add(PeerNumber peer, PathId id, std::optional<net::MappingPrefix> mapping_prefix) {
    const Neighbour& from = rib_.neighbours.at(peer);
    const Path& path = rib_.paths[id];
    const Family family = mapping_prefix ? Family::mapping : Family::ipv4;
    RouteView& view = views_.emplace_back(RouteView{
        .block = block_,
        .family = family,
        .peer = from.config.name,
        .next_hop = path.next_hop,
        .attributes = rib_.paths[view_ == View::all ? id : rib_.as_received(id)].attributes,
        .stale = path.session != from.session});
    if (view.attributes != path.attributes) view.after_policy = path.attributes;

    ImportPolicy policy(rib_, from, family, id);
    const Admission admission = policy.admit(block_, mapping_prefix);
    if (admission.cause.starts_with("policy ")) view.term = admission.cause;
    if (admission.refusal != Refusal::none) {
      view.state = name(admission.refusal == Refusal::looped ? State::looped : State::filtered);
      view.reason = admission.cause;
    }
    return view;
  }

  void add_route(const Ipv4Route& route, std::size_t index) {
    RouteView& view = add(route.peer, route.path, std::nullopt);
    view.path_id = route.path_id;
    view.link_local = rib_.next_hops[rib_.paths[route.path].next_hop_id].link_local;
    if (route.refused || !view.state.empty()) return;
    if (route.blackhole) return add_fate_as_blackhole(route, view);
    const Usability usability = contenders_[index].usability;
    if (contenders_[index].authority == Authority::barred) {
      view.state = name(State::invalid);
      view.reason = meaning(State::invalid);
      view.validity = Validity::invalid;
    } else if (usability >= Usability::unresolved) {
      view.state = "unresolved";
      view.reason =
          usability == Usability::forbidden
              ? "the next hop is our own address, a broadcast address, or on another "
                "link than the peer"
              : "the next hop is on no link that is up and has no route, or BFD has lost it";
    } else if (!route.best) {
      view.state = name(State::standby);
      view.reason = lost_to(deciding_step(rib_, contenders_, index));
    } else {
      view.state = "best";
      view.reason = contenders_.size() == 1 ? "the only accepted route"
                                            : won_by(deciding_step(rib_, contenders_, index));
      add_fate_as_rule(route, view);
    }
  }

  void add_fate_as_rule(const Ipv4Route& route, RouteView& view) const {
    for (const Judged& rule : rules_) {
      if (rule.source != Source::local || rule.peer != route.peer) continue;
      view.validity = rule.validity;
      if (rule.state == State::installed) continue;
      view.reason += fmt::format("; its rule is {}", name(rule.state));
      if (rule.backup) view.reason += ", and " + reason_of(rule, rules_);
    }
  }

  void add_fate_as_blackhole(const Ipv4Route& route, RouteView& view) const {
    for (const Judged& rule : rules_) {
      if (rule.source != Source::request || rule.peer != route.peer) continue;
      view.state = name(rule.state);
      view.reason = meaning(rule.state);
      view.validity = rule.validity;
    }
  }

  void add_rule(const Judged& rule) {
    const net::MappingPrefix& prefix = rule.rule.binding.mapping_prefix;
    RouteView& view = add(rule.peer, rule.tag, prefix);
    view.mapping_prefix = prefix.prefix();
    view.path_id = rule.path;
    view.validity = rule.validity;
    if (!view.state.empty()) return;
    view.state = name(rule.state);
    view.reason = reason_of(rule, rules_);
  }

  Rib& rib_;
  net::Ipv4Prefix block_;
  View view_;
  const Neighbour* from_;
  std::vector<Judged> rules_;
  std::vector<Contender> contenders_;  ///< Of the accepted routes, which are listed first.
  std::vector<RouteView> views_;
};

}  // namespace

std::vector<RouteView> held_routes(Rib& rib, const net::Ipv4Prefix& block, View view,
                                   const Neighbour* from) {
  return BlockViewer(rib, block, view, from).list();
}

RuleDatabase::Cursor next_held(const Rib& rib, const Neighbour* from,
                               const RuleDatabase::Cursor& after) {
  const CandidateSet& rules = rib.rules.offered();
  if (from == nullptr) return net::earlier(rib.ipv4.next(after), rules.next(after));
  return net::earlier(from->prefixes.next(rib.ipv4, after),
                      rules.next_of(Source::bgp, from->number, after));
}

void add_advertised(const Rib& rib, const GroupMember& to, const net::Ipv4Prefix& block,
                    std::vector<RouteView>& routes) {
  const Family family = to.group->audience().family;
  for (const Advertised& route : to.group->sent_to(to, block)) {
    const Path& path = rib.paths[route.path];
    const auto source = rib.neighbours.find(route.source);
    routes.push_back({.block = block,
                      .family = family,
                      .mapping_prefix = family == Family::mapping
                                            ? std::optional(path.mapping_prefix)
                                            : std::nullopt,
                      .peer = source != rib.neighbours.end() ? source->second.config.name : "",
                      .path_id = route.path_id,
                      .next_hop = path.next_hop,
                      .attributes = path.attributes,
                      .state = "advertised"});
  }
}

}  // namespace fourmap::control::bgp
