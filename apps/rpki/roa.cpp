// `roa sign`, `list` and `revoke`, for labs that check mapping prefixes against ROAs.
#include "validation/objects/roa.hpp"

#include "apps/rpki/arguments.hpp"
#include "apps/rpki/commands.hpp"
#include "apps/rpki/products.hpp"
#include "validation/sign/authorise.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;

struct RoaArguments {
  Path ca;
  std::string asn;
  std::vector<std::string> prefixes;
  unsigned max_length = 0;
  std::string lifetime;
};

Result<int> sign(const RoaArguments& given) {
  const std::uint32_t asn = TRY(within("--asn", parse_asn(given.asn)));
  const auto lifetime = TRY(parse_optional("--valid-for", given.lifetime, io::parse_duration));
  std::vector<net::Roa> payloads;
  for (const auto& prefix : TRY(parse_list("--prefix", given.prefixes, net::IpPrefix::parse))) {
    const unsigned length = prefix.ipv4() ? prefix.ipv4()->length() : prefix.ipv6()->length();
    const unsigned bits = prefix.ipv4() ? net::Ipv4Address::bits : net::Ipv6Address::bits;
    const unsigned max_length = given.max_length != 0 ? given.max_length : length;
    if (max_length < length || max_length > bits) {
      return fail("--max-length must be from {} to {} for {}", length, bits, prefix);
    }
    payloads.push_back({prefix, static_cast<std::uint8_t>(max_length), asn});
  }
  Ca ca = TRY(Ca::open(given.ca));
  const auto names = TRY(sign_roas(ca, payloads, lifetime));
  return publish_signed(std::move(ca), names);
}

Result<ProductKind::Rows> payload_rows(const SignedObject& object) {
  ProductKind::Rows rows;
  const Roa roa = TRY(Roa::parse(object));
  for (const auto& [prefix, max_length, asn] : roa.payloads) {
    rows.push_back({prefix.to_string(), std::to_string(max_length), std::to_string(asn)});
  }
  return rows;
}

}  // namespace

void add_roa(Command& program) {
  const auto given = std::make_shared<RoaArguments>();
  Command group = program.subcommand("roa", "Sign, list and revoke route origin authorisations");

  Command command = group.subcommand("sign", "Authorise an AS to originate prefixes");
  add_ca_option(command, given->ca);
  command.option("--asn", given->asn, "The origin AS").value_name("ASN").required();
  command.option("--prefix", given->prefixes, "Prefixes, with commas or repeated")
      .value_name("LIST")
      .required();
  command.option("--max-length", given->max_length,
                 "The longest route allowed; 0 for the prefix's");
  add_lifetime_option(command, given->lifetime);
  command.action([given] { return sign(*given); });

  add_list(group, "Show the ROAs that a CA has signed",
           {".roa",
            "roas",
            {{"prefix", 28}, {"max_length", 10, true}, {"asn", 10, true}},
            payload_rows});
  add_revoke_by_name(group, "Revoke ROAs", ".roa");
}

}  // namespace fourmap::rpki
