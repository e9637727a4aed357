// Listings of tables that are keyed by block, and may have millions of rows.
#pragma once

#include "control/api/command.hpp"

namespace fourmap::control::api {

using Block = std::optional<net::Ipv4Prefix>;

/// Visits `range`, the blocks that cover it, and those that `next` finds inside it, in order.
Items walk(net::Ipv4Prefix range, std::function<Block(const Block&)> next,
           std::function<void(const net::Ipv4Prefix&, const Emit&)> visit,
           unsigned blocks_per_slice = 500);

/// The request's word under `key`, in lower case, if it is empty or among `names`.
Result<std::string> one_of(const Request& request, const char* key,
                           std::span<const std::string_view> names);

}  // namespace fourmap::control::api
