// The incremental rule database, and the workers' table that it writes, against a model that works
// everything out afresh, by brute force.
#include <random>
#include <ranges>
#include <set>

#include "control/daemon/configured_rules.hpp"
#include "dataplane/table/table.hpp"
#include "dataplane/table/tables.hpp"
#include "net/special.hpp"
#include "tests/control/table_copy.hpp"
#include "tests/control/values.hpp"

namespace fourmap::control::test {
namespace {

using Member = dataplane::Batch::Member;
using Counts = std::array<std::size_t, states.size()>;

struct Model {
  [[nodiscard]] std::set<net::Binding> authorised() const {
    std::set<net::Binding> all(policy.assertions.begin(), policy.assertions.end());
    for (const auto& [each, expires] : signed_bindings) {
      const net::Ipv6Prefix& prefix = each.mapping_prefix.prefix();
      bool counts = policy.domain_mapping_prefixes.empty();
      for (const auto& allowed : policy.domain_mapping_prefixes) counts |= allowed.covers(prefix);
      for (const Filter& filter : policy.filters) counts &= !filter.block->covers(each.block);
      if (counts) all.insert(each);
    }
    return all;
  }

  /// "An address that a MOA or `domain.ipv4` covers never rides on a shorter exception." True if an
  /// exception names `rule`, and none of those covers `addresses` with a longer prefix.
  [[nodiscard]] bool may_ride(const net::Ipv4Prefix& addresses, const net::Binding& rule) const {
    std::vector<net::Ipv4Prefix> guards = policy.domain_ipv4;
    for (const net::Binding& each : counted) guards.push_back(each.block);
    return std::ranges::any_of(policy.exceptions, [&](const Exception& exception) {
      const auto& [named, mapping_prefix] = exception.binding;
      const auto forbids = [&](const net::Ipv4Prefix& guard) {
        return guard.covers(addresses) && named.length() < guard.length();
      };
      return mapping_prefix == rule.mapping_prefix &&
             (exception.or_longer ? named.covers(rule.block) : named == rule.block) &&
             std::ranges::none_of(guards, forbids);
    });
  }

  [[nodiscard]] Validity validity(const net::Binding& rule) const {
    Validity result = may_ride(rule.block, rule) ? Validity::exception : Validity::not_found;
    for (const net::Binding& each : counted) {
      if (!each.block.covers(rule.block)) continue;
      if (each.mapping_prefix == rule.mapping_prefix) return Validity::valid;
      result = Validity::invalid;
    }
    return result;
  }

  [[nodiscard]] State state(const Candidate& rule) const {
    const net::Binding& bound = rule.rule.binding;
    if (rule.refusal == Refusal::filtered) return State::filtered;
    if (validity(bound) == Validity::invalid) return State::invalid;
    if (validity(bound) == Validity::not_found) return State::not_found;
    if (rule.source == Source::local) {
      return rule.tracked && unrouted.contains(bound.block) ? State::no_route : State::standby;
    }
    std::set<std::uint32_t> origins;
    for (const net::Roa& roa : roas) {
      if (roa.prefix.ipv6()->covers(bound.mapping_prefix.prefix())) origins.insert(roa.asn);
    }
    const bool bgp = rule.source == Source::bgp;
    if (bgp && policy.check_roas && !origins.empty() && !origins.contains(rule.origin_as)) {
      return State::roa_invalid;
    }
    for (const Candidate& other : candidates) {
      if (rule.source != Source::configured && other.source == Source::local &&
          other.rule.binding.mapping_prefix == bound.mapping_prefix &&
          other.rule.binding.block.covers(bound.block)) {
        return State::own_block;
      }
    }
    const Reach way = reach_of(bound.mapping_prefix);
    return way == Reach::route ||
                   (way == Reach::default_route && (!bgp || policy.reach_by_default_route))
               ? State::standby
               : State::unreachable;
  }

  Installed judge(const net::Ipv4Prefix& block, Counts& counts) const {
    Installed result{.guarded = std::ranges::count(policy.domain_ipv4, block) > 0};
    std::vector<Candidate> here;
    std::set<Member> sources;
    std::set<net::Binding> local;
    for (const Candidate& each : candidates) {
      if (each.rule.binding.block != block) continue;
      here.push_back(each);
      if (each.source == Source::local) local.insert(each.rule.binding);
    }
    const auto admit = [&](const net::Binding& each) {
      if (each.block != block || validity(each) != Validity::exception) return;
      sources.insert({.prefix = each.mapping_prefix, .excepted = true});
    };
    for (const Candidate& each : here) {
      if (each.refusal == Refusal::none) admit(each.rule.binding);
    }
    for (const Exception& each : policy.exceptions) admit(each.binding);
    for (const net::Binding& each : counted) {
      if (each.block != block) continue;
      result.guarded = true;
      sources.insert({each.mapping_prefix});
      if (policy.derive_rules && !local.contains(each)) here.push_back({{each}, Source::derived});
    }
    result.bindings.assign(sources.begin(), sources.end());

    std::map<std::pair<Source, std::uint64_t>, std::map<net::MappingPrefix, Member>> tiers;
    std::ranges::sort(here, {}, &Candidate::peer);
    for (const Candidate& each : here) {
      ++counts[std::size_t(state(each))];
      if (state(each) != State::standby) continue;
      const auto& [bound, forwarding, origin] = each.rule;
      const Member member{bound.mapping_prefix, forwarding, origin,
                          validity(bound) == Validity::exception};
      tiers[{each.source, each.rank}].emplace(member.prefix, member);
    }
    if (tiers.empty()) return result;
    result.local = tiers.begin()->first.first == Source::local;
    for (const auto& [prefix, member] : tiers.begin()->second) result.rules.push_back(member);
    counts[std::size_t(State::installed)] += result.rules.size();
    counts[std::size_t(State::standby)] -= result.rules.size();
    return result;
  }

  [[nodiscard]] Reach reach_of(const net::MappingPrefix& prefix) const {
    return reach.contains(prefix) ? reach.at(prefix) : Reach::route;
  }

  Policy policy;
  std::map<net::Binding, net::UnixTime> signed_bindings;
  std::set<net::Binding> counted;
  std::set<net::Roa> roas;
  std::vector<Candidate> candidates;
  std::map<net::MappingPrefix, Reach> reach;
  std::set<net::Ipv4Prefix> unrouted;
};

/// What the workers must find for an address, from the states of the blocks, the longest first.
void expect_lookups(const dataplane::Table& table, net::Ipv4Address address, const Model& model,
                    const std::map<net::Ipv4Prefix, Installed>& blocks) {
  std::optional<Installed> destination;
  std::set<net::MappingPrefix> sources, served;
  const auto host = net::Ipv4Prefix::containing(address, 32);
  for (const auto& [covering, state] : blocks | std::views::reverse) {
    if (!covering.contains(address)) continue;
    const auto counts = [&](const Member& member) {
      return !member.excepted || model.may_ride(host, {covering, member.prefix});
    };
    if (!destination && std::ranges::any_of(state.rules, counts)) destination = state;
    for (const Member& member : state.bindings) {
      if (counts(member)) sources.insert(member.prefix);
    }
    for (const Member& member : state.rules) {
      if (state.local && counts(member)) served.insert(member.prefix);
    }
  }
  SCOPED_TRACE(address.to_string());
  const auto& found =
      table.group(table.index().lookup(dataplane::BlockIndex::destination, address));
  EXPECT_TRUE(std::ranges::equal(found.members, destination.value_or(Installed{}).rules));
  EXPECT_EQ(found.kind == dataplane::Group::Kind::local_rules, destination && destination->local);
  for (const unsigned number : {1, 2, 3}) {
    EXPECT_EQ(table.find_authorised(pe(number).embed(address)).has_value(),
              sources.contains(pe(number)));
    EXPECT_EQ(table.find_local(pe(number).embed(address)).has_value(), served.contains(pe(number)));
  }
  const Member* const own = table.local_rule(address);
  EXPECT_TRUE(own == nullptr ? served.empty() : served.contains(own->prefix));
}

class RulesModel : public testing::TestWithParam<unsigned> {
 protected:
  unsigned below(std::size_t limit) { return random() % limit; }
  net::Ipv4Prefix any_block() { return blocks[below(blocks.size())]; }
  net::Binding any_binding() { return {any_block(), pe(1 + below(3))}; }

  void change_candidates() {
    const auto source = static_cast<Source>(below(3));
    Candidate candidate{.rule = {any_binding(), static_cast<net::Forwarding>(below(3))},
                        .source = source,
                        .peer = static_cast<std::uint16_t>(below(2)),
                        .rank = below(2),
                        .origin_as = 1 + below(2),
                        .tracked = source == Source::local && below(2) == 0,
                        .refusal = below(8) == 0 ? Refusal::filtered : Refusal::none};
    const bool offers = model.candidates.size() <= below(40);
    if (!offers) candidate = model.candidates[below(model.candidates.size())];
    const auto same_peer = [&](const Candidate& each) {
      return each.source == candidate.source && each.peer == candidate.peer;
    };
    std::optional<Candidate> old;
    std::erase_if(model.candidates, [&](const Candidate& each) {
      const bool same = same_peer(each) && each.rule.binding == candidate.rule.binding;
      if (same) old = each;
      return same;
    });
    EXPECT_EQ(offers ? rules.offer(candidate) : rules.withdraw(candidate), old);
    if (offers) model.candidates.push_back(candidate);
  }

  void change_rpki() {
    const net::Binding bound = any_binding();
    const net::Roa roa{below(2) == 0 ? range("2001:db8::/32") : pe(2).prefix(), 48, 1 + below(2)};
    if (const unsigned choice = below(10); choice < 5) {
      rules.authorise({bound, model.signed_bindings[bound] = now + 1 + below(8)});
    } else if (choice < 7) {
      rules.revoke(bound);
      model.signed_bindings.erase(bound);
    } else if (choice < 8) {
      model.roas.erase(roa) > 0 ? rules.remove_roa(roa)
                                : rules.add_roa(*model.roas.insert(roa).first);
    } else if (choice < 9) {
      EXPECT_EQ(expire(rules, now + 1), std::erase_if(model.signed_bindings, [&](const auto& each) {
                  return each.second <= now + 1;
                }));
      ++now;
    } else {
      std::erase_if(model.signed_bindings, [&](const auto&) { return below(4) == 0; });
      model.roas.erase(roa);
      replace_rpki(rules, [&] {
        for (const auto& [each, end] : model.signed_bindings) rules.authorise({each, end});
        for (const net::Roa& each : model.roas) rules.add_roa(each);
      });
    }
  }

  /// One part at a time, so that each must mark its own blocks.
  void change_policy() {
    Policy& policy = model.policy;
    const auto toggle = [&]<class T>(std::vector<T>& list, T value) {
      list.size() > below(3) ? list.pop_back() : list.push_back(value);
    };
    switch (below(8)) {
      case 0:
        toggle(policy.domain_mapping_prefixes, range("2001:db8:200::/39"));
        break;
      case 1:
        toggle(policy.domain_ipv4, any_block());
        break;
      case 2:
        toggle(policy.exceptions, {any_binding(), below(2) == 0});
        break;
      case 3:
        toggle(policy.filters, {any_block()});
        break;
      case 4:
        toggle(policy.assertions, any_binding());
        break;
      case 5:
        policy.derive_rules = !policy.derive_rules;
        break;
      case 6:
        policy.reach_by_default_route = !policy.reach_by_default_route;
        break;
      default:
        policy.check_roas = !policy.check_roas;
    }
    below(2) == 0 ? rules.set_policy(policy) : reload();
  }

  /// As the daemon does it, with a file from which some rules have gone and which has a new one.
  void reload() {
    const auto in_file = [](const Candidate& each) {
      return each.source <= Source::configured && each.peer == 0;
    };
    const Candidate added{.rule = {any_binding()}, .source = static_cast<Source>(below(2))};
    std::erase_if(model.candidates, [&](const Candidate& each) {
      const bool same = each.source == added.source && each.rule.binding == added.rule.binding;
      return in_file(each) && (same || below(4) == 0);
    });
    model.candidates.push_back(added);
    std::vector<Candidate> configured;
    std::ranges::copy_if(model.candidates, std::back_inserter(configured), in_file);
    set_configured_rules(rules, configured);
    rules.set_policy(model.policy);
  }

  void change_routes() {
    const net::MappingPrefix prefix = pe(1 + below(3));
    model.reach[prefix] = static_cast<Reach>(std::min(below(4), 2U));
    rules.route_changed(below(2) == 0 ? prefix.prefix() : net::Ipv6Prefix(), below(2) == 0);
    const net::Ipv4Prefix each = any_block();
    if (model.unrouted.erase(each) == 0) model.unrouted.insert(each);
    rules.route_changed(each, below(2) == 0);
  }

  std::vector<net::Ipv4Prefix> blocks{
      block("0.0.0.0/0"),   block("0.0.0.0/32"),  block("10.0.0.0/8"),        block("10.0.0.0/9"),
      block("10.0.0.0/24"), block("10.0.0.1/32"), block("10.128.0.0/9"),      block("11.0.0.0/8"),
      block("11.1.0.0/16"), block("64.0.0.0/2"),  block("255.255.255.255/32")};
  std::mt19937 random{GetParam()};
  net::UnixTime now = 0;
  Model model;
  RuleDatabase rules;
};

TEST_P(RulesModel, AgreesAfterEveryCommit) {
  dataplane::Tables workers;
  TableCopy table;
  table.next = &workers;
  Counts seen{};
  bool pending = false;
  rules.on_mark([&](Urgency /*urgency*/) { pending = true; });
  rules.set_routes({[&](const auto& prefix) { return model.reach_of(prefix); },
                    [&](const auto& block) { return !model.unrouted.contains(block); }});
  for (unsigned step = 0; step < 800; ++step) {
    for (unsigned changes = 1 + below(3); changes > 0; --changes) {
      const unsigned choice = below(10);
      choice < 4   ? change_candidates()
      : choice < 7 ? change_rpki()
      : choice < 9 ? change_policy()
                   : change_routes();
      // Some of it may be judged before the rest has changed.
      dataplane::Batch early;
      if (below(3) == 0) rules.decide(urgencies[below(urgencies.size())], early);
      if (!early.empty()) table.commit(early);
    }
    if (std::exchange(pending, false)) rules.commit(table);

    model.counted = model.authorised();
    Counts counts{};
    std::map<net::Ipv4Prefix, Installed> all;
    for (const net::Ipv4Prefix& each : blocks) {
      const Installed& expected = all[each] = model.judge(each, counts);
      ASSERT_TRUE(table.blocks[each] == expected) << each.to_string() << " at step " << step;
      ASSERT_TRUE(rules.installed(each) == expected);
    }
    // Now and then, the copy that would be made after a worker has stalled.
    const auto copy =
        step % 100 == 99 ? std::make_unique<dataplane::Table>(workers.current()) : nullptr;
    for (const net::Ipv4Prefix& each : blocks) {
      const std::uint32_t last = each.address().value | (0xffffffffULL >> each.length());
      for (const net::Ipv4Address address : {each.address(), {last}}) {
        // The data plane drops these as martians, before it looks anything up.
        if (!net::is_martian(address) && !net::is_multicast_or_broadcast(address))
          expect_lookups(copy ? *copy : workers.current(), address, model, all);
      }
    }
    ASSERT_FALSE(HasFailure()) << "at step " << step;
    ASSERT_EQ(rules.counts(), counts) << "at step " << step;
    std::ranges::transform(seen, counts, seen.begin(), std::plus());
  }
  // Blackholes have tests of their own.
  for (std::size_t state = 0; state < std::size_t(State::looped); ++state) {
    EXPECT_EQ(seen[state] > 0, State(state) != State::discarding) << name(State(state));
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, RulesModel, testing::Range(1U, 9U));

}  // namespace
}  // namespace fourmap::control::test
