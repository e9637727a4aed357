// The JSON in which a CA and a publication server keep their settings and their peers.
#pragma once

#include <nlohmann/json.hpp>

#include "net/try.hpp"
#include "validation/objects/resources.hpp"

namespace fourmap::validation {

using Json = nlohmann::json;

inline constexpr int json_format_version = 1;

/// Checks the version, and hands the object to `read`, which may use the accessors that throw.
template <class Read>
std::invoke_result_t<Read, const Json&> read_versioned(std::string_view text, Read read) {
  try {
    const Json object = Json::parse(text);
    if (!object.is_object()) return fail("it is not a JSON object");
    const auto version = object.find("version");
    if (version != object.end() && version->is_number_unsigned() &&
        *version > json_format_version) {
      return fail("it is in format {}, of a later release of fourmap", version->dump());
    }
    if (version == object.end() || *version != json_format_version) {
      return fail("\"version\" must be {}", json_format_version);
    }
    return read(object);
  } catch (const Json::exception& error) {
    const std::string_view cause = error.what();  // After the exception's name, in brackets.
    return fail("{}", net::printable(cause.substr(cause.find(' ') + 1)));
  }
}

inline std::string write_versioned(Json object) {
  object["version"] = json_format_version;
  return object.dump(2) + '\n';
}

inline Result<std::string> text_at(const Json& object, const char* key) {
  const auto found = object.find(key);
  if (found == object.end() || !found->is_string()) return fail("\"{}\" must be a string", key);
  return found->get<std::string>();
}

/// From the list that `Resources::to_strings` made.
inline Result<Resources> resources_in(const Json& list) {
  std::vector<Range> ranges;
  for (const Json& range : list) ranges.push_back(TRY(Range::parse(range.get<std::string>())));
  return Resources(std::move(ranges));
}

}  // namespace fourmap::validation
