#include "bench/scene/scene.hpp"

#include <random>

#include "bench/scene/harness.hpp"
#include "dataplane/queue/memory_port.hpp"
#include "dataplane/table/table.hpp"
#include "tests/support/routes.hpp"

namespace fourmap::bench {
namespace {

net::MappingPrefix own_prefix() { return *net::MappingPrefix::parse("2001:db8:100::/40"); }

}  // namespace

std::vector<control::Candidate> offer_rules(control::RuleDatabase& database, const Blocks& blocks,
                                            Types types) {
  const auto offer = [&](const net::Rule& rule, control::Source source) {
    const control::Candidate candidate{.rule = rule, .source = source};
    database.authorise({rule.binding, net::UnixTime{1} << 40});
    database.offer(candidate);
    return candidate;
  };
  database.set_policy({.derive_rules = false});
  offer({{local_block, own_prefix()}}, control::Source::local);
  std::mt19937 random(3);
  std::vector<control::Candidate> rules;
  rules.reserve(blocks.size());
  for (const auto& block : blocks) {
    const std::size_t number = random() % 1000;
    net::Rule rule{{block, test::numbered_prefix(number)}};
    if (types == Types::mixed) {
      rule.forwarding =
          number < 500 ? net::Forwarding::translation : net::Forwarding::encapsulation;
    }
    rules.push_back(offer(rule, control::Source::configured));
  }
  return rules;
}

Scene::Scene(const Blocks& blocks, Types types) : rules_(offer_rules(database_, blocks, types)) {
  dataplane::Batch batch;
  dataplane::route_everything_to_first_port(batch);
  database_.commit(tables_, std::move(batch));
  std::ranges::shuffle(rules_, std::mt19937(5));

  local_.ipv4 = {local_block.address().value + 0x010a};
  local_.ipv6 = own_prefix().embed(local_.ipv4);
  const dataplane::Table& table = tables_.current();
  for (const net::Ipv4Address host : random_hosts(blocks)) {
    const auto group = table.index().lookup(dataplane::BlockIndex::destination, host);
    const dataplane::Batch::Member& rule = table.group(group).members.at(0);
    peers_.push_back({host, rule.prefix.embed(host), rule.forwarding});
  }
}

void Scene::prefer(net::Forwarding forwarding) {
  preferred_ = forwarding;
  dataplane::Batch batch;
  batch.set_settings({.ipv4 = local_.ipv4, .ipv6 = local_.ipv6, .prefer = forwarding});
  tables_.commit(batch);
}

void Scene::turn(control::Candidate& candidate) {
  net::Forwarding& type = candidate.rule.forwarding;
  type = type == net::Forwarding::both ? preferred_ : net::Forwarding::both;
  database_.offer(candidate);
}

void Scene::commit(std::size_t changes) {
  struct Checked final : dataplane::TableWriter {
    explicit Checked(Scene& owner) : scene(owner) {}
    void commit(const dataplane::Batch& batch) override {
      const auto start = std::chrono::steady_clock::now();
      scene.tables_.commit(batch);
      scene.in_tables_ += std::chrono::steady_clock::now() - start;
      blocks = batch.changes().blocks.size();
    }
    Scene& scene;
    std::size_t blocks = 0;
  } writer(*this);
  database_.commit(writer);
  require(writer.blocks == changes, "not every change reached the tables");
}

void Scene::change_rules(std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) turn(rules_[turns_++ % rules_.size()]);
  commit(count);
}

void Scene::restore_rules() {
  for (control::Candidate& candidate : rules_) {
    if (candidate.rule.forwarding != net::Forwarding::both) turn(candidate);
  }
  database_.commit(tables_);
}

void Scene::flap_one_rule() {
  const std::size_t away = rules_.size() / 100;
  if (flaps_ == 0) {
    for (std::size_t i = 0; i < away; ++i) database_.withdraw(rules_[i]);
    commit(away);
  }
  const std::size_t oldest = flaps_ / 2;
  if (flaps_++ % 2 == 0) {
    database_.withdraw(rules_[(oldest + away) % rules_.size()]);
  } else {
    database_.offer(rules_[oldest % rules_.size()]);
  }
  commit(1);
}

Scene& internet_scene() {
  static Scene scene(internet_blocks());
  return scene;
}

Scene& one_rule_scene() {
  static Scene scene({net::range(0x10000000, 8)});
  return scene;
}

}  // namespace fourmap::bench
