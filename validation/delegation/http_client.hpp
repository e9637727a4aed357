// One HTTP POST, with libcurl.
#pragma once

#include "net/bytes.hpp"
#include "net/result.hpp"

namespace fourmap::validation::delegation {

/// Returns the body of a reply with the status 200. It follows no redirect.
Result<net::Bytes> post(const std::string& uri, std::string_view media_type, net::ByteView body);

}  // namespace fourmap::validation::delegation
