#include "apps/rpki/ca_options.hpp"

#include "net/try.hpp"

namespace fourmap::rpki {

void TokenOptions::add_to(Command& command) {
  command.option("--pkcs11-module", given.module, "Keep the keys in a token, through this library");
  command.option("--pkcs11-token", given.label, "The token's label").value_name("LABEL");
  command.option("--pkcs11-pin-file", given.pin_file, "A file with the token's user PIN");
}

Result<std::optional<validation::Token>> TokenOptions::token() const {
  if (given.module.empty() && given.label.empty() && given.pin_file.empty()) return std::nullopt;
  if (given.module.empty() || given.label.empty() || given.pin_file.empty()) {
    return fail("a token needs --pkcs11-module, --pkcs11-token and --pkcs11-pin-file");
  }
  return validation::Token{absolute(given.module), given.label, absolute(given.pin_file)};
}

Result<validation::HttpsUri> parse_rrdp_uri(std::string_view text) {
  if (text.ends_with(".xml")) return validation::HttpsUri::parse(text);
  return validation::HttpsUri::parse(
      fmt::format("{}{}notification.xml", text, text.ends_with('/') ? "" : "/"));
}

Result<validation::protocol::SetupRequest> read_setup_request(
    const Path& file, validation::protocol::SetupRequest::Kind kind, const std::string& handle) {
  namespace protocol = validation::protocol;
  const net::Bytes contents = TRY(io::read_input(input_path(file), protocol::largest_setup_file));
  auto request =
      TRY(within(io::shown(file), protocol::SetupRequest::parse(as_text(contents), kind)));
  if (!handle.empty()) request.handle = handle;
  return request;
}

}  // namespace fourmap::rpki
