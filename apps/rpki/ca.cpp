// `ca init`, `import`, `renew`, `list` and `revoke`.
#include "apps/rpki/arguments.hpp"
#include "apps/rpki/ca_commands.hpp"
#include "apps/rpki/ca_options.hpp"
#include "apps/rpki/commands.hpp"
#include "apps/rpki/output.hpp"
#include "apps/rpki/products.hpp"
#include "validation/delegation/children.hpp"
#include "validation/delegation/publication_client.hpp"
#include "validation/sign/ca_setup.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;

struct CaArguments {
  Path directory;
  std::vector<std::string> resources;
  Path parent;
  std::string rsync_uri;
  std::string rrdp_uri;
  std::string manifest_lifetime = "7d";
  Path key;
  Path certificate;
  bool all = false;
  TokenOptions token;
};

int report_new(const Ca& ca) {
  const auto shown = [](const Path& path) { return io::shown(path.lexically_normal()); };
  const Path publisher = ca.directory() / ca.settings().publisher;
  fmt::print("CA          {}\n", shown(ca.directory()));
  if (ca.is_anchor()) fmt::print("TAL         {}\n", shown(ca.directory() / ca_file::tal));
  fmt::print("Repository  {}\n", shown(publisher / "repository"));
  if (!ca.certificate().publication.notification.empty()) {
    fmt::print("RRDP        {}\n", shown(publisher / "rrdp"));
  }
  fmt::print("Run `fourmap-rpki ca renew` before {}.\n", io::format_time(ca.next_update()));
  return 0;
}

Result<int> init(const CaArguments& given) {
  NewCa request{.parent = given.parent};
  request.resources = Resources(TRY(parse_list("--resources", given.resources, Range::parse)));
  request.rsync_uri =
      TRY(parse_optional("--rsync-uri", given.rsync_uri, RsyncUri::parse)).value_or(RsyncUri{});
  request.notification =
      TRY(parse_optional("--rrdp-uri", given.rrdp_uri, parse_rrdp_uri)).value_or(HttpsUri{});
  request.manifest_lifetime =
      TRY(within("--manifest-lifetime", io::parse_duration(given.manifest_lifetime)));
  request.token = TRY(given.token.token());
  return report_new(TRY(create_ca(given.directory, request)));
}

Result<int> import(const CaArguments& given) {
  ExistingCa request{.key = given.key, .certificate = given.certificate};
  request.certificate_uri = TRY(within("--certificate-uri", RsyncUri::parse(given.rsync_uri)));
  request.manifest_lifetime =
      TRY(within("--manifest-lifetime", io::parse_duration(given.manifest_lifetime)));
  return report_new(TRY(import_ca(given.directory, request)));
}

Result<int> renew(const CaArguments& given) {
  Ca ca = TRY(Ca::open(given.directory));
  if (ca.next_update() == 0)
    return fail("the CA has no certificate; `ca run` asks its parent for one");
  TRY(delegation::refit_children(ca));
  const std::size_t issued = TRY(ca.renew(given.all));
  TRY(ca.commit());
  const net::UnixTime next_update = ca.next_update();
  TRY(delegation::publish_committed(std::move(ca)));
  fmt::print("Renewed the manifest, the CRL and {}. Renew again before {}.\n",
             counted(issued, "other object"), io::format_time(next_update));
  return 0;
}

void add_common(Command& command, CaArguments& given) {
  command.option("DIR", given.directory, "The directory of the new CA").required();
  command
      .option("--manifest-lifetime", given.manifest_lifetime,
              "How long each manifest and CRL is current")
      .value_name("DURATION");
}

Result<ProductKind::Rows> child_rows(const SignedObject& child) {
  ProductKind::Rows rows;
  for (const auto& resource : child.certificate.resources.to_strings()) rows.push_back({resource});
  return rows;
}

}  // namespace

void add_ca(Command& program) {
  const auto given = std::make_shared<CaArguments>();
  Command group = program.subcommand("ca", "Make and keep certification authorities");

  Command command = group.subcommand("init", "Make a trust anchor, or a child of another CA");
  add_common(command, *given);
  command.option("--resources", given->resources, "Prefixes, ranges and AS numbers, with commas")
      .value_name("LIST")
      .required();
  command.option("--parent", given->parent, "The CA that certifies this one").value_name("DIR");
  command.option("--rsync-uri", given->rsync_uri, "Where it is served: rsync://HOST/MODULE/")
      .value_name("URI");
  command.option("--rrdp-uri", given->rrdp_uri, "Where DIR/rrdp is served: https://HOST/PATH/")
      .value_name("URI");
  given->token.add_to(command);
  command.action([given] { return init(*given); });

  command = group.subcommand("import", "Sign under an existing CA key and certificate");
  add_common(command, *given);
  command.option("--key", given->key, "The private key, PEM or DER").required();
  command.option("--certificate", given->certificate, "The certificate, PEM or DER").required();
  command.option("--certificate-uri", given->rsync_uri, "Where its issuer publishes it")
      .value_name("URI")
      .required();
  command.action([given] { return import(*given); });

  command = group.subcommand("renew", "Issue a fresh manifest and CRL, and whatever ends soon");
  command.option("--ca,DIR", given->directory, "The CA's directory").value_name("DIR").required();
  command.flag("--all", given->all, "Renew every object, however long it has left");
  command.action([given] { return renew(*given); });

  add_list(group, "Show the child CAs", {".cer", "children", {{"resource", 32}}, child_rows});
  add_revoke_by_name(group, "Revoke a child CA, and with it all that it signed", ".cer");
  add_ca_status(group);
  add_ca_run(group);
  add_ca_delegation(group);
}

}  // namespace fourmap::rpki
