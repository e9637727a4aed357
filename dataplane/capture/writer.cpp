#include "dataplane/capture/writer.hpp"

#include <climits>

#include "dataplane/capture/link_types.hpp"
#include "net/text.hpp"

namespace fourmap::dataplane {
namespace {

/// pcap is in the byte order of whoever writes it.
template <std::size_t Count>
auto as_bytes(const std::array<std::uint32_t, Count>& words) {
  return std::bit_cast<std::array<std::uint8_t, 4 * Count>>(words);
}

}  // namespace

Result<CaptureWriter> CaptureWriter::create(const std::filesystem::path& path) {
  constexpr std::uint32_t magic = 0xa1b2c3d4, version_2_4 = 0x00040002, snap_length = 262144;
  CaptureWriter writer;
  writer.path_ = path;
  writer.file_.open(path, std::ios::binary);
  writer.put(as_bytes<6>({magic, version_2_4, 0, 0, snap_length, link_type_ethernet}));
  if (const auto status = writer.status(); !status) return std::unexpected(status.error());
  return writer;
}

void CaptureWriter::write(std::uint64_t time_ns, net::ByteView frame) {
  const auto size = static_cast<std::uint32_t>(frame.size());
  const auto seconds = static_cast<std::uint32_t>(time_ns / 1'000'000'000);
  const auto microseconds = static_cast<std::uint32_t>(time_ns / 1000 % 1'000'000);
  put(as_bytes<4>({seconds, microseconds, size, size}));
  put(frame);
}

Result<> CaptureWriter::close() {
  file_.close();
  if (!file_ && error_ == 0) error_ = errno;
  return status();
}

void CaptureWriter::put(net::ByteView bytes) {
  file_.write(reinterpret_cast<const char*>(bytes.data()), std::ssize(bytes));
  if (!file_ && error_ == 0) error_ = errno;
}

Result<> CaptureWriter::status() const {
  if (error_ == 0) return {};
  return fail("{}: {}", net::printable(path_.string(), PATH_MAX), std::strerror(error_));
}

}  // namespace fourmap::dataplane
