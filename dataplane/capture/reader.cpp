#include "dataplane/capture/reader.hpp"

#include <zlib.h>

#include <cerrno>

#include "dataplane/capture/link_types.hpp"
#include "net/text.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::uint32_t pcap_microseconds = 0xa1b2c3d4, pcap_nanoseconds = 0xa1b23c4d;
constexpr std::uint32_t section_block = 0x0a0d0d0a, interface_block = 1, old_packet_block = 2,
                        simple_packet_block = 3, enhanced_packet_block = 6;
constexpr std::uint32_t byte_order_magic = 0x1a2b3c4d;
constexpr std::uint64_t second_ns = 1'000'000'000;

}  // namespace

void CaptureReader::Close::operator()(gzFile_s* file) const { gzclose(file); }

template <class T>
T CaptureReader::field(net::ByteReader& reader) const {
  const net::ByteView bytes = reader.take(sizeof(T));
  const T value = bytes.empty() ? 0 : net::load<T>(bytes.data());
  return little_endian_ ? std::byteswap(value) : value;
}

Result<CaptureReader> CaptureReader::open(const std::filesystem::path& path) {
  CaptureReader reader;
  reader.name_ = net::printable(path.string(), PATH_MAX);
  reader.file_.reset(gzopen(path.c_str(), "rb"));
  if (!reader.file_) return fail("{}: {}", reader.name_, std::strerror(errno));
  if (const auto started = reader.start(); !started) {
    return fail("{}: {}", reader.name_, started.error());
  }
  return reader;
}

Result<> CaptureReader::start() {
  if (at_end()) return fail("the file is empty");
  const auto first = read(4);
  if (!first) return std::unexpected(first.error());
  auto magic = net::load<std::uint32_t>(first->data());
  if (magic == section_block) {
    pcapng_ = true;
    const auto body = read_block_body(true);
    return body ? Result<>{} : std::unexpected(body.error());
  }
  little_endian_ = magic != pcap_microseconds && magic != pcap_nanoseconds;
  if (little_endian_) magic = std::byteswap(magic);
  if (magic != pcap_microseconds && magic != pcap_nanoseconds) {
    return fail("not a pcap or pcapng file");
  }
  const auto header = read(20);
  if (!header) return std::unexpected(header.error());
  net::ByteReader reader(net::ByteView(*header).last(4));
  // The upper half says whether frames end in an FCS, which is stripped like padding.
  interfaces_.push_back({.link_type = static_cast<std::uint16_t>(field<std::uint32_t>(reader)),
                         .ticks_per_second = magic == pcap_nanoseconds ? second_ns : 1'000'000});
  return {};
}

Result<net::Bytes> CaptureReader::read(std::size_t size) {
  if (size > max_record_size) {
    return fail("a record claims {} bytes, above the limit of {}", size, max_record_size);
  }
  net::Bytes bytes(size);
  if (size == 0 || gzread(file_.get(), bytes.data(), size) == static_cast<int>(size)) return bytes;
  int code = Z_OK;
  gzerror(file_.get(), &code);
  if (code == Z_ERRNO) return fail("{}", std::strerror(errno));
  return fail("{}",
              code == Z_DATA_ERROR ? "the compressed data is damaged" : "the file is cut short");
}

bool CaptureReader::at_end() {
  const int byte = gzgetc(file_.get());
  if (byte >= 0) return gzungetc(byte, file_.get()) < 0;
  int code = Z_OK;
  gzerror(file_.get(), &code);
  return code == Z_OK;
}

CaptureReader::Next CaptureReader::next() {
  Next result = pcapng_ ? next_block() : next_record();
  if (result) return result;
  return fail("{}: packet {}, near byte {}: {}", name_, packets_ + 1, gztell(file_.get()),
              result.error());
}

CaptureReader::Next CaptureReader::next_record() {
  if (at_end()) return std::nullopt;
  const auto header = read(16);
  if (!header) return std::unexpected(header.error());
  net::ByteReader reader(*header);
  std::uint64_t ticks = field<std::uint32_t>(reader) * interfaces_[0].ticks_per_second;
  ticks += field<std::uint32_t>(reader);
  const auto bytes = read(field<std::uint32_t>(reader));
  if (!bytes) return std::unexpected(bytes.error());
  return frame(0, ticks, *bytes, field<std::uint32_t>(reader));
}

CaptureReader::Next CaptureReader::next_block() {
  while (!at_end()) {
    const auto first = read(4);
    if (!first) return std::unexpected(first.error());
    net::ByteReader reader(*first);
    const auto type = field<std::uint32_t>(reader);
    const auto body = read_block_body(type == section_block);
    if (!body) return std::unexpected(body.error());
    if (type == interface_block) {
      if (const auto added = add_interface(*body); !added) return std::unexpected(added.error());
    } else if (type == enhanced_packet_block || type == simple_packet_block ||
               type == old_packet_block) {
      return read_packet(type, *body);
    }
  }
  return std::nullopt;
}

Result<net::Bytes> CaptureReader::read_block_body(bool starts_section) {
  // A section gives its byte order only after its length.
  const auto head = read(starts_section ? 8 : 4);
  if (!head) return head;
  if (starts_section) {
    const auto magic = net::load<std::uint32_t>(&(*head)[4]);
    little_endian_ = magic != byte_order_magic;
    if (little_endian_ && std::byteswap(magic) != byte_order_magic) {
      return fail("not a pcap or pcapng file");
    }
    interfaces_.clear();
  }
  net::ByteReader reader(*head);
  const auto length = field<std::uint32_t>(reader);
  const std::size_t framing = head->size() + 8;
  if (length < framing || length % 4 != 0) return fail("a block has the length {}", length);
  auto body = read(length - framing + 4);
  if (!body) return body;
  net::ByteReader trailer(net::ByteView(*body).last(4));
  if (field<std::uint32_t>(trailer) != length) return fail("the two lengths of a block differ");
  body->resize(length - framing);
  return body;
}

Result<> CaptureReader::add_interface(net::ByteView body) {
  constexpr std::uint16_t resolution_option = 9;
  if (interfaces_.size() == max_interfaces) return fail("more than {} interfaces", max_interfaces);
  net::ByteReader reader(body);
  Interface interface{.link_type = field<std::uint16_t>(reader)};
  reader.u16();
  interface.snap_length = field<std::uint32_t>(reader);
  if (!reader.ok()) return fail("an interface block is too short");
  while (!reader.empty()) {
    const auto code = field<std::uint16_t>(reader);
    const net::ByteView value = reader.take((field<std::uint16_t>(reader) + 3U) & ~3U);
    if (code != resolution_option || value.empty()) continue;
    const std::uint64_t base = (value[0] & 0x80) != 0 ? 2 : 10;
    interface.ticks_per_second = 1;
    for (int power = value[0] & 0x7f; power > 0; --power) {
      if (__builtin_mul_overflow(interface.ticks_per_second, base, &interface.ticks_per_second)) {
        return fail("an interface has an impossible time resolution");
      }
    }
  }
  interfaces_.push_back(interface);
  return {};
}

CaptureReader::Next CaptureReader::read_packet(std::uint32_t type, net::ByteView body) {
  net::ByteReader reader(body);
  if (type == simple_packet_block) {
    const std::size_t length = field<std::uint32_t>(reader);
    std::size_t captured = std::min(length, reader.remaining());
    if (!interfaces_.empty() && interfaces_[0].snap_length != 0) {
      captured = std::min<std::size_t>(captured, interfaces_[0].snap_length);
    }
    return frame(0, 0, reader.take(captured), length);
  }
  const std::size_t interface =
      type == old_packet_block ? field<std::uint16_t>(reader) : field<std::uint32_t>(reader);
  if (type == old_packet_block) reader.u16();
  std::uint64_t ticks = std::uint64_t{field<std::uint32_t>(reader)} << 32;
  ticks |= field<std::uint32_t>(reader);
  const auto captured = field<std::uint32_t>(reader);
  const auto length = field<std::uint32_t>(reader);
  const net::ByteView bytes = reader.take(captured);
  if (!reader.ok()) return fail("a packet is longer than its block");
  return frame(interface, ticks, bytes, length);
}

CaptureReader::Next CaptureReader::frame(std::size_t interface, std::uint64_t ticks,
                                         net::ByteView bytes, std::size_t length) {
  if (interface >= interfaces_.size()) return fail("interface {} is not described", interface);
  const Interface& from = interfaces_[interface];
  auto ethernet = as_ethernet(from.link_type, bytes);
  if (!ethernet) return std::unexpected(ethernet.error());
  ++packets_;
  using Wide = unsigned __int128;
  return CapturedFrame{static_cast<std::uint64_t>(Wide{ticks} * second_ns / from.ticks_per_second),
                       std::move(*ethernet), bytes.size() < length};
}

}  // namespace fourmap::dataplane
