// This folder encodes and decodes the PDUs of the RPKI to Router protocol: version 0 (RFC 6810), 1
// (RFC 8210) and 2 (draft-ietf-sidrops-8210bis), and a PDU for MOAs. The cache and the PE both use
// it, on any thread: it has no session and does no I/O.
#pragma once

#include <variant>
#include <vector>

#include "net/mapping.hpp"
#include "net/rtr/moa_format.hpp"

namespace fourmap::net::rtr {

inline constexpr std::uint8_t highest_version = 2;
inline constexpr std::size_t max_pdu_size = 65535;
/// Types up to this one are assigned, so the MOA PDU must have a higher one.
inline constexpr std::uint8_t last_standard_type = 11;

/// What the two ends must agree on.
struct Dialect {
  std::uint8_t version = highest_version;
  MoaFormat moa;
};

/// A state of a cache's data. Serials wrap, so they are only ever compared for equality.
struct Position {
  std::uint16_t session = 0;
  std::uint32_t serial = 0;

  bool operator==(const Position&) const = default;
};

/// In seconds, with the defaults of section 6.
struct Timing {
  std::uint32_t refresh = 3600;
  std::uint32_t retry = 600;
  std::uint32_t expire = 7200;
};

enum class ErrorCode : std::uint16_t {
  corrupt_data = 0,
  internal_error = 1,
  no_data = 2,
  invalid_request = 3,
  unsupported_version = 4,
  unsupported_type = 5,
  unexpected_version = 8,
  cache_restart = 12,   ///< From version 2 on. Routers keep their data.
  cache_shutdown = 13,  ///< Likewise. Routers flush it.
};

struct SerialNotify {
  Position position;
};
struct SerialQuery {
  Position position;
};
struct ResetQuery {};
struct CacheResponse {
  std::uint16_t session = 0;
};
struct RoaRecord {
  bool announce = true;
  Roa roa;
};
/// Announces or withdraws each pair of the mapping prefix and one block.
struct MoaRecord {
  bool announce = true;
  UnixTime expires = 0;  ///< The draft's layout has none.
  MappingPrefix mapping_prefix;
  /// Ascending, without duplicates. Only the draft's layout may have none.
  std::vector<Ipv4Prefix> blocks;
};
struct EndOfData {
  Position position;
  Timing timing;
};
struct CacheReset {};
/// A payload that a PE has no use for: a router key, an ASPA, or another maker's MOA whose IPv6
/// prefix cannot be a mapping prefix. It is written as a Router Key without a body.
struct UnusedRecord {};
struct ErrorReport {
  ErrorCode code = ErrorCode::corrupt_data;
  std::string text;
  Bytes offender;
};

using Pdu = std::variant<SerialNotify, SerialQuery, ResetQuery, CacheResponse, RoaRecord, MoaRecord,
                         EndOfData, CacheReset, UnusedRecord, ErrorReport>;

/// Takes the next PDU from the front of `input`, or nothing while it is incomplete. A PDU with an
/// impossible length is cut to its header, which `decode` then refuses.
ByteView take_pdu(ByteView& input);
inline std::uint8_t version_of(ByteView pdu) { return pdu[0]; }
bool is_error_report(ByteView pdu);
bool is_serial_notify(ByteView pdu);

/// Reads what `take_pdu` gave. The error is the report to send back.
std::expected<Pdu, ErrorReport> decode(ByteView pdu, MoaFormat moa);
void encode(Bytes& out, Dialect dialect, const Pdu& pdu);
/// Writes them in the order of 8210bis section 11.2, in which a router that applies each at once
/// never takes a valid route for an invalid one.
void encode_roas(Bytes& out, Dialect dialect, std::vector<RoaRecord> records);
/// In our layout, writes the pairs in as few PDUs as will hold them. In the draft's, each has its
/// own, so that a withdrawal is the mirror of an announcement however the router keeps them.
void encode_moas(Bytes& out, Dialect dialect, bool announce, std::vector<Authorisation> pairs);

ErrorReport error_about(ByteView pdu, ErrorCode code, std::string text);

}  // namespace fourmap::net::rtr
