// An ACL as classifiers, with a counter for each entry.
#pragma once

#include <span>

#include "dataplane/api/edge.hpp"
#include "dataplane/edge/classifier.hpp"
#include "dataplane/edge/per_worker.hpp"
#include "dataplane/packet/header.hpp"
#include "dataplane/packet/tally.hpp"

namespace fourmap::dataplane {

/// The words of `acl_words`, in network order.
using AclKey = std::array<std::uint8_t, 16>;

/// True for fragments other than the first, and for packets too short to hold ports.
template <class Word>
[[nodiscard]] constexpr auto lacks_ports(const Word& fragment, const Word& payload_length) {
  return (fragment & ipv4::offset_mask) != 0 || payload_length < 4;
}

/// What an ACL matches on. A packet without ports has 1 as its second port if it is a later
/// fragment, and else 0.
template <class Word, class Address>
[[nodiscard]] std::array<Word, 4> acl_words(const BasicIpv4Header<Word, Address>& header,
                                            const Word& ports, const auto& portless) {
  const Word later = (header.fragment & ipv4::offset_mask) != 0 ? Word{} + 1 : Word{};
  return {header.protocol << 24, word_of(header.source), word_of(header.destination),
          portless ? later : ports};
}

/// A packet without ports must fare no better than its whole datagram might. So entries with ports
/// may deny it or police it, but never let it pass.
enum class AclView : std::uint8_t {
  with_ports,
  portless,           ///< Entries with ports match if they deny.
  portless_policers,  ///< For what that permits. Entries with ports match if they police.
};

class CompiledAcl {
 public:
  static constexpr std::size_t max_keys = Classifier::max_keys;  ///< In one call of `classify`.
  static constexpr std::uint8_t keep_dscp = 0xff;

  struct alignas(64) Matches {
    SharedCount packets, bytes;
  };
  struct Action {
    Matches* matches = nullptr;  ///< By worker.
    std::uint16_t policer = 0;   ///< From 1, among `rates`; 0 for none.
    std::uint8_t dscp = keep_dscp;
    bool permit = true;
  };

  /// Entries that `before` has too keep their counters.
  static std::shared_ptr<const CompiledAcl> build(const Acl& acl, unsigned workers,
                                                  const CompiledAcl* before);

  /// Gives each key the number of its first matching entry, from 1, or 0 for the default.
  void classify(bool portless, std::span<const std::uint8_t*> keys, std::uint32_t* entries) const;
  [[nodiscard]] const Action& action(std::uint32_t entry) const { return actions_[entry]; }
  [[nodiscard]] const PerWorker<Matches>& matches(std::uint32_t entry) const {
    return *counters_[entry];
  }
  [[nodiscard]] const std::vector<Rate>& rates() const { return rates_; }
  [[nodiscard]] const Acl& source() const { return source_; }

 private:
  [[nodiscard]] const Classifier& classifier(AclView view) const {
    return classifiers_[std::size_t(view)];
  }

  std::array<Classifier, 3> classifiers_;
  std::vector<Action> actions_;
  std::vector<PerWorker<Matches>::Shared> counters_;  ///< What the actions point to.
  std::vector<Rate> rates_;
  Acl source_;
};

}  // namespace fourmap::dataplane
