#include "net/rtr/pdu.hpp"

#include <algorithm>

#include "net/try.hpp"

namespace fourmap::net::rtr {
namespace {

constexpr std::size_t header_size = 8;
constexpr std::size_t max_blocks = 4096;
constexpr std::size_t max_quoted = 256;

enum Type : std::uint8_t {
  serial_notify = 0,
  serial_query = 1,
  reset_query = 2,
  cache_response = 3,
  ipv4_prefix = 4,
  ipv6_prefix = 6,
  end_of_data = 7,
  cache_reset = 8,
  router_key = 9,
  error_report = 10,
  aspa = 11,
};

template <class Address>
Result<Pdu> read_roa(ByteReader& body) {
  const bool announce = (body.u8() & 1) != 0;
  const unsigned length = body.u8();
  const std::uint8_t max_length = body.u8();
  body.u8();
  const auto prefix =
      Prefix<Address>::make(Address::from_bytes(body.take(Address::bits / 8)), length);
  if (!prefix) return std::unexpected(prefix.error());
  if (max_length < length || max_length > Address::bits) {
    return fail("{} has a maximum length of {}", *prefix, max_length);
  }
  return RoaRecord{announce, {*prefix, max_length, body.u32()}};
}

Result<Ipv4Prefix> read_block(ByteReader& body) {
  const unsigned length = body.u32() >> 24;
  return Ipv4Prefix::make({body.u32()}, length);
}

/// The cache passes on whatever a holder has signed. So what a holder can cause must not end the
/// session: an odd prefix length, any order, no block, or more than the count can hold.
Result<Pdu> read_draft_moa(ByteReader& body) {
  const bool announce = (body.u8() & 1) != 0;
  const unsigned length = body.u8();
  const std::size_t count = body.u8();
  body.u8();
  const auto prefix = Ipv6Prefix::make(Ipv6Address::from_bytes(body.take(16)), length);
  const ByteView listed = body.take(body.remaining());
  if (listed.size() % 8 != 0 || listed.size() / 8 % 256 != count) {
    return fail("a MOA PDU counts {} blocks in {} octets", count, listed.size());
  }
  if (!prefix) return std::unexpected(prefix.error());
  std::vector<Ipv4Prefix> blocks;
  for (ByteReader list(listed); !list.empty();) blocks.push_back(TRY(read_block(list)));
  const auto mapping_prefix = MappingPrefix::make(*prefix);
  if (!mapping_prefix) return UnusedRecord{};
  std::ranges::sort(blocks);
  blocks.erase(std::ranges::unique(blocks).begin(), blocks.end());
  return MoaRecord{announce, 0, *mapping_prefix, std::move(blocks)};
}

Result<Pdu> read_moa(ByteReader& body) {
  const bool announce = (body.u8() & 1) != 0;
  const unsigned length = body.u8();
  const std::size_t count = body.u16();
  const auto expires = static_cast<UnixTime>(std::min<std::uint64_t>(body.u64(), INT64_MAX));
  const auto prefix = Ipv6Prefix::make(Ipv6Address::from_bytes(body.take(16)), length);
  if (count == 0 || body.remaining() != 8 * count) {
    return fail("a MOA PDU counts {} blocks in {} octets", count, body.remaining());
  }
  if (!prefix) return std::unexpected(prefix.error());
  const auto mapping_prefix = MappingPrefix::make(*prefix);
  if (!mapping_prefix) return std::unexpected(mapping_prefix.error());

  MoaRecord record{announce, expires, *mapping_prefix};
  record.blocks.reserve(count);
  while (!body.empty()) {
    const auto block = read_block(body);
    if (!block) return std::unexpected(block.error());
    if (!record.blocks.empty() && *block <= record.blocks.back()) {
      return fail("{} is out of order in a MOA PDU", *block);
    }
    record.blocks.push_back(*block);
  }
  return record;
}

/// Values outside the ranges of section 6 are brought into them.
Timing read_timing(ByteReader& body) {
  return {std::clamp(body.u32(), 1U, 86400U), std::clamp(body.u32(), 1U, 7200U),
          std::clamp(body.u32(), 600U, 172800U)};
}

Pdu read_error(ByteReader& body, std::uint16_t code) {
  const ByteView offender = body.take(body.u32());
  const ByteView text = body.take(body.u32());
  return ErrorReport{
      ErrorCode{code}, {text.begin(), text.end()}, {offender.begin(), offender.end()}};
}

bool is_standard(std::uint8_t type, std::uint8_t version) {
  if (type == router_key) return version >= 1;
  if (type == aspa) return version >= 2;
  return type <= error_report && type != 5;
}

/// With the likely cause.
std::string unknown_type(std::uint8_t type, MoaFormat moa) {
  const MoaFormat other = MoaFormat::of(moa.is_draft() ? MoaLayout::fourmap : MoaLayout::draft);
  std::string text = fmt::format("PDU type {} is unknown", type);
  if (type != other.type || type == moa.type) return text;
  return fmt::format("{}; it is that of MOAs in the layout \"{}\"", text,
                     moa_layout_names.at(std::to_underlying(other.layout)));
}

bool goes_before(const RoaRecord& one, const RoaRecord& other) {
  const auto group = [](const RoaRecord& each) {
    return std::pair(each.roa.prefix.index(), !each.announce);
  };
  if (group(one) != group(other)) return group(one) < group(other);
  const Roa& low = one.announce ? other.roa : one.roa;
  const Roa& high = one.announce ? one.roa : other.roa;
  const auto ascend = [&](const auto& first, const auto& second) {
    return std::tuple(first.address(), low.max_length, first.length(), low.asn) <
           std::tuple(second.address(), high.max_length, second.length(), high.asn);
  };
  return low.prefix.ipv4() != nullptr ? ascend(*low.prefix.ipv4(), *high.prefix.ipv4())
                                      : ascend(*low.prefix.ipv6(), *high.prefix.ipv6());
}

Result<Pdu> read_body(ByteReader& body, Dialect dialect, std::uint8_t type, std::uint16_t field) {
  switch (type) {
    case serial_notify:
      return SerialNotify{{field, body.u32()}};
    case serial_query:
      return SerialQuery{{field, body.u32()}};
    case reset_query:
      return ResetQuery{};
    case cache_response:
      return CacheResponse{field};
    case ipv4_prefix:
      return read_roa<Ipv4Address>(body);
    case ipv6_prefix:
      return read_roa<Ipv6Address>(body);
    case end_of_data:
      return EndOfData{{field, body.u32()}, dialect.version == 0 ? Timing{} : read_timing(body)};
    case cache_reset:
      return CacheReset{};
    case router_key:
    case aspa:  // Its layout has changed from draft to draft, and caches in the field differ.
      body.take(body.remaining());
      return UnusedRecord{};
    case error_report:
      return read_error(body, field);
    default:
      return dialect.moa.is_draft() ? read_draft_moa(body) : read_moa(body);
  }
}

/// Writes one PDU, whose length `finish` fills in.
class Encoder {
 public:
  Encoder(Bytes& out, Dialect dialect) : out_(out), dialect_(dialect), start_(out.size()) {}

  void finish() { out_.patch<std::uint32_t>(start_ + 4, out_.size() - start_); }

  void operator()(const SerialNotify& pdu) { header(serial_notify, pdu.position); }
  void operator()(const SerialQuery& pdu) { header(serial_query, pdu.position); }
  void operator()(const ResetQuery&) { header(reset_query); }
  void operator()(const CacheResponse& pdu) { header(cache_response, pdu.session); }
  void operator()(const CacheReset&) { header(cache_reset); }
  void operator()(const UnusedRecord&) { header(router_key); }
  void operator()(const RoaRecord& pdu) {
    header(pdu.roa.prefix.ipv4() != nullptr ? ipv4_prefix : ipv6_prefix).u8(pdu.announce ? 1 : 0);
    std::visit(
        [&](const auto& prefix) {
          out_.u8(prefix.length()).u8(pdu.roa.max_length).u8(0).bytes(prefix.address().to_bytes());
        },
        pdu.roa.prefix);
    out_.u32(pdu.roa.asn);
  }
  void operator()(const MoaRecord& pdu) {
    header(dialect_.moa.type).u8(pdu.announce ? 1 : 0).u8(pdu.mapping_prefix.length());
    if (dialect_.moa.is_draft()) {
      out_.u8(pdu.blocks.size()).u8(0);
    } else {
      out_.u16(pdu.blocks.size()).u64(pdu.expires);
    }
    out_.bytes(pdu.mapping_prefix.prefix().address().bytes);
    for (const Ipv4Prefix& block : pdu.blocks) {
      out_.u32(block.length() << 24).u32(block.address().value);
    }
  }
  void operator()(const EndOfData& pdu) {
    header(end_of_data, pdu.position);
    if (dialect_.version == 0) return;
    out_.u32(pdu.timing.refresh).u32(pdu.timing.retry).u32(pdu.timing.expire);
  }
  void operator()(const ErrorReport& pdu) {
    header(error_report, std::to_underlying(pdu.code)).u32(pdu.offender.size()).bytes(pdu.offender);
    out_.u32(pdu.text.size()).bytes(Bytes(pdu.text.begin(), pdu.text.end()));
  }

 private:
  ByteWriter& header(std::uint8_t type, std::uint16_t field = 0) {
    return out_.u8(dialect_.version).u8(type).u16(field).u32(0);
  }
  void header(std::uint8_t type, Position position) {
    header(type, position.session).u32(position.serial);
  }

  ByteWriter out_;
  Dialect dialect_;
  std::size_t start_;
};

}  // namespace

ByteView take_pdu(ByteView& input) {
  if (input.size() < header_size) return {};
  std::size_t size = load<std::uint32_t>(&input[4]);
  if (size < header_size || size > max_pdu_size) size = header_size;
  if (input.size() < size) return {};
  return std::exchange(input, input.subspan(size)).first(size);
}

bool is_error_report(ByteView pdu) { return pdu[1] == error_report; }
bool is_serial_notify(ByteView pdu) { return pdu[1] == serial_notify; }

ErrorReport error_about(ByteView pdu, ErrorCode code, std::string text) {
  pdu = pdu.first(std::min(pdu.size(), max_quoted));
  return {code, std::move(text), {pdu.begin(), pdu.end()}};
}

std::expected<Pdu, ErrorReport> decode(ByteView pdu, MoaFormat moa) {
  const auto refuse = [&](ErrorCode code, std::string text) {
    return std::unexpected(error_about(pdu, code, std::move(text)));
  };
  ByteReader reader(pdu);
  const std::uint8_t version = reader.u8();
  const std::uint8_t type = reader.u8();
  const std::uint16_t field = reader.u16();
  const std::uint32_t length = reader.u32();
  if (version > highest_version) {
    return refuse(ErrorCode::unsupported_version, fmt::format("version {} is unknown", version));
  }
  if (!is_standard(type, version) && (type != moa.type || version < moa.lowest_version())) {
    return refuse(ErrorCode::unsupported_type, unknown_type(type, moa));
  }
  auto body = read_body(reader, {version, moa}, type, field);
  if (length == pdu.size() && reader.ok() && !body) {
    return refuse(ErrorCode::corrupt_data, body.error());
  }
  if (length != pdu.size() || !reader.ok() || !reader.empty()) {
    return refuse(ErrorCode::corrupt_data,
                  fmt::format("a PDU of type {} cannot be {} octets long", type, length));
  }
  return *std::move(body);
}

void encode(Bytes& out, Dialect dialect, const Pdu& pdu) {
  Encoder encoder(out, dialect);
  std::visit(encoder, pdu);
  encoder.finish();
}

void encode_roas(Bytes& out, Dialect dialect, std::vector<RoaRecord> records) {
  std::ranges::sort(records, goes_before);
  for (const RoaRecord& record : records) encode(out, dialect, record);
}

void encode_moas(Bytes& out, Dialect dialect, bool announce, std::vector<Authorisation> pairs) {
  const std::size_t most = dialect.moa.is_draft() ? 1 : max_blocks;
  const auto group = [](const Authorisation& pair) {
    return std::tie(pair.expires, pair.binding.mapping_prefix);
  };
  std::ranges::sort(pairs, [&](const Authorisation& one, const Authorisation& other) {
    return group(one) == group(other) ? one.binding.block < other.binding.block
                                      : group(one) < group(other);
  });
  for (auto at = pairs.begin(); at != pairs.end();) {
    const Authorisation& first = *at;
    MoaRecord record{announce, first.expires, first.binding.mapping_prefix};
    for (; at != pairs.end() && group(*at) == group(first) && record.blocks.size() < most; ++at) {
      record.blocks.push_back(at->binding.block);
    }
    encode(out, dialect, record);
  }
}

}  // namespace fourmap::net::rtr
