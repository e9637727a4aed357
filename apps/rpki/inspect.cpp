// `inspect`: what is in a file, and whether it keeps to its profile. No chain is checked.
#include <nlohmann/json.hpp>
#include <variant>

#include "apps/rpki/commands.hpp"
#include "apps/rpki/drop_privileges.hpp"
#include "io/time.hpp"
#include "net/provisional.hpp"
#include "net/try.hpp"
#include "validation/objects/crl.hpp"
#include "validation/objects/manifest.hpp"
#include "validation/objects/moa.hpp"
#include "validation/objects/roa.hpp"
#include "validation/objects/tal.hpp"
#include "validation/relying_party.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;
using Json = nlohmann::ordered_json;

struct InspectArguments {
  std::vector<std::string> files;
  std::string moa_content_type{net::provisional::moa_content_type};
  std::string user;
  bool json = false;
};

using FileContents = std::variant<Tal, net::Bytes>;

void describe(const Certificate& certificate, Json& out) {
  out["subject"] = certificate.subject.text;
  out["issuer"] = certificate.issuer.text;
  out["serial"] = to_decimal(certificate.serial);
  out["not_before"] = io::format_time(certificate.not_before);
  out["not_after"] = io::format_time(certificate.not_after);
  out["key_id"] = to_hex(certificate.key_id);
  if (certificate.issuer_key_id) out["issuer_key_id"] = to_hex(*certificate.issuer_key_id);
  const auto add_uri = [&](const char* key, const std::string& uri) {
    if (!uri.empty()) out[key] = uri;
  };
  add_uri("issuer_uri", certificate.issuer_uri.to_string());
  add_uri("crl_uri", certificate.crl_uri.to_string());
  add_uri("repository_uri", certificate.publication.repository.to_string());
  add_uri("manifest_uri", certificate.publication.manifest.to_string());
  add_uri("notification_uri", certificate.publication.notification.to_string());
  add_uri("object_uri", certificate.object_uri.to_string());
  out["resources"] = certificate.resources.to_strings();
}

template <class List>
void describe_updates(const List& list, Json& out) {
  out["number"] = to_decimal(list.number);
  out["this_update"] = io::format_time(list.this_update);
  out["next_update"] = io::format_time(list.next_update);
}

void describe(const Crl& crl, Json& out) {
  out["type"] = "crl";
  out["issuer"] = crl.issuer.text;
  out["issuer_key_id"] = to_hex(crl.issuer_key_id);
  describe_updates(crl, out);
  Json& rows = out["revoked"] = Json::array();
  for (const auto& [serial, time] : crl.revoked) {
    rows.push_back({{"serial", to_decimal(serial)}, {"time", io::format_time(time)}});
  }
}

void describe(const Manifest& manifest, Json& out) {
  out["type"] = "manifest";
  describe_updates(manifest, out);
  Json& rows = out["files"] = Json::array();
  for (const auto& [name, hash] : manifest.files) {
    rows.push_back({{"name", name}, {"sha256", to_hex(hash)}});
  }
}

void describe(const Roa& roa, Json& out) {
  out["type"] = "roa";
  for (const auto& [prefix, max_length, asn] : roa.payloads) {
    out["roas"].push_back(
        {{"asn", asn}, {"prefix", prefix.to_string()}, {"maxLength", max_length}});
  }
}

void describe(const Moa& moa, Json& out) {
  const bool of_profile = moa.shape == Moa::Shape::profile;
  out["type"] = "moa";
  out["shape"] = of_profile ? "profile" : "rpstir2";
  for (const auto& [mapping_prefix, blocks] : moa.mappings) {
    for (const auto& block : blocks) {
      out["moas"].push_back(
          {{"mapping_prefix", mapping_prefix.to_string()}, {"ipv4", block.to_string()}});
    }
  }
  if (!moa.is_canonical()) out["warning"] = "its IPv4 prefixes are unsorted or repeated";
  if (!of_profile) out["note"] = "the validator takes this shape only with --accept-rpstir2-moas";
}

Result<> describe_signed(net::ByteView bytes, const std::string& extension,
                         const std::string& moa_type, Json& out) {
  const SignedObject object = TRY(SignedObject::parse(bytes));
  out["type"] = "signed object";
  out["content_type"] = object.content_type;
  if (!object.is_der) out["warning"] = "its CMS is BER, not DER";
  describe(object.certificate, out["certificate"]);
  if (extension == ".moa" || object.content_type == moa_type) {
    describe(TRY(Moa::parse(object, moa_type, /*accept_rpstir2=*/true)), out);
  } else if (extension == ".roa" || object.content_type == Roa::content_type) {
    describe(TRY(Roa::parse(object)), out);
  } else if (extension == ".mft" || object.content_type == Manifest::content_type) {
    describe(TRY(Manifest::parse(object)), out);
  }
  return object.expect_signing_time();
}

std::string extension_of(const Path& file) { return net::lower_case(file.extension().native()); }

Result<FileContents> read_contents(const Path& file) {
  if (extension_of(file) == ".tal") return TRY(Tal::read(file));
  return TRY(io::read_input(file, Limits{}.object_bytes));
}

Result<> describe_file(const Path& file, const Result<FileContents>& contents,
                       const std::string& moa_type, Json& out) {
  if (!contents) return std::unexpected(contents.error());
  if (const Tal* tal = std::get_if<Tal>(&*contents)) {
    out.update({{"type", "tal"}, {"uris", tal->uris()}, {"key_id", to_hex(tal->key.id())}});
    return {};
  }
  const std::string extension = extension_of(file);
  const auto& bytes = std::get<net::Bytes>(*contents);
  if (extension == ".cer") {
    const Certificate certificate = TRY(Certificate::parse(bytes));
    const bool router = certificate.kind == Certificate::Kind::router;
    out["type"] = router ? "router certificate" : "certificate";
    describe(certificate, out);
  } else if (extension == ".crl") {
    describe(TRY(Crl::parse(bytes)), out);
  } else {
    return describe_signed(bytes, extension, moa_type, out);
  }
  return {};
}

/// A value, or the values of a row side by side.
std::string one_line(const Json& value) {
  if (!value.is_object()) return value.is_string() ? value.get<std::string>() : value.dump();
  std::string line;
  for (const Json& cell : value) line += (line.empty() ? "" : "  ") + one_line(cell);
  return line;
}

void print_text(const Json& object, const std::string& indent) {
  for (const auto& [key, value] : object.items()) {
    std::string label = indent + key + ':';
    if (value.is_object()) {
      fmt::print("{}\n", label);
      print_text(value, indent + "  ");
      continue;
    }
    // A single value iterates as a list of one.
    for (const Json& row : value) fmt::print("{:20}{}\n", std::exchange(label, ""), one_line(row));
  }
}

Result<int> inspect(const InspectArguments& given) {
  const std::string moa_type = TRY(within("--moa-content-type", parse_oid(given.moa_content_type)));
  std::vector<std::pair<std::string, Result<FileContents>>> files;
  files.reserve(given.files.size());
  for (const std::string& file : given.files) files.emplace_back(file, read_contents(file));
  TRY(drop_privileges(given.user));

  Json all = Json::array();
  int status = 0;
  for (const auto& [file, contents] : files) {
    Json out{{"file", net::printable(file, 4096)}};
    const auto done = describe_file(file, contents, moa_type, out);
    if (!done) {
      out["error"] = done.error();
      fmt::print(stderr, "fourmap-rpki: {}: {}\n", one_line(out["file"]), done.error());
      status = 1;
    }
    if (!given.json && out.contains("type")) {
      if (!all.empty()) fmt::print("\n");
      print_text(out, "");
    }
    all.push_back(std::move(out));
  }
  if (given.json) fmt::print("{}\n", all.dump(2));
  return status;
}

}  // namespace

void add_inspect(Command& program) {
  const auto given = std::make_shared<InspectArguments>();
  Command command = program.subcommand("inspect", "Show what is in RPKI files");
  command.option("FILE", given->files, ".moa, .roa, .mft, .crl, .cer or .tal").required();
  command.option("--moa-content-type", given->moa_content_type, "").value_name("OID");
  command.flag("--json", given->json, "Print JSON: a list with an entry for each file");
  add_user_option(command, given->user);
  command.action([given] { return inspect(*given); });
}

}  // namespace fourmap::rpki
