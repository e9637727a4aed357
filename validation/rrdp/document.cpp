#include "validation/rrdp/document.hpp"

#include <algorithm>

#include "net/number.hpp"
#include "net/try.hpp"
#include "validation/rrdp/xml.hpp"

namespace fourmap::validation::rrdp {
namespace {

constexpr std::size_t tag_bytes = 64 << 10;
/// More deltas than this take longer to fetch than a snapshot.
constexpr std::size_t most_deltas = 500;

std::string_view name_of(Kind kind) { return kind == Kind::snapshot ? "snapshot" : "delta"; }

Result<std::uint64_t> read_serial(const Element& element) {
  const std::string_view text = TRY(element.attribute("serial"));
  const std::uint64_t serial = net::parse_number<std::uint64_t>(text).value_or(0);
  if (serial == 0) {
    return fail("the serial '{}' is not a positive number of 64 bits", net::printable(text));
  }
  return serial;
}

Result<Digest> read_hash(const Element& element) {
  const std::string_view text = TRY(element.attribute("hash"));
  Digest hash{};
  bool good = text.size() == 2 * hash.size();
  for (std::size_t i = 0; good && i < hash.size(); ++i) {
    const auto octet = net::parse_number<std::uint8_t>(text.substr(2 * i, 2), 16);
    hash[i] = octet.value_or(0);
    good = octet.has_value();
  }
  if (!good) return fail("the hash '{}' is no SHA-256", net::printable(text));
  return hash;
}

Result<Version> read_root(const Element& root, std::string_view name) {
  if (root.name != name) return fail("<{}> stands where <{}> should", root.name, name);
  if (TRY(root.attribute("version")) != "1") return fail("the version of RRDP must be 1");
  const std::string session = net::lower_case(TRY(root.attribute("session_id")));
  if (!is_session_id(session)) {
    return fail("the session '{}' is not a UUID", net::printable(session));
  }
  return Version{session, TRY(read_serial(root))};
}

Result<> read_reference(const Element& element, Notification& out) {
  if (!element.error.empty()) return fail("<{}>: {}", element.name, element.error);
  Reference reference;
  reference.hash = TRY(read_hash(element));
  reference.uri = TRY(HttpsUri::parse(TRY(element.attribute("uri"))));
  if (element.name == "snapshot" && out.snapshot.uri.empty()) {
    out.snapshot = reference;
    return {};
  }
  if (element.name != "delta") return fail("<{}> is not allowed here", element.name);
  const std::uint64_t serial = TRY(read_serial(element));
  if (serial > out.version.serial || !out.deltas.emplace(serial, reference).second) {
    return fail("delta {} is listed twice, or lies in the future", serial);
  }
  if (out.deltas.size() > most_deltas) out.deltas.erase(out.deltas.begin());
  return {};
}

Result<> read_fields(const Element& element, Kind kind, std::size_t object_bytes, Change& change) {
  change.uri = TRY(RsyncUri::parse(TRY(element.attribute("uri"))));
  if (!element.error.empty()) return std::unexpected(element.error);
  const bool withdraws = element.name == "withdraw";
  if (withdraws || (kind == Kind::delta && element.attributes.contains("hash"))) {
    change.old_hash = TRY(read_hash(element));
  }
  if (withdraws) return {};
  net::Bytes contents = TRY(from_base64(element.text));
  if (contents.size() > object_bytes) {
    return fail("it is larger than the limit of {} bytes", object_bytes);
  }
  change.contents = std::move(contents);
  return {};
}

Result<Change> read_change(const Element& element, Kind kind, std::size_t object_bytes) {
  if (element.name != "publish" && (element.name != "withdraw" || kind != Kind::delta)) {
    return fail("<{}> is not allowed in a {}", element.name, name_of(kind));
  }
  Change change;
  const Result<> read = read_fields(element, kind, object_bytes, change);
  if (!read) change.error = read.error();
  return change;
}

/// Of what XML needs escaped between double quotes, a URI can hold only this.
std::string escaped(const std::string& uri) {
  std::string out;
  for (const char c : uri) out += c == '&' ? "&amp;" : std::string(1, c);
  return out;
}

std::string root_tag(std::string_view name, const Version& version) {
  return fmt::format("<{} xmlns=\"{}\" version=\"1\" session_id=\"{}\" serial=\"{}\">\n", name,
                     xml_namespace, version.session, version.serial);
}

std::string attributes_of(const Reference& reference) {
  return fmt::format(R"(uri="{}" hash="{}")", escaped(reference.uri.to_string()),
                     to_hex(reference.hash));
}

}  // namespace

bool is_session_id(std::string_view text) {
  return text.size() == 36 && text.find_first_not_of("0123456789abcdef-") == text.npos;
}

Result<Notification> Notification::read(const Path& file) {
  Notification out;
  const OnElement on_root = [&](const Element& root) -> Result<> {
    out.version = TRY(read_root(root, "notification"));
    return {};
  };
  TRY(read_xml(file, tag_bytes, on_root, [&](const Element& e) { return read_reference(e, out); }));
  if (out.snapshot.uri.empty()) return fail("the notification names no snapshot");
  std::uint64_t gap = out.version.serial;
  while (out.deltas.contains(gap)) --gap;
  out.deltas.erase(out.deltas.begin(), out.deltas.upper_bound(gap));
  return out;
}

std::string Notification::text() const {
  std::string out = root_tag("notification", version);
  out += fmt::format("<snapshot {}/>\n", attributes_of(snapshot));
  for (const auto& [serial, delta] : deltas) {
    out += fmt::format("<delta serial=\"{}\" {}/>\n", serial, attributes_of(delta));
  }
  return out + "</notification>\n";
}

Result<> read_changes(const Path& file, Kind kind, const Version& expected,
                      std::size_t object_bytes, const std::function<Result<>(Change)>& take) {
  const OnElement on_root = [&](const Element& root) -> Result<> {
    if (TRY(read_root(root, name_of(kind))) == expected) return {};
    return fail("its session or serial is not the one in the notification");
  };
  // Base64 in lines takes less than twice the bytes.
  return read_xml(file, 2 * object_bytes + tag_bytes, on_root, [&](const Element& e) -> Result<> {
    return take(TRY(read_change(e, kind, object_bytes)));
  });
}

std::string write_changes(Kind kind, const Version& version, const std::vector<Change>& changes) {
  std::string out = root_tag(name_of(kind), version);
  for (const Change& change : changes) {
    out += fmt::format("<{} uri=\"{}\"", change.contents ? "publish" : "withdraw",
                       escaped(change.uri.to_string()));
    if (change.old_hash) out += fmt::format(" hash=\"{}\"", to_hex(*change.old_hash));
    out += change.contents ? fmt::format(">{}</publish>\n", to_base64(*change.contents)) : "/>\n";
  }
  out += fmt::format("</{}>\n", name_of(kind));
  return out;
}

}  // namespace fourmap::validation::rrdp
