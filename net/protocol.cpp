#include "net/protocol.hpp"

#include <algorithm>
#include <array>

#include "net/number.hpp"
#include "net/text.hpp"

namespace fourmap::net {
namespace {

struct NamedProtocol {
  std::string_view name;
  std::uint8_t number;
  bool has_ports = false;
};
constexpr std::array<NamedProtocol, 10> named_protocols{{{"icmp", 1},
                                                         {"ipip", 4},
                                                         {"tcp", 6, true},
                                                         {"udp", 17, true},
                                                         {"dccp", 33, true},
                                                         {"gre", 47},
                                                         {"esp", 50},
                                                         {"ah", 51},
                                                         {"sctp", 132, true},
                                                         {"udplite", 136, true}}};

}  // namespace

Result<Protocol> Protocol::parse(std::string_view text) {
  const auto* const named =
      std::ranges::find(named_protocols, lower_case(text), &NamedProtocol::name);
  if (named != named_protocols.end()) return Protocol{named->number};
  if (const auto number = parse_number<std::uint8_t>(text)) return Protocol{*number};
  std::array<std::string_view, named_protocols.size()> names;
  std::ranges::transform(named_protocols, names.begin(), &NamedProtocol::name);
  return fail(R"("{}" is neither a number up to 255 nor one of {})", printable(text),
              fmt::join(names, ", "));
}

std::string Protocol::to_string() const {
  const auto* const named = std::ranges::find(named_protocols, number, &NamedProtocol::number);
  return named != named_protocols.end() ? std::string(named->name) : std::to_string(number);
}

bool Protocol::has_ports() const {
  const auto* const named = std::ranges::find(named_protocols, number, &NamedProtocol::number);
  return named != named_protocols.end() && named->has_ports;
}

}  // namespace fourmap::net
