#include "validation/sign/ca_settings.hpp"

#include <nlohmann/json.hpp>

#include "net/try.hpp"

namespace fourmap::validation {
namespace {

constexpr int format_version = 1;

Result<std::string> text_at(const nlohmann::json& object, const char* key) {
  const auto found = object.find(key);
  if (found == object.end() || !found->is_string()) return fail("\"{}\" must be a string", key);
  return found->get<std::string>();
}

Result<nlohmann::json> parse_json(const std::string& text) {
  try {
    return nlohmann::json::parse(text);
  } catch (const nlohmann::json::exception& error) {
    const std::string_view cause = error.what();  // After the exception's name, in brackets.
    return fail("{}", net::printable(cause.substr(cause.find(' ') + 1)));
  }
}

Result<CaSettings> parse(const std::string& text) {
  const auto object = TRY(parse_json(text));
  if (!object.is_object()) return fail("it is not a JSON object");
  if (const auto found = object.find("version");
      found != object.end() && found->is_number_unsigned() && *found > format_version) {
    return fail("it is in format {}, of a later release of fourmap", found->dump());
  }
  if (!object.contains("version") || object["version"] != format_version) {
    return fail("\"version\" must be {}", format_version);
  }
  CaSettings out;
  out.certificate_uri = TRY(RsyncUri::parse(TRY(text_at(object, "certificate_uri"))));
  out.base_uri = TRY(RsyncUri::parse(TRY(text_at(object, "base_uri"))));
  out.publisher = TRY(text_at(object, "publisher"));
  out.manifest_lifetime = TRY(io::parse_duration(TRY(text_at(object, "manifest_lifetime"))));
  return out;
}

}  // namespace

Result<CaSettings> CaSettings::read(const Path& file) {
  return within(io::shown(file), parse(TRY(io::read_text(file, 64 << 10))));
}

std::string CaSettings::text() const {
  const nlohmann::json object{{"version", format_version},
                              {"certificate_uri", certificate_uri.to_string()},
                              {"base_uri", base_uri.to_string()},
                              {"publisher", publisher.native()},
                              {"manifest_lifetime", fmt::format("{}s", manifest_lifetime)}};
  return object.dump(2) + '\n';
}

}  // namespace fourmap::validation
