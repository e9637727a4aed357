// Update groups: what members share, and what becomes of one that is slow, late or reconfigured.
#include <random>

#include "tests/bgp/speaker.hpp"

namespace fourmap::control::bgp {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

constexpr const char* client = "reflector-client = true\n";

class Groups : public Speaker {
 protected:
  static std::string nth(unsigned number) {
    return fmt::format("10.{}.{}.0/24", number / 256, number % 256);
  }
  void load(Remote& from, unsigned first, unsigned end) {
    for (unsigned number = first; number < end; ++number) send(from, nth(number), 2, via({}));
  }
  /// Whether the peer holds what a session of its own would be sent now.
  void expect_up_to_date(Remote& remote) {
    const auto held = remote.routes();
    PeerStatus status;
    remote.peering->describe(status);
    EXPECT_EQ(status.families.at(0).sent, held.size());
    connect(remote, "2001:db8::eeee");
    settle();
    EXPECT_THAT(remote.routes(), testing::UnorderedElementsAreArray(held));
  }
};

TEST_F(Groups, PeersWithOnePolicyAreSentTheSameOctets) {
  Remote& source = add_peer(own_as, client);
  Remote& one = add_peer(own_as, client);
  Remote& other = add_peer(own_as, client);
  authorise("10.0.0.0/8", 2);
  settle();
  EXPECT_EQ(exporter.groups(), 1);
  load(source, 0, 10);
  send_all();
  EXPECT_THAT(one.unread, testing::Not(IsEmpty()));
  EXPECT_EQ(one.unread, other.unread);
  EXPECT_THAT(source.unread, IsEmpty()) << "its own rules";
  add_peer(own_as, std::string(client) + "export = '10.0.0.0/8 le 16'");
  EXPECT_EQ(exporter.groups(), 2);
}

TEST_F(Groups, APeerThatReadsNothingDelaysNobodyAndIsSentOnlyTheLatestState) {
  Remote& source = add_peer(own_as, client);
  const Remote& quick = add_peer(own_as, client);
  Remote& slow = add_peer(own_as, client);
  authorise("10.0.0.0/8", 2);
  load(source, 0, 2);
  settle();
  slow.stuck = true;
  for (unsigned round = 1; round <= 50; ++round) {
    send(source, nth(0), 2, via({round}));
    send(source, nth(100 + round), 2, via({}));
    settle();
    ASSERT_EQ(quick.routes().at(0), fmt::format("10.0.0.0/24 in 2: {}", round));
    send(source, nth(100 + round), 2, std::nullopt);
  }
  send(source, nth(1), 2, std::nullopt);
  settle();
  EXPECT_EQ(slow.announcements, 2);
  EXPECT_LT(rib.paths.size(), 6) << "it holds on to no path that it was never sent";
  slow.stuck = false;
  settle();
  EXPECT_THAT(slow.routes(), ElementsAre("10.0.0.0/24 in 2: 50"));
  EXPECT_EQ(slow.announcements, 3);
}

TEST_F(Groups, AWithdrawalOvertakesAnnouncements) {
  Remote& source = add_peer(own_as, client);
  Remote& receiver = add_peer(own_as, client);
  authorise("10.0.0.0/8", 2);
  authorise("203.0.113.0/24", 2);
  send(source, "203.0.113.0/24", 2, via({}));
  settle();
  load(source, 0, 5000);
  rules.revoke({block("203.0.113.0/24"), mapping_prefix(2)});
  decide();
  while (receiver.unread.empty()) ASSERT_TRUE(send_one_step());
  read(receiver);
  EXPECT_THAT(receiver.routes(), IsEmpty());
  settle();
  EXPECT_EQ(receiver.table.size(), 5000);
}

TEST_F(Groups, NothingIsAnnouncedBeforeTheWorkersHaveIt) {
  Remote& source = add_peer(own_as, client);
  authorise("10.0.0.0/8", 2);
  load(source, 0, 1);
  dataplane::Batch batch;
  rules.decide(Urgency::routine, batch);
  Remote& late = add_peer(own_as, client);
  const auto expect_silence = [&] {
    while (send_one_step()) {
    }
    EXPECT_THAT(late.unread, IsEmpty()) << "not even the End-of-RIB";
  };
  expect_silence();
  rules.batch_sent();
  exporter.reconfigure(true);
  expect_silence();
  rules.batch_committed();
  settle();
  EXPECT_EQ(late.table.size(), 1);
  EXPECT_EQ(late.ends_of_rib, 1);
}

TEST_F(Groups, ANewFilterSendsOnlyTheDifferenceAndLeavesTheOthersAlone) {
  Remote& source = add_peer(own_as, client);
  Remote& changed = add_peer(own_as, client);
  const Remote& same = add_peer(own_as, client);
  authorise("10.0.0.0/8", 2);
  load(source, 0, 5000);
  settle();
  reconfigure(changed, std::string(client) + "export = '10.1.0.0/16 le 24'");
  settle();
  EXPECT_EQ(changed.table.size(), 256);
  EXPECT_EQ(changed.announcements, 5000);
  EXPECT_EQ(same.table.size(), 5000);
  EXPECT_EQ(same.announcements, 5000);
}

class GroupsModel : public Groups, public testing::WithParamInterface<unsigned> {};

TEST_P(GroupsModel, AfterAnyHistoryEachMemberHoldsWhatASessionOfItsOwnWouldBring) {
  const std::array<std::string, 2> kinds{client, std::string(client) + "add-path = false\n"};
  const std::array filters{"", "export = '10.0.0.0/22 le 24'", "export = 'none'"};
  for (unsigned i = 0; i < 8; ++i) add_peer(own_as, kinds[i % 2]);
  std::mt19937 random(GetParam());
  const auto below = [&](std::size_t limit) { return static_cast<unsigned>(random() % limit); };
  for (int step = 0; step < 1500; ++step) {
    const unsigned index = below(remotes.size());
    Remote& remote = remotes[index];
    const net::Binding moa{block(nth(below(8))), mapping_prefix(2 + below(2))};
    const unsigned choice = below(40);
    if (choice < 14) {
      send(remote, nth(below(8)), 2 + below(2),
           below(3) == 0 ? std::nullopt : std::optional(via({7 + below(2)})));
    } else if (choice < 18) {
      below(4) == 0 ? rules.revoke(moa) : rules.authorise({moa, INT32_MAX});
    } else if (choice < 21) {
      remote.stuck = !remote.stuck;
    } else if (choice < 22) {
      reconfigure(remote, kinds[index % 2] + filters[below(5) % filters.size()]);
    } else if (choice < 23) {
      remote.peering->refresh(Family::mapping);
    } else if (choice < 24 && below(3) == 0) {
      remote.peering->end(false, now);
      connect(remote);
    } else if (choice < 28) {
      decide();
    } else {
      send_one_step();
      read(remote);
    }
  }
  for (Remote& remote : remotes) remote.stuck = false;
  settle();
  for (Remote& remote : remotes) {
    EXPECT_EQ(remote.ends_of_rib, 1);
    expect_up_to_date(remote);
  }
  remotes.clear();
  settle();
  EXPECT_EQ(rib.paths.size() + rib.neighbours.size() + exporter.groups(), 0);
}

INSTANTIATE_TEST_SUITE_P(Seeds, GroupsModel, testing::Range(1U, 13U));

}  // namespace
}  // namespace fourmap::control::bgp
