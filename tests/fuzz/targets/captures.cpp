// Capture files: pcap and pcapng, plain and gzipped, with each link type.
#include <zlib.h>

#include "apps/ctl/pcapng.hpp"
#include "dataplane/api/summary.hpp"
#include "dataplane/capture/reader.hpp"
#include "dataplane/capture/writer.hpp"
#include "tests/dataplane/support/packet.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {
namespace {

using namespace dataplane;
using Frames = std::vector<CapturedFrame>;

/// The frames before the end or the first error, and whether it was the end.
std::pair<Frames, bool> read_all(const Path& file) {
  Frames frames;
  auto reader = CaptureReader::open(file);
  if (!accepted(reader)) return {};
  for (;;) {
    auto next = reader->next();
    if (!accepted(next) || !*next) return {frames, next.has_value()};
    frames.push_back(std::move(**next));
  }
}

Path as_pcap(const Frames& frames) {
  Path file = as_file({});
  CaptureWriter writer = CaptureWriter::create(file).value();
  for (const CapturedFrame& frame : frames) writer.write(frame.time_ns, frame.bytes);
  writer.close().value();
  return file;
}

Bytes as_pcapng(const Frames& frames) {
  namespace pcapng = ctl::pcapng;
  Bytes out;
  pcapng::add_section(out);
  pcapng::add_interface(out, "port");
  for (const CapturedFrame& frame : frames) {
    pcapng::add_packet(out, 0, frame.time_ns, pcapng::Direction::inbound, frame.bytes, "remark");
  }
  return out;
}

/// Without compression, so that mutations reach the contents.
Bytes gzipped(ByteView plain) {
  const Path path = as_file({});
  gzFile file = gzopen(path.c_str(), "wb0");
  gzwrite(file, plain.data(), plain.size());
  gzclose(file);
  return io::read_input(path, 1 << 20).value();
}

}  // namespace

std::vector<Bytes> seeds() {
  const test::Packet ipv4("192.0.2.1", "198.51.100.1"), ipv6("2001:db8::1", "2001:db8::2");
  const Frames frames{{1, test::frame(ipv4, {5})}, {2'000'000'000, test::frame(ipv6.tcp(0))}};
  const Bytes pcap = io::read_input(as_pcap(frames), 1 << 20).value();
  std::vector<Bytes> all{pcap, as_pcapng(frames), gzipped(pcap), gzipped(as_pcapng(frames))};
  constexpr std::size_t link_type_at = 20;
  for (const std::uint16_t link_type : {0, 101, 113, 276}) {
    net::store_raw(&all.emplace_back(pcap)[link_type_at], link_type);
  }
  return all;
}

void check(ByteView input) {
  const auto [frames, whole] = read_all(as_file(input));
  if (frames.empty()) return;
  for (const CapturedFrame& frame : frames) std::ignore = Summary::of(Bytes(frame.bytes));

  const auto bytes = &CapturedFrame::bytes;
  const auto from_pcap = read_all(as_pcap(frames));
  require(from_pcap.second && std::ranges::equal(from_pcap.first, frames, {}, bytes, bytes),
          "frames survive a round trip through pcap");
  const auto both = [](const CapturedFrame& frame) { return std::tie(frame.time_ns, frame.bytes); };
  const auto from_pcapng = read_all(as_file(as_pcapng(frames)));
  require(from_pcapng.second && std::ranges::equal(from_pcapng.first, frames, {}, both, both),
          "frames and their times survive a round trip through pcapng");
}

}  // namespace fourmap::fuzz
