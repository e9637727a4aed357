// Writes Ethernet frames to a pcap file.
#pragma once

#include <filesystem>
#include <fstream>

#include "net/bytes.hpp"
#include "net/result.hpp"

namespace fourmap::dataplane {

class CaptureWriter {
 public:
  static Result<CaptureWriter> create(const std::filesystem::path& path);

  void write(std::uint64_t time_ns, net::ByteView frame);
  /// Says whether all of it was written.
  Result<> close();

 private:
  void put(net::ByteView bytes);
  [[nodiscard]] Result<> status() const;

  std::filesystem::path path_;
  std::ofstream file_;
  int error_ = 0;
};

}  // namespace fourmap::dataplane
