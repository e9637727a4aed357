// Has a DPDK driver use a connection that we have made, in place of one of its own.
//
// The drivers take only a path. As a server, virtio-user waits inside its probe for the first peer,
// for ever. As a client, memif wants to be able to write in the socket's folder, which a service
// with a read-only view of /run never is. Neither tells its caller why it could not connect. So
// this program has a `connect` of its own. On every other thread, and without a loan, it is the C
// library's.
#pragma once

namespace fourmap::dataplane {

/// While it lives, this thread's next `connect` to a Unix socket turns the caller's descriptor into
/// a copy of `connection`. With -1 it does nothing.
class LentConnection {
 public:
  explicit LentConnection(int connection);
  LentConnection(const LentConnection&) = delete;
  LentConnection& operator=(const LentConnection&) = delete;
  ~LentConnection();
};

}  // namespace fourmap::dataplane
