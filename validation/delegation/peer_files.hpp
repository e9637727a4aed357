// What clients and servers alike keep on disk about a peer.
#pragma once

#include "io/file.hpp"
#include "validation/protocol/signed_message.hpp"

namespace fourmap::validation::delegation {

/// Makes the directory if need be, locks it, and deletes what a killed writer left in it.
Result<io::Fd> lock_and_clean(const Path& directory);

/// Whether a server of ours can have a peer of this handle, which names files and a directory.
Result<> check_own_handle(std::string_view handle);
/// The handles of the `.json` files in `directory`, sorted.
std::vector<std::string> handles_in(const Path& directory);

/// A peer with one key for all its messages gives the same bytes for the same reply within a
/// second. So a reply may come again just after its twin. A request may not, since it would be done
/// twice.
enum class MessageKind : std::uint8_t { request, reply };

/// Checks that `cms` is the peer's, and is no replay: it was signed near now and not before the
/// peer's last message (RFC 6492 section 3.1.2), and is none of those of the same second. That is
/// noted in `directory`/seen/`peer` before this returns, so it holds across a restart.
Result<std::string> authenticate(net::ByteView cms, net::ByteView identity, const Path& directory,
                                 const std::string& peer, MessageKind kind);

}  // namespace fourmap::validation::delegation
