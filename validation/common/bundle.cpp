#include "validation/common/bundle.hpp"

#include <algorithm>
#include <limits>

#include "io/format_line.hpp"
#include "net/text.hpp"
#include "net/try.hpp"
#include "validation/objects/crypto.hpp"

namespace fourmap::validation {
namespace {

constexpr io::FormatLine bundle_format{"fourmap-rpki bundle", 1};

}  // namespace

net::Bytes encode_bundle(const Bundle& bundle) {
  net::Bytes out = bundle_format.bytes();
  net::ByteWriter writer(out);
  for (const auto& [name, contents] : bundle) {
    writer.u32(static_cast<std::uint32_t>(name.size())).bytes(as_bytes(name));
    writer.u32(static_cast<std::uint32_t>(contents.size())).bytes(contents);
  }
  writer.bytes(sha256(out));
  return out;
}

Result<Bundle> read_bundle(const Path& path) {
  const net::Bytes stored = TRY(io::read_file(path, std::numeric_limits<std::uint32_t>::max()));
  const std::string place = io::shown(path);
  const net::ByteView rest = TRY(within(place, bundle_format.skip(stored)));
  if (rest.size() < sizeof(Digest)) return fail("{} is damaged", place);
  const net::ByteView body = net::ByteView(stored).first(stored.size() - sizeof(Digest));
  net::ByteReader reader(rest.first(rest.size() - sizeof(Digest)));
  Bundle bundle;
  while (!reader.empty()) {
    const std::string name(as_text(reader.take(reader.u32())));
    const net::ByteView contents = reader.take(reader.u32());
    bundle[name].assign(contents.begin(), contents.end());
  }
  if (!reader.ok() ||
      !std::ranges::equal(sha256(body), net::ByteView(stored).last(sizeof(Digest)))) {
    return fail("{} is damaged", place);
  }
  return bundle;
}

}  // namespace fourmap::validation
