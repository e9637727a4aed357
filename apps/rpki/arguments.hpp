// Turning the words of the command line into values, with errors that name the option.
#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "io/socket.hpp"
#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::rpki {

template <class Parse>
using Parsed = typename std::invoke_result_t<Parse, std::string_view>::value_type;

/// None if the option was not given.
template <class Parse>
Result<std::optional<Parsed<Parse>>> parse_optional(std::string_view option, std::string_view word,
                                                    Parse parse) {
  if (word.empty()) return std::nullopt;
  return TRY(within(option, parse(word)));
}

/// For an option that may be repeated, and that takes values with commas between them.
template <class Parse>
Result<std::vector<Parsed<Parse>>> parse_list(std::string_view option,
                                              const std::vector<std::string>& words, Parse parse) {
  std::vector<Parsed<Parse>> values;
  for (std::string_view rest : words) {
    while (!rest.empty()) {
      const std::string_view item = rest.substr(0, rest.find(','));
      rest.remove_prefix(std::min(item.size() + 1, rest.size()));
      if (!net::trim(item).empty()) values.push_back(TRY(within(option, parse(net::trim(item)))));
    }
  }
  if (values.empty() && !words.empty()) return fail("{} is empty", option);
  return values;
}

/// A bare port is one on loopback.
inline Result<net::Endpoint> endpoint_of(std::string_view option, const std::string& word) {
  const bool bare = word.find_first_not_of("0123456789") == std::string::npos;
  return within(option, io::parse_listen_endpoint(bare ? "127.0.0.1:" + word : word));
}

}  // namespace fourmap::rpki
