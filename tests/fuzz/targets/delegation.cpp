// What a CA and its servers read: set-up files, the messages of both protocols, the CMS around
// them, certificate requests, and their own stored JSON. Each input is read as each of them.
#include "tests/fuzz/fixed_random.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/validation/lab_ca.hpp"
#include "tests/validation/scratch.hpp"
#include "validation/delegation/publication_server.hpp"
#include "validation/delegation/upkeep.hpp"
#include "validation/protocol/certificate_request.hpp"
#include "validation/protocol/signed_message.hpp"
#include "validation/sign/identity.hpp"

namespace fourmap::fuzz {
namespace {

using namespace validation;
using namespace validation::protocol;

constexpr net::UnixTime now = 1'900'000'000;
constexpr Period period{now - 1, now + 1};
constexpr std::string_view signed_xml = "<signed/>";

struct Sender {
  Signer signer;
  Bytes identity;
  RsyncUri base = RsyncUri::parse("rsync://rpki.invalid/repo/ca/").value();
  Scratch directory;

  Sender() {
    fix_openssl_random();
    signer = {lab::key(0), name_for(lab::key(0).public_key())};
    identity = signer.certify_identity(signer.key.public_key(), period);
    for (const char* name : {"children", "publishers", "keys"}) {
      io::make_directories(directory.path / name).value();
    }
    write("ca.json", as_bytes(CaSettings{.handle = "ca"}.text()));
    write("keys/" + to_hex(signer.key.public_key().id()) + ".key", as_bytes(signer.key.to_pem()));
  }

  void write(const Path& name, ByteView contents) const {
    io::write_file(directory.path / name, contents).value();
  }
};

const Sender& sender() {
  static const Sender made;
  return made;
}

template <class Parse>
void check_round_trip(std::string_view xml, Parse parse) {
  const auto message = parse(xml);
  if (accepted(message)) {
    const std::string written = message->to_xml();
    require(read_back(parse(written)).to_xml() == written, "a message survives a round trip");
  }
}

void check_changes(const PublicationQuery& query) {
  constexpr delegation::Quota quota{2, 12};
  Bundle objects{{"0/a.moa", {1}}};
  if (const auto error = apply_changes(query.changes, sender().base, quota, objects)) {
    return require_printable(error->text);
  }
  require(objects.size() <= quota.objects && delegation::total_size(objects) <= quota.bytes,
          "a publisher stays inside its quota");
  for (const auto& [name, contents] : objects) {
    const Path stored = Path("/ca") / name;
    require(stored == stored.lexically_normal() && stored.native().starts_with("/ca/"),
            "a publisher stays inside its directory");
    require(!objects.contains(Path(name).parent_path().native()), "no file is a directory too");
  }
}

void check_stored(ByteView input) {
  const Path& directory = sender().directory.path;
  sender().write("children/a.json", input);
  sender().write("publishers/a.json", input);
  accepted(delegation::Child::read(directory, "a"));
  accepted(delegation::PublisherAccount::read(directory, "a"));
  io::discard(directory / "children/a.json");
  sender().write("issued.bundle", encode_bundle({{"state.json", {input.begin(), input.end()}}}));
  accepted(delegation::CaStatus::read(directory));
}

std::vector<std::string> provisioning_seeds(const Bytes& request) {
  const RequestedResources requested{lab::resources("192.0.2.0/25"), std::nullopt, Resources{}};
  const ResourceClass granted{"a & b",
                              sender().base / "a.cer",
                              lab::resources("192.0.2.1-192.0.2.9,2001:db8::/32,AS1-AS5"),
                              now,
                              {{sender().base / "b.cer", {1, 2}, requested}},
                              {3}};
  std::vector<std::string> out;
  for (const ProvisioningMessage::Payload& payload : std::vector<ProvisioningMessage::Payload>{
           ListQuery{}, ListResponse{{granted}}, Issue{"a", request, requested},
           IssueResponse{granted}, Revoke{"a", {0xff}}, RevokeResponse{{"a"}},
           NotPerformed{1101, "busy"}}) {
    out.push_back(ProvisioningMessage{"child", "parent", payload}.to_xml());
  }
  return out;
}

}  // namespace

std::vector<Bytes> seeds() {
  const auto& [signer, identity, base, directory] = sender();
  const Bytes request = CertificateRequest::sign(lab::key(1), {base, base / "a.mft"});
  const Bytes ee = signer.certify_identity(lab::key(1).public_key(), period);
  std::vector<Bytes> all{request, signed_data(xml_content_type, as_bytes(signed_xml),
                                              {ee, signer.crl(1, period, {})}, lab::key(1), now)};
  const std::string uri = (base / "0/a.moa").to_string();
  const std::string hash = to_hex(sha256(Bytes{1}));
  const std::string moa =
      to_base64(Moa{{{net::MappingPrefix::parse("2001:db8::/32").value(), {{}}}}}.content());
  std::vector<std::string> texts{
      SetupRequest{SetupRequest::Kind::child, "a/b", identity, "tag"}.to_xml(),
      SetupRequest{SetupRequest::Kind::publisher, "a", identity}.to_xml(),
      ParentResponse{"http://rpki.invalid/a?b&c", "parent", "child", identity}.to_xml(),
      RepositoryResponse{"https://rpki.invalid/", "a", base, {}, identity}.to_xml(),
      PublicationQuery{.is_list = true}.to_xml(),
      PublicationQuery{.changes = {{"1", uri, hash}, {"2", uri, "", Bytes{2}}}}.to_xml(),
      PublicationReply{.hashes = {{uri, hash}}}.to_xml(),
      PublicationReply{.errors = {{"other_error", "text", "1"}}}.to_xml(),
      R"({"version":1,"identity":"AA==","max_objects":1,"max_bytes":1,"grant":["AS1"],
          "keys":[{"file":"a.cer","class":"a","requested":[null,["::/0"],[]]}]})",
      fmt::format(
          R"({{"version":1,"instances":[{{"key":"{}","class":"a","role":"new","role_duration":1,
          "role_ends":null,"repository":"{}","notification":"","certificate":""}}],"withdrawn":[
          {{"name":"a.moa","content_type":"1.2","content":"{}","resources":["::/0"],"not_after":0}}]}})",
          to_hex(signer.key.public_key().id()), base, moa)};
  std::ranges::move(provisioning_seeds(request), std::back_inserter(texts));
  std::ranges::transform(texts, std::back_inserter(all), bytes_of);
  return all;
}

void check(ByteView input) {
  const std::string_view text = as_text(input);
  for (const auto kind : {SetupRequest::Kind::child, SetupRequest::Kind::publisher}) {
    check_round_trip(text, [kind](std::string_view xml) { return SetupRequest::parse(xml, kind); });
  }
  check_round_trip(text, ParentResponse::parse);
  check_round_trip(text, RepositoryResponse::parse);
  check_round_trip(text, ProvisioningMessage::parse);
  check_round_trip(text, PublicationReply::parse);
  check_round_trip(text, PublicationQuery::parse);
  if (const auto query = PublicationQuery::parse(text)) check_changes(*query);
  if (text.starts_with('{')) check_stored(input);

  if (const auto request = CertificateRequest::parse(input); accepted(request)) {
    require(request->publication.manifest == sender().base / "a.mft",
            "only a signed request is taken");
  }
  if (const auto message = SignedMessage::verify(input, sender().identity, now);
      accepted(message)) {
    static const Digest first = message->fingerprint;
    require(message->xml == signed_xml && message->signing_time == now,
            "only what was signed is taken");
    require(message->fingerprint == first,
            "a replay has the same fingerprint, however it is changed");
  }
}

}  // namespace fourmap::fuzz
