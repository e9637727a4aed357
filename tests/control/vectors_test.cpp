// The published vectors, as vectors/README.md tells a second implementer to read them.
#include <fstream>
#include <nlohmann/json.hpp>

#include "net/rtr/pdu.hpp"
#include "tests/bgp/support.hpp"
#include "validation/objects/moa.hpp"

namespace fourmap::control::vectors {
namespace {

using Json = nlohmann::json;
using bgp::hex;

/// Calls `check` with each case and its octets.
template <class Check>
void for_each_case(const std::string& name, Check check) {
  const Json cases = Json::parse(std::ifstream(FOURMAP_VECTORS "/" + name)).at("cases");
  EXPECT_GT(cases.size(), 20);
  for (const Json& each : cases) {
    SCOPED_TRACE(each.at("name").get<std::string>());
    check(each, bgp::octets(each.at("hex")));
  }
}

TEST(Vectors, MoaContent) {
  using validation::Moa;
  for_each_case("moa-content.json", [](const Json& each, const net::Bytes& der) {
    const auto moa = Moa::parse_content(der, true);
    ASSERT_EQ(moa.has_value(), each.at("valid").get<bool>());
    const bool of_profile = each.value("shape", "") == "profile";
    EXPECT_EQ(Moa::parse_content(der).has_value(), of_profile);
    if (!moa) return;
    Json bindings;
    for (const auto& [prefix, blocks] : moa->mappings) {
      for (const auto& block : blocks) bindings.push_back(fmt::format("{} {}", block, prefix));
    }
    EXPECT_EQ(bindings, each.at("bindings"));
    EXPECT_EQ(moa->is_canonical(), each.at("canonical").get<bool>());
    EXPECT_EQ(moa->shape == Moa::Shape::profile, of_profile);
    EXPECT_EQ(moa->content() == der, of_profile);
  });
}

struct PduFields {
  Json operator()(const net::rtr::MoaRecord& pdu) const {
    Json out{{"type", "moa"},
             {"announce", pdu.announce},
             {"mapping_prefix", pdu.mapping_prefix.to_string()},
             {"blocks", Json::array()}};
    for (const auto& block : pdu.blocks) out["blocks"].push_back(block.to_string());
    if (!format.is_draft()) out["expires"] = pdu.expires;
    return out;
  }
  Json operator()(const net::rtr::RoaRecord& pdu) const {
    return {{"type", "roa"},
            {"announce", pdu.announce},
            {"prefix", pdu.roa.prefix.to_string()},
            {"max_length", pdu.roa.max_length},
            {"asn", pdu.roa.asn}};
  }
  Json operator()(const net::rtr::SerialQuery& pdu) const {
    return {{"type", "serial-query"},
            {"session", pdu.position.session},
            {"serial", pdu.position.serial}};
  }
  Json operator()(const net::rtr::EndOfData& pdu) const {
    return {{"type", "end-of-data"},         {"session", pdu.position.session},
            {"serial", pdu.position.serial}, {"refresh", pdu.timing.refresh},
            {"retry", pdu.timing.retry},     {"expire", pdu.timing.expire}};
  }
  Json operator()(const net::rtr::ErrorReport& pdu) const {
    return {{"type", "error-report"}, {"code", pdu.code}, {"text", pdu.text}};
  }
  Json operator()(const net::rtr::ResetQuery&) const { return {{"type", "reset-query"}}; }
  Json operator()(const net::rtr::UnusedRecord&) const { return {{"type", "unused"}}; }
  Json operator()(const auto&) const { return {}; }

  net::rtr::MoaFormat format;
};

TEST(Vectors, Rtr) {
  using namespace net::rtr;
  for_each_case("rtr.json", [](const Json& each, const net::Bytes& bytes) {
    const auto format =
        MoaFormat::of(each.at("layout") == "draft" ? MoaLayout::draft : MoaLayout::fourmap);
    net::ByteView input = bytes;
    const net::ByteView taken = take_pdu(input);
    ASSERT_TRUE(input.empty());
    const auto pdu = decode(taken, format);
    ASSERT_EQ(pdu.has_value(), each.at("valid").get<bool>());
    if (!pdu) {
      EXPECT_EQ(Json(pdu.error().code), each.at("error_code")) << pdu.error().text;
      return;
    }
    EXPECT_EQ(std::visit(PduFields{format}, *pdu), each.at("pdu"));
    net::Bytes written;
    encode(written, {version_of(bytes), format}, *pdu);
    EXPECT_EQ(written == bytes, each.at("canonical").get<bool>()) << hex(written);
  });
}

Json rules_of(const std::vector<bgp::Routes>& all) {
  Json rules = Json::array();
  for (const bgp::Routes& routes : all) {
    for (const bgp::Nlri& each : routes.nlri) {
      rules.push_back(fmt::format("{} {}", each.ipv4, each.ipv6));
    }
  }
  return rules;
}

TEST(Vectors, Update) {
  using namespace bgp;
  for_each_case("update.json", [](const Json& each, const net::Bytes& bytes) {
    const Dialect dialect{.families = {{true, true, false}}};
    const std::map<std::string, Outcome> outcomes{{"accept", Outcome::accept},
                                                  {"treat-as-withdraw", Outcome::treat_as_withdraw},
                                                  {"session-reset", Outcome::session_reset}};
    const Message message = next_message(bytes, dialect.size_limit).value().value();
    ASSERT_EQ(message.size(), bytes.size());
    const Update update = Update::decode(message.body, dialect);
    ASSERT_EQ(name_of(update.fault.outcome), name_of(outcomes.at(each.at("outcome"))));
    if (update.fault.outcome == Outcome::session_reset) return;
    EXPECT_EQ(rules_of(update.announced), each.at("announced"));
    EXPECT_EQ(rules_of(update.withdrawn), each.at("withdrawn"));
    EXPECT_EQ(update.end_of_rib == Family::mapping, each.value("end_of_rib", false));
    if (each.at("announced").empty()) return;
    EXPECT_EQ(Json(update.announced.at(0).next_hop.to_string()), each.at("next_hop"));
    EXPECT_EQ(Json(update.tunnel.origin), each.at("origin_type"));
    EXPECT_EQ(Json(update.tunnel.forwarding), each.at("forwarding_type"));
    EXPECT_EQ(AttrSet::read(update.attributes).value_or(AttrSet{}).origin_as,
              each.value("attr_set_origin_as", 0U));
    Attributes attributes = update.attributes;
    update.tunnel.write(attributes, dialect.numbers);
    net::Bytes written;
    encode_announcements(written, update.announced[0], attributes, dialect);
    EXPECT_EQ(written == bytes, each.at("canonical").get<bool>()) << hex(written);
  });
}

}  // namespace
}  // namespace fourmap::control::vectors
