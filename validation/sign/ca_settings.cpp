#include "validation/sign/ca_settings.hpp"

#include "validation/sign/json_file.hpp"

namespace fourmap::validation {
namespace {

Result<CaSettings> settings_in(const Json& object) {
  CaSettings out;
  if (object.contains("handle")) {
    out.handle = TRY(text_at(object, "handle"));
    if (out.handle.empty()) return fail("\"handle\" is empty");
  } else {
    out.certificate_uri = TRY(RsyncUri::parse(TRY(text_at(object, "certificate_uri"))));
    out.base_uri = TRY(RsyncUri::parse(TRY(text_at(object, "base_uri"))));
    out.publisher = TRY(text_at(object, "publisher"));
  }
  out.manifest_lifetime = TRY(io::parse_duration(TRY(text_at(object, "manifest_lifetime"))));
  return out;
}

}  // namespace

Result<CaSettings> CaSettings::read(const Path& file) {
  return within(io::shown(file), read_versioned(TRY(io::read_text(file, 64 << 10)), settings_in));
}

std::string CaSettings::text() const {
  Json object{{"manifest_lifetime", fmt::format("{}s", manifest_lifetime)}};
  if (handle.empty()) {
    object["certificate_uri"] = certificate_uri.to_string();
    object["base_uri"] = base_uri.to_string();
    object["publisher"] = publisher.native();
  } else {
    object["handle"] = handle;
  }
  return write_versioned(std::move(object));
}

}  // namespace fourmap::validation
