// The files of the Unix sockets of memif and vhost-user, and who may open them.
#pragma once

#include <sys/un.h>

#include <string>

#include "net/result.hpp"

namespace fourmap::dataplane {

/// A path that is too long is cut, as DPDK does at either end.
sockaddr_un socket_address(const std::string& path);

/// After `kill -9` a socket's file stays, and nobody can bind over it.
void remove_dead_socket(const std::string& path);

/// Lets the members of a group, given by its name or number, connect.
Result<> open_socket_to_group(const std::string& path, const std::string& group);

/// The fault of a port whose `connect` ended with EACCES.
std::string socket_is_forbidden(const std::string& path);

/// True if `connect` would end so on a thread without capabilities, as DPDK's own are.
bool is_forbidden_without_capabilities(const std::string& path);

}  // namespace fourmap::dataplane
