#include "control/rtr/saved.hpp"

#include <zlib.h>

#include "io/format_line.hpp"
#include "net/try.hpp"

namespace fourmap::control::rtr {
namespace {

using namespace net::rtr;

constexpr io::FormatLine saved_format{"fourmap authorisations", 1};
/// Whatever the session speaks, so that every release reads the file.
constexpr Dialect saved_dialect{.version = 1};
constexpr std::size_t records_at_once = 4096;

std::uint32_t crc_of(net::ByteView bytes) { return crc32_z(0, bytes.data(), bytes.size()); }

}  // namespace

SavedEncoder::SavedEncoder(const RpkiSet& rpki, Timing timing)
    : rpki_(rpki), timing_(timing), out_(saved_format.bytes()) {
  encode(out_, saved_dialect, CacheResponse{});
}

std::optional<net::Bytes> SavedEncoder::step() {
  for (std::size_t left = records_at_once; left > 0 && !roas_done_; --left) {
    roa_ = rpki_.next_roa_prefix(roa_);
    roas_done_ = !roa_;
    if (!roa_) break;
    rpki_.for_each_roa_of(*roa_,
                          [&](auto roa) { encode(out_, saved_dialect, RoaRecord{true, roa}); });
  }
  if (!roas_done_) return std::nullopt;

  std::vector<net::Authorisation> pairs;
  while (pairs.size() < records_at_once && (block_ = rpki_.next_block(block_))) {
    rpki_.for_each_of(*block_, [&](const net::Authorisation& pair) { pairs.push_back(pair); });
  }
  encode_moas(out_, saved_dialect, true, std::move(pairs));
  if (!block_) encode(out_, saved_dialect, EndOfData{{}, timing_});
  crc_ = crc32_z(crc_, out_.data() + summed_, out_.size() - summed_);
  summed_ = out_.size();
  if (block_) return std::nullopt;
  net::ByteWriter(out_).u32(crc_);
  return std::move(out_);
}

net::Bytes encode_saved(const RpkiSet& rpki, Timing timing) {
  SavedEncoder encoder(rpki, timing);
  for (;;) {
    if (auto file = encoder.step()) return *std::move(file);
  }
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
  Session session(saved_dialect.moa);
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
