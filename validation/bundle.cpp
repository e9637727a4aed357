#include "validation/bundle.hpp"

#include <algorithm>
#include <limits>

#include "net/text.hpp"
#include "net/try.hpp"
#include "validation/objects/crypto.hpp"

namespace fourmap::validation {
namespace {

constexpr std::string_view header = "fourmap-rpki bundle 1\n";

}  // namespace

net::Bytes encode_bundle(const Bundle& bundle) {
  net::Bytes out;
  net::ByteWriter writer(out);
  writer.bytes(as_bytes(header));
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
  if (!as_text(stored).starts_with(header) || stored.size() < header.size() + sizeof(Digest)) {
    return fail("{} is damaged, or in the format of another version", place);
  }
  const net::ByteView body = net::ByteView(stored).first(stored.size() - sizeof(Digest));
  net::ByteReader reader(body.subspan(header.size()));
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
