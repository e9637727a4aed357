// Whether a peer's route or rule is accepted, and with which attributes: the loop checks, then the
// filters, then the named policy.
#pragma once

#include "control/bgp/rib.hpp"
#include "control/bgp/wire/nlri.hpp"

namespace fourmap::control::bgp {

struct Admission {
  Refusal refusal = Refusal::none;
  /// The config key or the term that decided, or the kind of loop. Empty for plain acceptance.
  std::string_view cause;
  /// As policy has changed it. It stays in the store for as long as the `ImportPolicy` lives.
  PathId path = no_path;
  bool blackhole = false;  ///< It is accepted as a request to discard the address's traffic.
};

/// For the routes that share one path.
class ImportPolicy {
 public:
  /// `path` is one that the peer sent, or what an earlier policy made of it.
  ImportPolicy(Rib& rib, const Neighbour& from, Family family, PathId path);
  ImportPolicy(const ImportPolicy&) = delete;
  ImportPolicy& operator=(const ImportPolicy&) = delete;
  ~ImportPolicy();

  /// For a rule, with its mapping prefix.
  Admission admit(const net::Ipv4Prefix& block, std::optional<net::MappingPrefix> mapping_prefix);
  /// Fills in all of a rule that follows from its path.
  void judge(Candidate& rule);

 private:
  [[nodiscard]] std::string_view find_loop() const;
  [[nodiscard]] bool asks_for_blackhole(const net::Ipv4Prefix& block, PathId path) const;
  [[nodiscard]] std::string_view refusing_filter(const Destination& to) const;
  /// `no_path` if the result would be too large.
  PathId changed_by(const Term* term);

  Rib& rib_;
  const Neighbour& from_;
  const ImportFilter& filter_;
  Family family_;
  PathId received_;
  const Attributes& attributes_;
  std::optional<AttrSet> carried_;
  std::string_view loop_;
  bool has_rejected_community_;
  std::optional<PolicyRun> run_;
  absl::InlinedVector<std::pair<const Term*, PathId>, 2> made_;
  std::optional<Candidate> last_judged_;
};

}  // namespace fourmap::control::bgp
