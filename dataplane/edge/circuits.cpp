#include "dataplane/edge/circuits.hpp"

#include <algorithm>
#include <bit>
#include <map>

namespace fourmap::dataplane {

std::shared_ptr<Edge> Edge::build(const EdgeSettings& settings, unsigned workers,
                                  const Edge* before) {
  const auto* const running = static_cast<const Circuits*>(before);
  // It never shrinks, and grows in few steps, since outgrown counters are kept.
  if (running != nullptr) {
    workers = workers > running->workers() ? std::bit_ceil(workers) : running->workers();
  }
  return std::make_shared<Circuits>(settings, workers, running);
}

Circuits::Circuits(EdgeSettings settings, unsigned workers, const Circuits* before)
    : settings_(std::move(settings)),
      workers_(workers),
      ids_(circuit_key<std::size_t>(max_ports, 1)) {
  std::map<std::string_view, CustomerId> named;
  add_sources({}, 0);
  CircuitId id = 0;
  for (const Circuit& circuit : settings_.circuits) {
    std::fill_n(&ids_[circuit_key(circuit.port, circuit.vlan)],
                circuit.vlan == 0 ? ethernet::vlan_mask + 1 : 1, ++id);
    add_sources(circuit,
                circuit.customer.empty() ? id : named.emplace(circuit.customer, id).first->second);
  }
  strict_customers_.push_back(unchecked);
  compile_acls(before);
  make_sides(before);
  if (before != nullptr) samples_ = before->samples_;
  if (samples_ || settings_.sample_rate != 0) {
    samples_ = PerWorker<SampleRing>::at_least(workers_, samples_);
  }
}

void Circuits::add_sources(const Circuit& circuit, CustomerId customer) {
  checks_sources_ |= circuit.checks_sources();
  customers_.push_back(customer);
  strict_customers_.push_back(circuit.strict            ? customer
                              : circuit.sources.empty() ? unchecked
                                                        : only_listed);
  std::vector<net::Ipv4Prefix> sorted = circuit.sources;
  std::ranges::sort(sorted);
  auto& list = lists_.emplace_back();
  for (const net::Ipv4Prefix& prefix : sorted) {
    if (list.empty() || !list.back().covers(prefix)) list.push_back(prefix);
  }
}

void Circuits::make_sides(const Circuits* before) {
  for (const Direction direction : both_directions) {
    sides_[std::size_t(direction)].reserve(settings_.circuits.size() + 1);
    add_side({}, direction, nullptr);
    for (const Circuit& circuit : settings_.circuits) add_side(circuit, direction, before);
  }
}

void Circuits::compile_acls(const Circuits* before) {
  std::map<std::string_view, std::shared_ptr<const CompiledAcl>> running;
  if (before != nullptr) {
    for (const auto& acl : before->acls_) running.emplace(acl->source().name, acl);
  }
  for (const Acl& acl : settings_.acls) {
    auto compiled = running[acl.name];
    if (!compiled || compiled->source() != acl || before->workers_ != workers_) {
      compiled = CompiledAcl::build(acl, workers_, compiled.get());
    }
    acls_.push_back(std::move(compiled));
  }
}

void Circuits::add_side(const Circuit& circuit, Direction direction, const Circuits* before) {
  const Circuit::Filters& filters = circuit.filters[std::size_t(direction)];
  Side side{.acl = filters.acl ? acls_[*filters.acl].get() : nullptr,
            .clears_dscp = direction == Direction::in && !circuit.trusts_dscp};

  PerWorker<Counts>::Shared counts;
  const CircuitId id =
      before != nullptr ? before->ids_[circuit_key(circuit.port, circuit.vlan)] : 0;
  if (id != 0 && before->circuit(id)->vlan == circuit.vlan) {
    const Side& running = before->side(id, direction);
    counts = before->counts_[std::size_t(direction)][id];
    if (running.acl == side.acl) side.acl_policers = running.acl_policers;
    if (before->circuit(id)->filters[std::size_t(direction)].police == filters.police &&
        before->workers_ == workers_) {
      side.policer = running.policer;
    }
  }
  counts = PerWorker<Counts>::at_least(workers_, std::move(counts));
  side.counts = counts->data();
  if (!side.policer && filters.police) {
    side.policer = std::make_shared<Policer>(*filters.police, workers_);
  }
  if (!side.acl_policers && side.acl != nullptr && !side.acl->rates().empty()) {
    side.acl_policers = std::make_shared<std::shared_ptr<Policer>[]>(side.acl->rates().size());
    std::ranges::transform(side.acl->rates(), side.acl_policers.get(), [this](const Rate& rate) {
      return std::make_shared<Policer>(rate, workers_);
    });
  }
  counts_[std::size_t(direction)].push_back(std::move(counts));
  sides_[std::size_t(direction)].push_back(std::move(side));
}

bool Circuits::lists(CircuitId id, net::Ipv4Address source) const {
  const auto& list = lists_[id];
  const auto after = std::ranges::upper_bound(list, net::Ipv4Prefix::containing(source, 32));
  return after != list.begin() && std::prev(after)->contains(source);
}

CircuitCount Circuits::count(std::size_t circuit, Direction direction) const {
  CircuitCount sum;
  counts_[std::size_t(direction)][circuit + 1]->for_each([&](const Counts& each) {
    sum.passed.packets += each.packets;
    sum.passed.bytes += each.bytes;
    sum.forged += each.forged;
    sum.denied += each.denied;
    sum.policed += each.policed;
  });
  return sum;
}

PacketCount Circuits::matches(std::size_t acl, std::size_t entry) const {
  const std::size_t number = entry == settings_.acls[acl].entries.size() ? 0 : entry + 1;
  PacketCount sum;
  acls_[acl]->matches(number).for_each([&](const CompiledAcl::Matches& each) {
    sum.packets += each.packets;
    sum.bytes += each.bytes;
  });
  return sum;
}

void Circuits::count_on_from(std::size_t circuit, Direction direction, const CircuitCount& count) {
  Counts& first = side(circuit + 1, direction).counts[0];
  first.packets += count.passed.packets;
  first.bytes += count.passed.bytes;
  first.forged += count.forged;
  first.denied += count.denied;
  first.policed += count.policed;
}

void Circuits::match_on_from(std::size_t acl, std::size_t entry, const PacketCount& count) {
  const std::size_t number = entry == settings_.acls[acl].entries.size() ? 0 : entry + 1;
  auto& first = acls_[acl]->action(number).matches[0];
  first.packets += count.packets;
  first.bytes += count.bytes;
}

std::vector<Sample> Circuits::take_samples() {
  std::vector<Sample> all;
  if (samples_) samples_->for_each([&](SampleRing& ring) { ring.take(all); });
  return all;
}

std::uint64_t Circuits::missed_samples() const {
  std::uint64_t sum = 0;
  if (samples_) samples_->for_each([&](const SampleRing& ring) { sum += ring.missed(); });
  return sum;
}

}  // namespace fourmap::dataplane
