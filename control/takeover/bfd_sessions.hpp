// The BFD sessions that are up, as a message.
#pragma once

#include "control/bfd/lent_session.hpp"
#include "control/takeover/channel.hpp"

namespace fourmap::control::takeover {

Message encode_sessions(const std::vector<bfd::LentSession>& sessions);
/// One that cannot be read is left out, and so starts anew.
std::vector<bfd::LentSession> decode_sessions(Message& message);

}  // namespace fourmap::control::takeover
