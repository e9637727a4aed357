#include "control/bgp/wire/family.hpp"

namespace fourmap::control::bgp {
namespace {

struct FamilyRow {
  std::string_view name;
  std::uint16_t afi;
  std::optional<std::uint8_t> safi;  ///< Empty if it is configured.
};

constexpr PerFamily<FamilyRow> family_rows{{{
    {"ipv4", 1, 1},
    {"4map6", 2, std::nullopt},
    {"ipv6", 2, 1},
}}};

}  // namespace

std::string_view name_of(Family family) { return family_rows[family].name; }

FamilyCode code_of(Family family, const Numbers& numbers) {
  return {family_rows[family].afi, family_rows[family].safi.value_or(numbers.safi)};
}

std::optional<Family> family_of(FamilyCode code, const Numbers& numbers) {
  for (const Family family : all_families) {
    if (code_of(family, numbers) == code) return family;
  }
  return std::nullopt;
}

net::Ipv6Address ipv4_mapped(net::Ipv4Address address) {
  net::Ipv6Address mapped;
  net::store<std::uint16_t>(&mapped.bytes[10], 0xffff);
  net::store<std::uint32_t>(&mapped.bytes[12], address.value);
  return mapped;
}

}  // namespace fourmap::control::bgp
