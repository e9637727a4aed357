// ARP and neighbour discovery. The scenarios try them against Linux; these are the frames that
// Linux does not send.
#include "load/resolver.hpp"

#include <gmock/gmock.h>

namespace fourmap::load {
namespace {

/// The two ends of one link, on VLAN 7.
struct Ends {
  Ends(std::string_view our_address, std::string_view their_address, std::uint16_t their_vlan = 7)
      : ours(end(our_address, their_address, 2, 7)),
        theirs(end(their_address, our_address, 1, their_vlan)) {}

  static Resolver end(std::string_view own, std::string_view other, std::uint8_t mac,
                      std::uint16_t vlan) {
    const Peering peering{*net::IpAddress::parse(own), *net::IpAddress::parse(other)};
    return {{Neighbour{{{{2, 0, 0, 0, 0, mac}}}, vlan, {peering}}},
            [](net::Ipv4Address) { return std::optional<unsigned>(); }};
  }

  net::Bytes their_question() {
    theirs.ask(1);
    return theirs.take_frames().at(0);
  }

  bool is_answered(net::ByteView question) {
    ours.take(question);
    return !ours.take_frames().empty();
  }

  Resolver ours;
  Resolver theirs;
};

constexpr std::array<std::array<std::string_view, 2>, 2> families{
    {{"192.0.2.2", "192.0.2.1"}, {"fe80::2", "fe80::1"}}};

TEST(Resolver, LearnsFromAnAnswerUntilItForgets) {
  for (const auto& [ours, theirs] : families) {
    Ends ends(ours, theirs);
    EXPECT_TRUE(ends.ours.take(ends.their_question()));
    EXPECT_THAT(ends.theirs.ask(0).value(),
                testing::EndsWith(fmt::format("from {} on VLAN 7", theirs)));
    EXPECT_TRUE(ends.theirs.take(ends.ours.take_frames().at(0)));
    EXPECT_EQ(ends.theirs.ask(1), std::nullopt);
    EXPECT_EQ(ends.theirs.neighbours()[0].macs.pe.to_string(), "02:00:00:00:00:02");
    ends.theirs.forget();
    EXPECT_TRUE(ends.theirs.ask(1));
  }
}

TEST(Resolver, AnswersNeitherOnAnotherVlanNorAQuestionThatIsCut) {
  for (const auto& [ours, theirs] : families) {
    Ends apart(ours, theirs, 8);
    EXPECT_FALSE(apart.is_answered(apart.their_question()));

    Ends ends(ours, theirs);
    const net::Bytes question = ends.their_question();
    const std::size_t needed = ours.contains(':') ? question.size() : 18 + 28;
    for (std::size_t size = 0; size <= question.size(); ++size) {
      EXPECT_EQ(ends.is_answered(std::span(question).first(size)), size >= needed) << size;
    }
  }
}

TEST(Resolver, AnswersNoSolicitationThatIsDamagedOrForwarded) {
  Ends ends("fe80::2", "fe80::1");
  constexpr std::size_t payload_length_at = 18 + 4;
  for (std::size_t at = payload_length_at; at < ends.their_question().size(); ++at) {
    net::Bytes question = ends.their_question();
    question[at] ^= 1;
    EXPECT_FALSE(ends.is_answered(question)) << at;
  }
}

TEST(Resolver, HoldsABoundedNumberOfAnswers) {
  Ends ends("192.0.2.2", "192.0.2.1");
  const net::Bytes question = ends.their_question();
  for (std::size_t i = 0; i < 2 * Resolver::most_waiting; ++i) ends.ours.take(question);
  EXPECT_EQ(ends.ours.take_frames().size(), Resolver::most_waiting);
}

}  // namespace
}  // namespace fourmap::load
