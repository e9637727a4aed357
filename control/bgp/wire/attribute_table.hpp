// What we know of each path attribute, and the reading of a list of them by RFC 7606.
#pragma once

#include <string>

#include "control/bgp/wire/attributes.hpp"
#include "control/bgp/wire/family.hpp"

namespace fourmap::control::bgp {

/// RFC 7606 section 2, from the weakest to the strongest.
enum class Outcome : std::uint8_t { accept, attribute_discard, treat_as_withdraw, session_reset };

[[nodiscard]] std::string_view name_of(Outcome outcome);

/// The strongest error in an UPDATE (RFC 7606 section 3, h).
struct Fault {
  Outcome outcome = Outcome::accept;
  std::string reason;
  Notification notification{Error::malformed_attribute_list};  ///< For a session reset.

  void raise(Outcome stronger, std::string why);
  void reset(Error error, std::string why, net::Bytes data = {});
};

struct AttributeList {
  Attributes attributes;
  std::optional<net::ByteView> next_hop;
  std::optional<net::ByteView> mp_reach;
  std::optional<net::ByteView> mp_unreach;
};

/// The optional and transitive bits of a known attribute.
[[nodiscard]] std::uint8_t flags_of(Attribute type);

/// Leaves out what is malformed, repeated, or unknown and not transitive.
AttributeList read_attributes(net::ByteView wire, const Dialect& dialect, Fault& fault);

/// The set as a speaker without four-octet AS numbers is to get it (RFC 6793 section 4.2.2).
Attributes for_two_octet_speaker(const Attributes& attributes);

}  // namespace fourmap::control::bgp
