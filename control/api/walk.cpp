#include "control/api/walk.hpp"

#include <algorithm>

namespace fourmap::control::api {

Items walk(net::Ipv4Prefix range, std::function<Block(const Block&)> next,
           std::function<void(const net::Ipv4Prefix&, const Emit&)> visit,
           unsigned blocks_per_slice) {
  return [range, next = std::move(next), visit = std::move(visit), blocks_per_slice,
          at = Block()](const Emit& emit) mutable {
    if (!at) {
      for (unsigned length = 0; length <= range.length(); ++length) {
        visit(net::Ipv4Prefix::containing(range.address(), length), emit);
      }
      at = range;
    }
    for (unsigned i = 0; i < blocks_per_slice; ++i) {
      at = next(at);
      if (!at || !range.covers(*at)) return io::Progress::done;
      visit(*at, emit);
    }
    return io::Progress::more;
  };
}

Result<std::string> one_of(const Request& request, const char* key,
                           std::span<const std::string_view> names) {
  std::string word = net::lower_case(request.text(key));
  if (word.empty() || std::ranges::count(names, word) > 0) return word;
  return fail("{}: \"{}\" is not one of {}", key, net::printable(word), fmt::join(names, ", "));
}

}  // namespace fourmap::control::api
