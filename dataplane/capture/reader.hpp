// This folder reads and writes capture files, for replays. A reader or writer owns its file, and
// belongs to the thread that made it.
//
// Reads pcap and pcapng, plain or gzipped, and presents each packet as an Ethernet frame.
//
// libpcap is no help here: it refuses a pcapng file whose interfaces differ in link type or snap
// length, which is what a capture on several interfaces is.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>

#include "net/bytes.hpp"
#include "net/result.hpp"

struct gzFile_s;

namespace fourmap::dataplane {

struct CapturedFrame {
  std::uint64_t time_ns = 0;
  net::Bytes bytes;
  bool cut = false;  ///< By the snap length.
};

class CaptureReader {
 public:
  /// Of a pcap record or pcapng block.
  static constexpr std::size_t max_record_size = 16 << 20;
  static constexpr std::size_t max_interfaces = 65536;

  static Result<CaptureReader> open(const std::filesystem::path& path);

  /// Empty at the end of the file.
  Result<std::optional<CapturedFrame>> next();

 private:
  using Next = Result<std::optional<CapturedFrame>>;

  struct Interface {
    std::uint16_t link_type = 0;
    std::uint32_t snap_length = 0;
    std::uint64_t ticks_per_second = 1'000'000;
  };
  struct Close {
    void operator()(gzFile_s* file) const;
  };

  Result<> start();
  Result<net::Bytes> read(std::size_t size);
  bool at_end();
  template <class T>
  T field(net::ByteReader& reader) const;

  Next next_record();
  Next next_block();
  Result<net::Bytes> read_block_body(bool starts_section);
  Result<> add_interface(net::ByteView body);
  Next read_packet(std::uint32_t type, net::ByteView body);
  Next frame(std::size_t interface, std::uint64_t ticks, net::ByteView bytes, std::size_t length);

  std::unique_ptr<gzFile_s, Close> file_;
  std::string name_;
  bool pcapng_ = false;
  bool little_endian_ = false;
  std::vector<Interface> interfaces_;
  std::uint64_t packets_ = 0;
};

}  // namespace fourmap::dataplane
