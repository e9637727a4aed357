// The `ca` commands of a delegated CA: `child-request`, `publisher-request`, `add-parent`,
// `add-repository` and `roll-key`; and of a parent: `add-child`, `set-child` and `remove-child`.
#include "apps/rpki/arguments.hpp"
#include "apps/rpki/ca_commands.hpp"
#include "apps/rpki/ca_options.hpp"
#include "apps/rpki/products.hpp"
#include "validation/delegation/children.hpp"
#include "validation/delegation/contacts.hpp"
#include "validation/delegation/publication_client.hpp"
#include "validation/delegation/rollover.hpp"
#include "validation/sign/ca_setup.hpp"
#include "validation/sign/key_file.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;
using SetupKind = protocol::SetupRequest::Kind;

struct DelegationArguments {
  Path ca;
  Path file;
  std::string handle;
  std::string manifest_lifetime;
  TokenOptions token;
  bool replace = false;
  std::string staging = "24h";
  std::vector<std::string> resources;
  std::string service_uri;
};

Result<> create_for_request(const DelegationArguments& given) {
  CaSettings settings{.handle = given.handle};
  if (settings.handle.empty())
    settings.handle = (absolute(given.ca) / "").lexically_normal().parent_path().filename();
  TRY(within("choose another with --handle", protocol::parse_handle(settings.handle)));
  settings.manifest_lifetime =
      TRY(parse_optional("--manifest-lifetime", given.manifest_lifetime, io::parse_duration))
          .value_or(settings.manifest_lifetime);
  return create_delegated_ca(given.ca, settings, TRY(given.token.token()));
}

/// Options that would be ignored must not look as if they had worked.
Result<> check_same_options(const DelegationArguments& given) {
  const CaSettings settings = TRY(CaSettings::read(given.ca / ca_file::settings));
  if (settings.handle.empty()) return {};
  const auto lifetime =
      TRY(parse_optional("--manifest-lifetime", given.manifest_lifetime, io::parse_duration));
  const auto token = TRY(given.token.token());
  if ((!given.handle.empty() && given.handle != settings.handle) ||
      lifetime.value_or(settings.manifest_lifetime) != settings.manifest_lifetime ||
      (token && token != TRY(KeyFile::read(given.ca / ca_file::identity_key)).token)) {
    return fail("{} exists, with another handle, manifest lifetime or token", io::shown(given.ca));
  }
  return {};
}

Result<int> print_request(const DelegationArguments& given, SetupKind kind) {
  std::error_code ignored;
  TRY(exists(given.ca / ca_file::settings, ignored) ? check_same_options(given)
                                                    : create_for_request(given));
  fmt::print("{}", TRY(delegation::setup_request(given.ca, kind)));
  return 0;
}

int print_next_step(const Path& ca) {
  const auto parent = delegation::parent_of(ca);
  const auto repository = delegation::repository_of(ca);
  if (parent && repository) {
    fmt::print("`fourmap-rpki ca run` now gets the certificates, and keeps them.\n");
  } else {
    fmt::print("Next, {}.\n", parent ? repository.error() : parent.error());
  }
  return 0;
}

Result<int> take_parent(const DelegationArguments& given) {
  const auto parent = TRY(delegation::add_parent(given.ca, input_path(given.file), given.replace));
  fmt::print("The parent is {}, at {}.\n", parent.parent_handle, parent.service_uri);
  return print_next_step(given.ca);
}

Result<int> take_repository(const DelegationArguments& given) {
  const auto server =
      TRY(delegation::add_repository(given.ca, input_path(given.file), given.replace));
  fmt::print("The CA publishes in {}, through {}.\n", server.sia_base, server.service_uri);
  return print_next_step(given.ca);
}

Result<int> roll_key(const DelegationArguments& given) {
  const net::UnixTime staging = TRY(within("--staging", io::parse_duration(given.staging)));
  Ca ca = TRY(Ca::open(given.ca));
  TRY(delegation::start_rollover(ca, staging));
  fmt::print(
      "The rollover has begun. `ca run` carries it out, and `ca status` shows how far it is.\n");
  return 0;
}

Result<Resources> grant_of(const DelegationArguments& given) {
  if (given.resources == std::vector<std::string>{"none"}) return Resources{};
  return Resources(TRY(parse_list("--resources", given.resources, Range::parse)));
}

Result<int> take_child(const DelegationArguments& given) {
  const auto request = TRY(read_setup_request(given.file, SetupKind::child, given.handle));
  const std::string uri =
      TRY(within("--service-uri", protocol::parse_service_uri(given.service_uri)));
  const Resources grant = TRY(grant_of(given));
  Ca ca = TRY(Ca::open(given.ca));
  const auto response = TRY(delegation::add_child(ca, request, grant, uri));
  TRY(ca.commit());
  TRY(delegation::publish_committed(std::move(ca)));
  fmt::print("{}", response.to_xml());
  return 0;
}

Result<int> set_child(const DelegationArguments& given) {
  const Resources grant = TRY(grant_of(given));
  Ca ca = TRY(Ca::open(given.ca));
  TRY(delegation::set_grant(ca, given.handle, grant));
  TRY(ca.commit());
  TRY(delegation::publish_committed(std::move(ca)));
  const auto ranges = grant.to_strings();
  fmt::print("{} is granted {}{}.\n", given.handle, fmt::join(ranges, ", "),
             ranges.empty() ? "nothing" : "");
  return 0;
}

Result<int> drop_child(const DelegationArguments& given) {
  Ca ca = TRY(Ca::open(given.ca));
  TRY(delegation::remove_child(ca, given.handle));
  TRY(delegation::publish_committed(std::move(ca)));
  fmt::print("Removed {}, and revoked its certificates.\n", given.handle);
  return 0;
}

}  // namespace

void add_ca_delegation(Command& group) {
  const auto given = std::make_shared<DelegationArguments>();
  const auto add = [&](const std::string& name, const std::string& help, auto action) {
    Command command = group.subcommand(name, help);
    add_ca_option(command, given->ca);
    command.action([given, action] { return action(*given); });
    return command;
  };
  const auto add_request = [&](const std::string& name, const std::string& to, SetupKind kind) {
    Command command =
        add(name, "Make a delegated CA if there is none, and print the XML for its " + to,
            [kind](const DelegationArguments& each) { return print_request(each, kind); });
    command.option("--handle", given->handle, "The name that it asks for (default: DIR's)")
        .value_name("NAME");
    command
        .option("--manifest-lifetime", given->manifest_lifetime,
                "How long each manifest and CRL is current (default: 7d)")
        .value_name("DURATION");
    given->token.add_to(command);
  };
  const auto add_response = [&](const std::string& name, const std::string& from, auto action) {
    Command command = add(name, "Take the XML with which the " + from + " answered", action);
    command.option("FILE", given->file, "The response; - for stdin").required();
    command.flag("--replace", given->replace, "In place of an earlier one");
  };
  const auto add_grant = [&](Command& command) {
    command
        .option("--resources", given->resources,
                "Prefixes, ranges and AS numbers, with commas; or none")
        .value_name("LIST")
        .required();
  };
  add_request("child-request", "parent", SetupKind::child);
  add_response("add-parent", "parent", take_parent);
  add_request("publisher-request", "publication server", SetupKind::publisher);
  add_response("add-repository", "publication server", take_repository);

  Command command = add("roll-key", "Begin to replace the keys of a delegated CA", roll_key);
  command.option("--staging", given->staging, "How long a new key is published before it signs")
      .value_name("DURATION");

  command = add("add-child", "Accept a child's XML, and print the response for it", take_child);
  command.option("FILE", given->file, "The child's request; - for stdin").required();
  add_grant(command);
  command.option("--service-uri", given->service_uri, "Where children reach `ca run --listen`")
      .value_name("URI")
      .required();
  command.option("--handle", given->handle, "Its name, if not the one that it asks for")
      .value_name("NAME");

  command = add("set-child", "Change a child's grant, and its certificates at once", set_child);
  command.option("HANDLE", given->handle, "The child").required();
  add_grant(command);

  command = add("remove-child", "Revoke a child's certificates, and forget it", drop_child);
  command.option("HANDLE", given->handle, "The child").required();
}

}  // namespace fourmap::rpki
