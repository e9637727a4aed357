// This folder protects the PE and its customers from each other.
//
// `Circuits` is the `Edge` as the workers read it. It is built on a helper thread, never changes,
// and is swapped with the table that holds it. Only its counters and policers are written, and the
// next one shares those that stay. A `Gate` is one worker's way through it.
//
// `flood_limits.hpp` needs no settings: it divides a worker's ICMP errors and slow path among
// circuits.
#pragma once

#include "dataplane/edge/acl.hpp"
#include "dataplane/edge/policer.hpp"
#include "dataplane/edge/samples.hpp"

namespace fourmap::dataplane {

/// One more than the index in the settings. 0 is for ports that have no circuit, and does nothing.
using CircuitId = std::uint16_t;
/// The first circuit of the same customer.
using CustomerId = std::uint16_t;

class Circuits final : public Edge {
 public:
  struct alignas(64) Counts {
    SharedCount packets, bytes, forged, denied, policed;
  };
  /// One direction of a circuit.
  struct alignas(64) Side {
    Counts* counts = nullptr;  ///< By worker.
    const CompiledAcl* acl = nullptr;
    std::shared_ptr<Policer> policer;
    std::shared_ptr<std::shared_ptr<Policer>[]> acl_policers;
    bool clears_dscp = false;

    [[nodiscard]] bool only_counts() const { return acl == nullptr && !policer && !clears_dscp; }
  };
  /// In `strict_customers`, for a circuit on which routes let no source pass, or any may.
  static constexpr CustomerId only_listed = 0xfffe, unchecked = 0xffff;

  Circuits(EdgeSettings settings, unsigned workers, const Circuits* before);

  // Tables for vectors of packets, which may be read for two bytes past their ends.
  /// By `CircuitKey`.
  [[nodiscard]] const CircuitId* ids() const { return ids_.data(); }
  /// By `CircuitId`: whose routes let a source pass.
  [[nodiscard]] const CustomerId* strict_customers() const { return strict_customers_.data(); }

  [[nodiscard]] CustomerId customer(CircuitKey key) const { return customers_[ids_[key]]; }
  [[nodiscard]] bool lists(CircuitId id, net::Ipv4Address source) const;
  [[nodiscard]] const Side& side(CircuitId id, Direction direction) const {
    return sides_[std::size_t(direction)][id];
  }
  /// Null for 0.
  [[nodiscard]] const Circuit* circuit(CircuitId id) const {
    return id == 0 ? nullptr : &settings_.circuits[id - 1];
  }
  [[nodiscard]] bool checks_sources() const { return checks_sources_; }
  [[nodiscard]] unsigned workers() const { return workers_; }
  [[nodiscard]] SampleRing& samples(unsigned worker) const { return samples_->data()[worker]; }

  [[nodiscard]] const EdgeSettings& settings() const override { return settings_; }
  [[nodiscard]] CircuitCount count(std::size_t circuit, Direction direction) const override;
  [[nodiscard]] PacketCount matches(std::size_t acl, std::size_t entry) const override;
  void count_on_from(std::size_t circuit, Direction direction, const CircuitCount& count) override;
  void match_on_from(std::size_t acl, std::size_t entry, const PacketCount& count) override;
  std::vector<Sample> take_samples() override;
  [[nodiscard]] std::uint64_t missed_samples() const override;

 private:
  void compile_acls(const Circuits* before);
  void make_sides(const Circuits* before);
  void add_sources(const Circuit& circuit, CustomerId customer);
  void add_side(const Circuit& circuit, Direction direction, const Circuits* before);

  EdgeSettings settings_;
  unsigned workers_;
  bool checks_sources_ = false;
  std::vector<CircuitId> ids_;
  std::vector<std::shared_ptr<const CompiledAcl>> acls_;
  PerWorker<SampleRing>::Shared samples_;  ///< Null until a rate is set.

  // By `CircuitId`.
  std::array<std::vector<Side>, 2> sides_;
  std::array<std::vector<PerWorker<Counts>::Shared>, 2> counts_;  ///< What the sides point to.
  std::vector<CustomerId> customers_;
  std::vector<CustomerId> strict_customers_;
  std::vector<std::vector<net::Ipv4Prefix>> lists_;  ///< In order, and none inside another.
};

}  // namespace fourmap::dataplane
