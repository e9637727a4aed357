// What a memif port's device string says. The keys and their defaults are DPDK's.
#pragma once

#include <sys/types.h>

#include "dataplane/api/device_string.hpp"
#include "dataplane/api/options.hpp"

namespace fourmap::dataplane {

struct MemifSettings {
  static constexpr unsigned max_ring_bits = 14;
  static constexpr std::size_t longest_secret = 23;

  /// What holds where the device string says nothing.
  static MemifSettings defaults(const PortOptions& port);
  static Result<MemifSettings> read(const PortOptions& port);

  std::string name;
  bool is_server = false;
  std::uint32_t id = 0;
  std::string secret;
  std::optional<net::MacAddress> mac;
  unsigned queues = 1;

  std::string socket = "/run/memif.sock";
  bool is_abstract = true;
  // Of a server's socket file.
  std::string group;
  uid_t owner = -1;
  gid_t owner_group = -1;

  // A client's choices, which hold for both ends.
  unsigned ring_bits = 10;
  std::uint32_t buffer_size = 2048;
};

}  // namespace fourmap::dataplane
