// A PE for tests: real tables behind real origin validation, and a real worker for each vector
// path. Every packet goes through all of them, and they must agree.
#pragma once

#include <gmock/gmock.h>

#include "control/rules/database.hpp"
#include "dataplane/api/edge.hpp"
#include "dataplane/worker/worker.hpp"
#include "tests/dataplane/support/packet.hpp"

namespace fourmap::test {

using dataplane::Drop;
using dataplane::Event;
using dataplane::Outcome;
using net::Forwarding;

/// Starts the EAL on first use.
rte_mempool* pool();

net::Binding binding(std::string_view block, std::string_view mapping_prefix);
Host embedded(std::string_view mapping_prefix, const Host& ipv4);

/// What came of some packets.
struct Fate {
  std::vector<Bytes> frames;
  std::vector<int> ports;
  /// The frames without their link headers.
  std::vector<Bytes> packets;
  /// With the events of the best vector path.
  dataplane::Counters counters;
};
void PrintTo(const Fate& fate, std::ostream* out);

/// Exactly these were sent and nothing was dropped. An IPv4 identification of 0 stands for any.
testing::Matcher<Fate> Sends(std::vector<Bytes> packets);
template <class... Packets>
testing::Matcher<Fate> Sends(const Packets&... packets) {
  return Sends(std::vector<Bytes>{Bytes(packets)...});
}
/// One packet was dropped for this reason, and `answer`, if any, was all that was sent.
testing::Matcher<Fate> Drops(Drop reason, const std::optional<Bytes>& answer = {});

class Pe {
 public:
  /// With no rules, flow labels of zero, and default routes out of port 0. There are two ports.
  Pe();
  ~Pe();

  /// Each with a MOA.
  Pe& local(const net::Binding& binding, Forwarding forwarding = Forwarding::both,
            net::Origin origin = net::Origin::local);
  Pe& remote(const net::Binding& binding, Forwarding forwarding = Forwarding::both);
  /// A MOA, and no rule.
  Pe& authorise(const net::Binding& binding);

  /// As a reload would. All workers share its counters and policers.
  void set_edge(const dataplane::EdgeSettings& wanted);
  /// Leaves only the worker of one path, for tests of what workers share.
  void keep_only(dataplane::VectorPath path);

  /// Each send does this first.
  void commit();
  Fate send(const Bytes& packet, dataplane::PortId port = 0);
  /// In bursts.
  Fate send_frames(const std::vector<Bytes>& frames, dataplane::PortId port = 0);

  [[nodiscard]] const dataplane::Tables& tables() const { return tables_; }

  // All of these take effect at the next send.
  dataplane::Settings settings;
  dataplane::Batch batch;
  std::shared_ptr<dataplane::Edge> edge;
  control::RuleDatabase rules;
  std::uint64_t clock = 1'000'000'000;
  /// How received frames lie in memory: each in an allocation of its own, so that a sanitizer sees
  /// any access outside.
  struct Buffers {
    std::size_t headroom = 128;
    std::size_t tailroom = 128;
    std::size_t segment_size = 16384;
  } buffers;
  bool transmit_works = true;
  /// Called with each batch once the tables have it.
  std::function<void(const dataplane::Batch&)> committed;

 private:
  struct Lane;
  rte_mempool* pool_ = pool();
  dataplane::Tables tables_;
  std::vector<std::unique_ptr<Lane>> lanes_;
};

// The cast of most tests. `near` is behind the PE under test, and `far` behind another.
inline constexpr std::string_view near_prefix = "2001:db8:100::/40",
                                  far_prefix = "2001:db8:200::/40";
inline const Host near = "192.0.2.33", near6 = "2001:db8:1c0:2:21::";
inline const Host far = "198.51.100.2", far6 = "2001:db8:2c6:3364:2::";
inline const Host own = "192.0.2.1", own6 = "2001:db8:1::1", stand_in = "192.0.2.8";
inline const Host core_router = "2001:db8:ffff::1";

/// Serves 192.0.2.0/24, and sends 198.51.100.0/24 in the given way.
template <Forwarding Type>
struct PeTest : testing::Test {
  PeTest() {
    pe.local(binding("192.0.2.0/24", near_prefix))
        .remote(binding("198.51.100.0/24", far_prefix), Type);
  }
  Pe pe;
  const Packet outbound{near, far}, outbound6{near6, far6};
  const Packet inbound{far, near}, inbound6{far6, near6};
};

/// The errors that the PE would originate about `packet`.
Bytes own_error(int type, int code, std::uint32_t rest, const Bytes& packet);

}  // namespace fourmap::test
