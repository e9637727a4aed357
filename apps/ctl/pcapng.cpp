#include "apps/ctl/pcapng.hpp"

#include <array>

#include "io/file.hpp"

namespace fourmap::ctl::pcapng {
namespace {

enum BlockType : std::uint32_t {
  interface_block = 1,
  packet_block = 6,
  section_block = 0x0a0d0d0a
};
/// The codes from 2 up mean something else in each type of block.
enum Option : std::uint16_t {
  comment_text = 1,
  interface_name = 2,
  packet_flags = 2,
  resolution = 9
};

constexpr std::uint32_t byte_order_mark = 0x1a2b3c4d;
constexpr std::uint16_t link_type_ethernet = 1;

class Block : public net::ByteWriter {
 public:
  Block(net::Bytes& out, BlockType type) : ByteWriter(out), start_(out.size()) { u32(type).u32(0); }

  void padded(net::ByteView value) {
    bytes(value);
    while ((size() - start_) % 4 != 0) u8(0);
  }
  void option(Option code, net::ByteView value) {
    u16(code).u16(value.size());
    padded(value);
  }
  /// Ends the options, and writes the length at both ends.
  void finish() {
    u32(0).u32(0);
    for (const std::size_t at : {start_ + 4, size() - 4}) patch<std::uint32_t>(at, size() - start_);
  }

 private:
  std::size_t start_;
};

}  // namespace

void add_section(net::Bytes& out) {
  constexpr std::uint64_t unknown_length = UINT64_MAX;
  Block block(out, section_block);
  block.u32(byte_order_mark).u16(1).u16(0).u64(unknown_length);
  block.finish();
}

void add_interface(net::Bytes& out, std::string_view name) {
  constexpr std::array<std::uint8_t, 1> nanoseconds{9};
  Block block(out, interface_block);
  block.u16(link_type_ethernet).u16(0).u32(0);
  block.option(interface_name, as_bytes(name));
  block.option(resolution, nanoseconds);
  block.finish();
}

void add_packet(net::Bytes& out, std::uint32_t interface, std::uint64_t time_ns,
                Direction direction, net::ByteView frame, std::string_view comment) {
  Block block(out, packet_block);
  block.u32(interface).u64(time_ns).u32(frame.size()).u32(frame.size());
  block.padded(frame);
  block.option(comment_text, as_bytes(comment));
  block.option(packet_flags, std::array<std::uint8_t, 4>{0, 0, 0, std::to_underlying(direction)});
  block.finish();
}

}  // namespace fourmap::ctl::pcapng
