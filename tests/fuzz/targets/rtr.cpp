// RTR. The first part of an input chooses the end that reads the others: the router's, the cache's,
// or the reader of saved authorisations. Its second octet chooses the layout of the MOA PDU.
#include <sys/socket.h>
#include <zlib.h>

#include <set>

#include "control/rtr/saved.hpp"
#include "io/socket.hpp"
#include "tests/fuzz/target.hpp"
#include "validation/rtr/server.hpp"

namespace fourmap::fuzz {
namespace {

using namespace net::rtr;
using control::rtr::Session;
using control::rtr::Update;
using validation::rtr::ClientKind;
using validation::rtr::Payload;

enum End : std::uint8_t { router, saved_file, cache_for_pes, cache_for_routers, end_count };

/// Of the input that is being checked.
MoaFormat moa_format;
/// The serial wraps at the third update.
constexpr Position start{7, UINT32_MAX - 1};

Bytes wire(const std::vector<Pdu>& pdus, std::uint8_t version = highest_version) {
  Bytes out;
  for (const Pdu& pdu : pdus) encode(out, {version, moa_format}, pdu);
  return out;
}

std::vector<Pdu> own_pdus(ByteView sent) {
  std::vector<Pdu> pdus;
  while (!sent.empty()) {
    const ByteView bytes = take_pdu(sent);
    require(!bytes.empty(), "we send whole PDUs");
    auto pdu = decode(bytes, moa_format);
    require(pdu.has_value(), "we send PDUs that we would accept");
    pdus.push_back(*std::move(pdu));
  }
  return pdus;
}

/// A plain model of what a router holds.
struct Held {
  std::map<net::Binding, net::UnixTime> moas;
  std::set<net::Roa> roas;

  void apply(const Pdu& pdu) {
    if (const auto* record = std::get_if<RoaRecord>(&pdu)) {
      roas.erase(record->roa);
      if (record->announce) roas.insert(record->roa);
    } else if (const auto* moa = std::get_if<MoaRecord>(&pdu)) {
      for (const net::Ipv4Prefix& block : moa->blocks) {
        moas.erase({block, moa->mapping_prefix});
        if (moa->announce) moas[{block, moa->mapping_prefix}] = moa->expires;
      }
    }
  }
  bool operator==(const Held&) const = default;
};

/// With expiries cut to the 32 bits that a PE keeps.
Held held_after(const Update& update) {
  Held held;
  for (const auto& record : update.roas) held.apply(record);
  for (const auto& record : update.moas) held.apply(record);
  for (auto& [binding, expires] : held.moas) expires = std::min<net::UnixTime>(expires, UINT32_MAX);
  return held;
}

Bytes saved(const Held& held) {
  control::RpkiSet rpki;
  for (const auto& [binding, expires] : held.moas) rpki.add(net::Authorisation{binding, expires});
  for (const net::Roa& roa : held.roas) rpki.add(roa);
  return control::rtr::encode_saved(rpki, {});
}

void check_update(const Update& update) {
  const Held held = held_after(update);
  require(held_after(read_back(control::rtr::decode_saved(saved(held)))) == held,
          "what a router holds survives saving");
}

/// The checksum would turn all changes away.
void check_saved(Bytes file) {
  if (file.size() > 4) {
    net::store<std::uint32_t>(&file[file.size() - 4], crc32_z(0, file.data(), file.size() - 4));
  }
  if (const auto read = control::rtr::decode_saved(file); accepted(read)) check_update(*read);
}

void check_round_trip(ByteView bytes) {
  const auto pdu = decode(bytes, moa_format);
  if (!pdu) return require_printable(pdu.error().text);
  const Bytes written = wire({*pdu}, version_of(bytes));
  require(wire(own_pdus(written), version_of(bytes)) == written, "a PDU survives a round trip");
  const bool may_repeat = moa_format.is_draft() && std::holds_alternative<MoaRecord>(*pdu);
  require(
      written.size() == bytes.size() || std::holds_alternative<UnusedRecord>(*pdu) || may_repeat,
      "a PDU has no octets to spare");
}

/// Each part is one connection. A query follows whenever none is open.
void check_router(std::span<const Bytes> connections) {
  Session session(moa_format);
  bool has_base = false;
  for (ByteView stream : connections) {
    own_pdus(session.query());
    for (ByteView pdu = take_pdu(stream); !pdu.empty(); pdu = take_pdu(stream)) {
      check_round_trip(pdu);
      const Session::Reaction reaction = session.handle(pdu);
      own_pdus(reaction.send);
      if (!reaction.error.empty()) {
        require_printable(reaction.error);
        require(!reaction.update || held_after(*reaction.update) == Held{},
                "an error brings no data");
        require(!is_error_report(pdu) || reaction.send.empty(), "no error answers an error");
        has_base &= session.position().has_value();
        break;
      }
      if (!reaction.update) continue;
      require(std::holds_alternative<EndOfData>(*decode(pdu, moa_format)), "data comes whole");
      require(std::exchange(has_base, true) || reaction.update->reset, "a delta has a base");
      check_update(*reaction.update);
    }
    if (stream.size() % 2 == 0) session.hung_up();
    session.disconnected();
  }
}

/// Each differs from the one before by additions, removals and a new expiry.
Payload payload(std::uint32_t number) {
  Payload out;
  for (std::uint32_t i = number; i < number + 8; ++i) {
    const auto block = net::Ipv4Prefix::containing({i << 8}, 24);
    out.authorisations.push_back({{block, net::MappingPrefix::well_known()}, 1 + (i == number)});
    out.roas.push_back({block, 24, i});
  }
  out.roas.push_back({net::Ipv6Prefix(), 48, number});
  return out;
}

Held held_at(std::uint32_t number, ClientKind kind) {
  const Payload all = payload(number);
  Held held{.roas = {all.roas.begin(), all.roas.end()}};
  if (kind == ClientKind::routers) return held;
  for (const auto& [binding, expires] : all.authorisations) {
    held.moas[binding] = moa_format.is_draft() ? 0 : expires;
  }
  return held;
}

void check_answers(ByteView sent, ClientKind kind) {
  std::vector<Pdu> answer;
  for (const Pdu& pdu : own_pdus(sent)) {
    require(kind == ClientKind::pes || !std::holds_alternative<MoaRecord>(pdu),
            "an ordinary router gets no MOA");
    answer.push_back(pdu);
    const auto* end = std::get_if<EndOfData>(&pdu);
    if (end == nullptr) continue;
    const std::uint32_t number = end->position.serial - start.serial;
    const auto leads_there = [&](Held held) {
      for (const Pdu& record : answer) held.apply(record);
      return held == held_at(number, kind);
    };
    bool right = leads_there({});
    for (std::uint32_t i = 0; i <= number && !right; ++i) right = leads_there(held_at(i, kind));
    require(right, "an answer leads to the data of its serial");
    answer.clear();
  }
}

/// The cache gets new data after each part.
void check_cache(std::span<const Bytes> writes, ClientKind kind) {
  constexpr std::size_t most_writes = 6;
  constexpr int turns = 8;
  static io::Loop loop;
  validation::rtr::Server server(loop, start, moa_format);
  auto [ours, theirs] = io::socket_pair().value();
  server.serve(std::move(theirs), "router", kind);
  Bytes sent;
  std::uint32_t number = 0;
  for (const Bytes& bytes : writes.first(std::min(writes.size(), most_writes))) {
    send(ours.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    for (int turn = 0; turn < turns; ++turn) {
      loop.post([] { loop.stop(); });
      loop.run();
    }
    static std::array<std::uint8_t, 1 << 16> buffer;
    const ssize_t size = recv(ours.get(), buffer.data(), buffer.size(), MSG_DONTWAIT);
    if (size > 0) net::ByteWriter(sent).bytes(std::span(buffer).first(size));
    server.publish(payload(number++));
  }
  check_answers(sent, kind);
}

std::vector<Bytes> seeds_in(MoaLayout layout) {
  moa_format = MoaFormat::of(layout);
  const std::uint8_t chosen = std::to_underlying(layout);
  const Position next{start.session, start.serial + 1};
  const auto in_version_2 = [](Position position) {
    return Position{static_cast<std::uint16_t>(position.session + 2), position.serial};
  };
  const auto prefix = net::MappingPrefix::parse("2001:db8:100::/40").value();
  const std::vector blocks{net::Ipv4Prefix(), net::Ipv4Prefix::parse("192.0.2.0/24").value()};
  const net::Roa roa{prefix.prefix(), 48, 64496};
  const Pdu response = CacheResponse{start.session};
  const Bytes whole =
      wire({response, MoaRecord{true, 2'000'000'000, prefix, blocks}, UnusedRecord{},
            RoaRecord{true, roa}, RoaRecord{true, {blocks[1], 24, 1}}, EndOfData{start}});
  const Bytes delta = wire({response, MoaRecord{false, 0, prefix, blocks}, RoaRecord{false, roa},
                            EndOfData{next}, SerialNotify{start}, CacheReset{}});
  const Bytes reset = wire({ResetQuery{}});
  const Bytes refusal = wire({ErrorReport{ErrorCode::unsupported_version, "no", reset}}, 0);
  Held held{.moas = {{{blocks[1], prefix}, 1}}, .roas = {roa}};
  return {
      joined({{router, chosen}, whole, delta, whole}),
      joined(
          {{router, chosen}, refusal, wire({response, RoaRecord{true, roa}, EndOfData{start}}, 0)}),
      joined({{router, chosen}, wire({ErrorReport{ErrorCode::no_data}}), whole}),
      joined({{router, chosen}, whole, wire({ErrorReport{ErrorCode::cache_restart}}), delta}),
      joined({{router, chosen}, whole, wire({ErrorReport{ErrorCode::cache_shutdown}})}),
      joined({{saved_file}, saved(held)}),
      joined({{cache_for_pes, chosen},
              reset,
              reset,
              wire({SerialQuery{in_version_2(start)}}),
              {},
              wire({SerialQuery{in_version_2(next)}, ResetQuery{}}),
              refusal}),
      joined({{cache_for_routers}, {}, wire({ResetQuery{}}, 0), wire({SerialQuery{start}}, 0)})};
}

}  // namespace

std::vector<Bytes> seeds() {
  std::vector<Bytes> all = seeds_in(MoaLayout::fourmap);
  std::ranges::move(seeds_in(MoaLayout::draft), std::back_inserter(all));
  return all;
}

void check(ByteView input) {
  const std::vector<Bytes> parts = parts_of(input);
  const auto rest = std::span(parts).subspan(1);
  net::ByteReader choices(parts[0]);
  const int end = choices.u8() % end_count;
  moa_format = MoaFormat::of(choices.u8() % 2 == 0 ? MoaLayout::fourmap : MoaLayout::draft);
  if (end == router) return check_router(rest);
  if (end == cache_for_pes) return check_cache(rest, ClientKind::pes);
  if (end == cache_for_routers) return check_cache(rest, ClientKind::routers);
  check_saved(parts.back());
}

}  // namespace fourmap::fuzz
