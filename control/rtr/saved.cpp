#include "control/rtr/saved.hpp"

#include "io/file.hpp"

namespace fourmap::control::rtr {
namespace {

using namespace net::rtr;

constexpr std::string_view first_line = "fourmap authorisations 1\n";
/// Bounds the memory that sorting takes.
constexpr std::size_t pairs_at_once = 65536;

}  // namespace

net::Bytes encode_saved(const RpkiSet& rpki, Timing timing) {
  net::Bytes out(first_line.begin(), first_line.end());
  encode(out, {}, CacheResponse{});
  rpki.for_each_roa([&](const net::Roa& roa) { encode(out, {}, RoaRecord{true, roa}); });
  std::vector<net::Authorisation> pairs;
  rpki.for_each([&](const net::Authorisation& pair) {
    pairs.push_back(pair);
    if (pairs.size() == pairs_at_once) encode_moas(out, {}, true, std::exchange(pairs, {}));
  });
  encode_moas(out, {}, true, std::move(pairs));
  encode(out, {}, EndOfData{{}, timing});
  return out;
}

Result<Update> decode_saved(net::ByteView bytes) {
  if (!as_text(bytes).starts_with(first_line)) return fail("it is not in a format that we know");
  bytes = bytes.subspan(first_line.size());
  Session session(Dialect{}.moa_type);
  session.query();
  for (auto pdu = take_pdu(bytes); !pdu.empty(); pdu = take_pdu(bytes)) {
    Session::Reaction reaction = session.handle(pdu);
    if (!reaction.error.empty()) return std::unexpected(reaction.error);
    if (reaction.update) return *std::move(reaction.update);
  }
  return fail("it is cut short");
}

}  // namespace fourmap::control::rtr
