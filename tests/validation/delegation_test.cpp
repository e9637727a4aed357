// The limits of the protocols' parsers, and a child's entitlement. tests/scenarios/rpki has the
// rest.
#include <bitset>
#include <random>

#include "tests/validation/support.hpp"
#include "validation/delegation/children.hpp"
#include "validation/delegation/rate_limit.hpp"
#include "validation/protocol/xml.hpp"

namespace fourmap::validation {
namespace {

using protocol::Element;
using protocol::ProvisioningMessage;

std::string repeated(std::string_view text, std::size_t times) {
  std::string out;
  while (times-- > 0) out += text;
  return out;
}

Result<ProvisioningMessage> list_response_with(std::string_view classes) {
  return ProvisioningMessage::parse(fmt::format(
      R"(<p:message xmlns:p="http://www.apnic.net/specs/rescerts/up-down/" version="1" sender="a"
          recipient="b" type="list_response">{}</p:message>)",
      classes));
}

std::string class_with(std::string_view ipv4) {
  return fmt::format(
      R"(<p:class class_name="1" cert_url="https://a.invalid/a.cer,rsync://a.invalid/m/a.cer"
      resource_set_as="123,456-789" resource_set_ipv4="{}" resource_set_ipv6=""
      resource_set_notafter="2030-01-01T01:00:00.000+01:00"><p:issuer>AQ==</p:issuer></p:class>)",
      ipv4);
}

TEST(ProtocolXml, RefusesWhatWouldCostTooMuch) {
  const auto parse = [](const std::string& inside) {
    return Element::parse("<a xmlns='n'>" + inside + "</a>", "n");
  };
  EXPECT_TRUE(parse(repeated("<a>", 7) + repeated("</a>", 7)));
  EXPECT_THAT(parse(repeated("<a>", 8) + repeated("</a>", 8)), FailsWith("nested too deeply"));
  EXPECT_THAT(parse(repeated("<a b='' c='' d='' e=''/>", 100'000)), FailsWith("more than 500000"));
  EXPECT_THAT(parse("\n<a xmlns='m'/>"), FailsWith("line 2: <a> is not in the namespace n"));
  EXPECT_THAT(Element::parse("<!DOCTYPE a [<!ENTITY e 'x'>]><a xmlns='n'>&e;</a>", "n"),
              FailsWith("DOCTYPE"));
}

TEST(Provisioning, ReadsAClassInEachOfTheRfcsSpellings) {
  const auto message = list_response_with(class_with("192.0.2.0/26,192.0.2.66-192.0.2.76")).value();
  const auto& given = std::get<protocol::ListResponse>(message.payload).classes.at(0);
  EXPECT_THAT(
      given.resources.to_strings(),
      testing::ElementsAre("192.0.2.0/26", "192.0.2.66-192.0.2.76", "AS123", "AS456-AS789"));
  EXPECT_EQ(given.issuer_uri.to_string(), "rsync://a.invalid/m/a.cer");
  EXPECT_EQ(given.not_after, 1'893'456'000);
  EXPECT_THAT(message.to_xml(), testing::HasSubstr(R"(resource_set_as="123,456-789")"));
}

TEST(Provisioning, RefusesClassesPastItsLimits) {
  EXPECT_THAT(list_response_with(class_with("::/0")), FailsWith("of another family"));
  EXPECT_THAT(list_response_with(class_with(repeated("10.0.0.0/8,", 50'000))),
              FailsWith("resource_set_ipv4: it is longer than 512000"));
  EXPECT_THAT(list_response_with(repeated(class_with(""), 2)), FailsWith("listed twice"));
  EXPECT_THAT(list_response_with(repeated(class_with(""), 65)), FailsWith("more than 64 classes"));
}

TEST(Entitlement, IsWhatIsGrantedHeldAndAskedFor) {
  constexpr std::size_t size = 16;
  using Bits = std::bitset<size * families.size()>;
  const auto resources_of = [](const Bits& bits) {
    std::vector<Range> ranges;
    for (std::size_t i = 0; i < bits.size(); ++i) {
      if (bits[i]) ranges.push_back({families.at(i / size), i % size, i % size});
    }
    return Resources(std::move(ranges));
  };
  std::mt19937_64 random(6492);
  for (int round = 0; round < 500; ++round) {
    const Bits granted = random();
    const Bits held = random();
    Bits asked = random();
    protocol::RequestedResources requested;
    for (std::size_t family = 0; family < families.size(); ++family) {
      const Bits all = Bits(0xffff) << family * size;
      if (random() % 2 == 0) {
        asked |= all;
      } else {
        requested.at(family) = resources_of(asked & all);
      }
    }
    CaInstance issuer;
    issuer.certificate.resources = resources_of(held);
    const delegation::Child child{.grant = resources_of(granted)};
    ASSERT_EQ(child.entitlement(issuer, requested).to_strings(),
              resources_of(granted & held & asked).to_strings());
  }
}

TEST(RateLimit, CountsEachPeerApart) {
  delegation::RateLimit limit(2, std::chrono::days(1));
  EXPECT_TRUE(limit.allows("a") && limit.allows("a"));
  EXPECT_FALSE(limit.allows("a"));
  EXPECT_TRUE(limit.allows("b"));
}

}  // namespace
}  // namespace fourmap::validation
