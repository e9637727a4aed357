// Turns a capture into a mix. Each packet keeps its place, size, protocol, ports, TCP flags and
// DSCP. Its data gives way to the mark, and its addresses to ones that the PE has rules for.
#pragma once

#include <filesystem>

#include "load/mix.hpp"

namespace fourmap::load {

struct Replay {
  static constexpr std::size_t most_packets = 1 << 22;
  /// A capture from a host with offloads has longer packets than its wire had.
  static constexpr unsigned largest_frame = 1518;

  /// A destination in a remote block stays. Each other one becomes the next of `stand_ins`, and
  /// each source the next local host, when it is first seen.
  static Result<Replay> read(const std::filesystem::path& path, const Layout& layout,
                             const RemoteBlocks& remote, std::span<const Host> stand_ins);

  [[nodiscard]] Mix mix() const { return {far, local, types, true}; }
  [[nodiscard]] FrameSizes sizes() const;

  /// Each has an entry for each packet.
  std::vector<Host> far;
  std::vector<LocalHost> local;
  std::vector<PacketType> types;
  /// Those that are not TCP, UDP or an echo in IPv4, or are fragments.
  std::size_t skipped = 0;
};

}  // namespace fourmap::load
