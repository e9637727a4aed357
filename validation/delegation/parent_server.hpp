// The parent's side of RFC 6492. Any thread may call it; the CA's lock puts requests in a row.
#pragma once

#include "validation/delegation/children.hpp"
#include "validation/delegation/http_server.hpp"
#include "validation/delegation/rate_limit.hpp"

namespace fourmap::validation::delegation {

class ParentServer {
 public:
  static constexpr std::size_t largest_request = 4 << 20;
  static constexpr std::size_t most_keys_in_a_class = 4;
  /// Beyond those of its grant. What a child asks for is stored, and shapes its certificate, so
  /// it could otherwise make either too large to read.
  static constexpr std::size_t most_extra_ranges = 1000;
  /// Each lengthens the CRL, which every validator fetches, for up to a year.
  static constexpr unsigned most_changes_in_a_day = 100;

  explicit ParentServer(Path ca) : directory_(std::move(ca)) {}

  /// The server must outlive it.
  [[nodiscard]] HttpService service();
  /// The answer to an authenticated child's XML. A delegated CA's own changes are only stored.
  Result<protocol::ProvisioningMessage> answer(const std::string& handle, std::string_view xml);

 private:
  using Payload = protocol::ProvisioningMessage::Payload;

  HttpAnswer answer_signed(const std::string& handle, net::ByteView cms);
  Result<Payload> perform(Ca& ca, const std::string& handle, const Payload& request);
  Result<Payload> issue(Ca& ca, Child child, const protocol::Issue& request);

  Path directory_;
  RateLimit changes_{most_changes_in_a_day, std::chrono::days(1)};
};

}  // namespace fourmap::validation::delegation
