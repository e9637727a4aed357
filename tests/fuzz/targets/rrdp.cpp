// The three files of RRDP, and the bundles in which the cache keeps what they bring. Each input is
// read as each of them.
#include "tests/fuzz/target.hpp"
#include "validation/common/bundle.hpp"
#include "validation/objects/crypto.hpp"
#include "validation/rrdp/document.hpp"

namespace fourmap::fuzz {
namespace {

using namespace validation;
using namespace validation::rrdp;

const Version version{"9df4b597-af9e-4dca-bdda-719cce2c4e28", 7};
constexpr std::size_t largest_object = 1024;

Result<std::vector<Change>> changes_in(ByteView file, Kind kind) {
  std::vector<Change> changes;
  const auto read = read_changes(as_file(file), kind, version, largest_object, [&](Change change) {
    if (change.error.empty()) {
      changes.push_back(std::move(change));
    } else {
      require_printable(change.error);
      require(!change.contents, "a bad element publishes nothing");
    }
    return Result<>{};
  });
  return read ? Result<std::vector<Change>>(changes) : std::unexpected(read.error());
}

void check_notification(ByteView input) {
  const auto notification = Notification::read(as_file(input));
  if (!accepted(notification)) return;
  std::uint64_t serial = notification->version.serial - notification->deltas.size();
  for (const auto& [number, delta] : notification->deltas) {
    require(number == ++serial, "the deltas lead to the current serial without a gap");
  }
  const std::string text = notification->text();
  require(read_back(Notification::read(as_file(as_bytes(text)))).text() == text,
          "a notification survives a round trip");
}

void check_changes(ByteView input, Kind kind) {
  const auto changes = changes_in(input, kind);
  if (!accepted(changes)) return;
  for (const Change& change : *changes) {
    const Path stored = Path("/cache") / change.uri.path();
    require(stored == stored.lexically_normal() && stored.native().starts_with("/cache/"),
            "an object stays inside the cache");
    require(kind == Kind::delta || (change.contents && !change.old_hash),
            "a snapshot only publishes");
  }
  const auto again = read_back(changes_in(as_bytes(write_changes(kind, version, *changes)), kind));
  const auto fields = [](const Change& c) { return std::tie(c.uri, c.old_hash, c.contents); };
  require(std::ranges::equal(again, *changes, {}, fields, fields), "changes survive a round trip");
}

/// The input stops before the hash, which would turn all changes away.
void check_bundle(ByteView input) {
  Bytes file;
  net::ByteWriter(file).bytes(input).bytes(sha256(input));
  const auto bundle = read_bundle(as_file(file));
  if (!accepted(bundle)) return;
  require(read_back(read_bundle(as_file(encode_bundle(*bundle)))) == *bundle,
          "a bundle survives a round trip");
}

}  // namespace

std::vector<Bytes> seeds() {
  const Digest hash = sha256({});
  const Reference file{HttpsUri::parse("https://rrdp.invalid:8443/a/b.xml?c&d").value(), hash};
  const auto uri = RsyncUri::parse("rsync://[2001:db8::1]:873/module/ca/a.moa").value();
  const Change publish{uri.directory() / "b.cer", {}, bytes_of("an object")};
  const std::string delta =
      write_changes(Kind::delta, version, {publish, {uri, hash, bytes_of("next")}, {uri, hash}});
  Bytes bundle = encode_bundle({{"a.moa", {1, 2}}, {"ca.crl", {}}});
  bundle.resize(bundle.size() - sizeof(Digest));
  return {bundle,
          bytes_of(Notification{version, file, {{4, file}, {6, file}, {7, file}}}.text()),
          bytes_of(write_changes(Kind::snapshot, version, {publish, {uri, {}, Bytes{1}}})),
          bytes_of(delta),
          bytes_of("<?xml version='1.0' encoding='US-ASCII'?>\r\n<!-- a remark -->" + delta),
          bytes_of("<!DOCTYPE delta [<!ENTITY e 'x'>]>" + delta)};
}

void check(ByteView input) {
  check_notification(input);
  check_bundle(input);
  for (const Kind kind : {Kind::snapshot, Kind::delta}) check_changes(input, kind);
}

}  // namespace fourmap::fuzz
