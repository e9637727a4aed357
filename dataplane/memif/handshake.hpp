// The two ends of memif's handshake. Messages go in and replies come out; the socket is the
// caller's. An error is the reason for which the caller disconnects.
#pragma once

#include <memory>

#include "dataplane/api/memif_settings.hpp"
#include "dataplane/memif/ring.hpp"

namespace fourmap::dataplane {

/// A message, and the file that goes with it.
struct MemifLetter {
  memif::Message message;
  io::Fd file;

  template <class Body>
  static MemifLetter of(const Body& body, io::Fd file = {}) {
    MemifLetter letter{{Body::type}, std::move(file)};
    net::store_raw(letter.message.body.data(), body);
    return letter;
  }
  template <class Body>
  [[nodiscard]] Body body() const {
    return net::load_raw<Body>(message.body.data());
  }
};

/// Cut to fit, with a zero at the end.
template <class Field>
Field memif_field(std::string_view text) {
  Field field{};
  text.copy(field.data(), field.size() - 1);
  return field;
}
template <std::size_t Size>
std::string memif_text(const std::array<char, Size>& field) {
  return {field.begin(), std::ranges::find(field, '\0')};
}

/// What a server says first. It does not yet know which of its ports the client wants.
MemifLetter memif_hello();

class MemifHandshake {
 public:
  /// For a server, the first letter is the client's `Init`.
  explicit MemifHandshake(MemifSettings settings) : settings_(std::move(settings)) {}

  struct Step {
    std::optional<MemifLetter> reply;
    std::unique_ptr<MemifRings> rings;  ///< Once the handshake is complete.
  };
  Result<Step> take(MemifLetter letter);

 private:
  Result<Step> take_as_server(MemifLetter letter);
  Result<Step> take_as_client(const MemifLetter& letter);
  Result<> add_ring(const memif::AddRing& ring, io::Fd wakeup);
  Result<> offer_memory(const memif::Hello& hello);
  Result<std::unique_ptr<MemifRings>> finish();

  MemifSettings settings_;
  std::unique_ptr<MemifRings> rings_ = std::make_unique<MemifRings>();
  bool begun_ = false;
  std::deque<MemifLetter> unsent_;  ///< A client's.
};

}  // namespace fourmap::dataplane
