#include "control/rtr/saved.hpp"

#include <zlib.h>

#include "io/format_line.hpp"
#include "net/try.hpp"

namespace fourmap::control::rtr {
namespace {

using namespace net::rtr;

constexpr io::FormatLine saved_format{"fourmap authorisations", 1};
/// Bounds the memory that sorting takes.
constexpr std::size_t pairs_at_once = 65536;

std::uint32_t crc_of(net::ByteView bytes) { return crc32_z(0, bytes.data(), bytes.size()); }

}  // namespace

net::Bytes encode_saved(const RpkiSet& rpki, Timing timing) {
  net::Bytes out = saved_format.bytes();
  encode(out, {}, CacheResponse{});
  rpki.for_each_roa([&](const net::Roa& roa) { encode(out, {}, RoaRecord{true, roa}); });
  std::vector<net::Authorisation> pairs;
  rpki.for_each([&](const net::Authorisation& pair) {
    pairs.push_back(pair);
    if (pairs.size() == pairs_at_once) encode_moas(out, {}, true, std::exchange(pairs, {}));
  });
  encode_moas(out, {}, true, std::move(pairs));
  encode(out, {}, EndOfData{{}, timing});
  net::ByteWriter(out).u32(crc_of(out));
  return out;
}

Result<Update> decode_saved(net::ByteView file) {
  net::ByteView bytes = TRY(saved_format.skip(file));
  // One changed bit could authorise another block or mapping prefix.
  constexpr std::size_t crc_size = sizeof(std::uint32_t);
  if (bytes.size() < crc_size || crc_of(file.first(file.size() - crc_size)) !=
                                     net::load<std::uint32_t>(file.last(crc_size).data())) {
    return fail("it is cut short or damaged");
  }
  bytes = bytes.first(bytes.size() - crc_size);
  Session session(Dialect{}.moa_type);
  session.query();
  for (auto pdu = take_pdu(bytes); !pdu.empty(); pdu = take_pdu(bytes)) {
    Session::Reaction reaction = session.handle(pdu);
    if (!reaction.error.empty()) return std::unexpected(reaction.error);
    if (reaction.update) return *std::move(reaction.update);
  }
  return fail("it has no End of Data");
}

Result<Update> load_saved(const Path& file) {
  auto update = decode_saved(TRY(io::read_file(file, Session::max_update_bytes)));
  if (update) return update;
  const Path aside = file.native() + ".refused";
  std::error_code error;
  std::filesystem::rename(file, aside, error);
  return error ? update : fail("{}; it is kept as {}", update.error(), io::shown(aside));
}

}  // namespace fourmap::control::rtr
