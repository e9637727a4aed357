// `repository init`, `add-publisher`, `remove-publisher`, `list` and `serve`: a publication server.
#include "validation/delegation/repository.hpp"

#include "apps/rpki/arguments.hpp"
#include "apps/rpki/ca_options.hpp"
#include "apps/rpki/commands.hpp"
#include "apps/rpki/output.hpp"
#include "apps/rpki/signing_daemon.hpp"
#include "validation/delegation/publication_server.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;
using delegation::Repository;

struct RepositoryArguments {
  Path directory;
  std::string rsync_uri;
  std::string rrdp_uri;
  std::string service_uri;
  Path file;
  std::string handle;
  unsigned max_objects = delegation::Quota{}.objects;
  unsigned max_bytes = delegation::Quota{}.bytes;
  bool json = false;
  SigningDaemon::Options daemon;
};

Result<int> init_repository(const RepositoryArguments& given) {
  delegation::RepositorySettings settings;
  settings.rsync_uri = TRY(within("--rsync-uri", RsyncUri::parse(given.rsync_uri)));
  settings.notification =
      TRY(parse_optional("--rrdp-uri", given.rrdp_uri, parse_rrdp_uri)).value_or(HttpsUri{});
  settings.service_uri =
      TRY(within("--service-uri", protocol::parse_service_uri(given.service_uri)));
  TRY(Repository::create(given.directory, settings));
  fmt::print("Repository  {}\n", io::shown(given.directory / "repository"));
  if (!settings.notification.empty())
    fmt::print("RRDP        {}\n", io::shown(given.directory / "rrdp"));
  return 0;
}

Result<int> take_publisher(const RepositoryArguments& given) {
  const auto request =
      TRY(read_setup_request(given.file, protocol::SetupRequest::Kind::publisher, given.handle));
  Repository repository = TRY(Repository::open(given.directory));
  fmt::print("{}",
             TRY(repository.add_publisher(request, {given.max_objects, given.max_bytes})).to_xml());
  return 0;
}

Result<int> drop_publisher(const RepositoryArguments& given) {
  TRY(TRY(Repository::open(given.directory)).remove_publisher(given.handle));
  fmt::print("Removed {}, and withdrew its objects.\n", given.handle);
  return 0;
}

Result<int> list_publishers(const RepositoryArguments& given) {
  const Repository repository = TRY(Repository::open(given.directory));
  std::vector<std::string> rows;
  for (const std::string& handle : repository.handles()) {
    const delegation::Quota quota =
        TRY(delegation::PublisherAccount::read(given.directory, handle)).quota;
    const Bundle objects = TRY(repository.objects_of(handle));
    const std::size_t bytes = delegation::total_size(objects);
    const std::string uri = repository.base_of(handle).to_string();
    rows.push_back(
        given.json
            ? fmt::format(
                  R"({{"handle": {}, "objects": {}, "max_objects": {}, "bytes": {}, "max_bytes": {}, "uri": {}}})",
                  json_string(handle), objects.size(), quota.objects, bytes, quota.bytes,
                  json_string(uri))
            : fmt::format("{:20}  {:>7}  {:>7}  {:>10}  {:>10}  {}\n", handle, objects.size(),
                          quota.objects, bytes, quota.bytes, uri));
  }
  if (given.json) {
    fmt::print("{{\n");
    print_json_array("publishers", rows, std::identity{});
    fmt::print("\n}}\n");
  } else {
    fmt::print("{:20}  OBJECTS  {:>7}  {:>10}  {:>10}  URI\n{}", "HANDLE", "OF", "BYTES", "OF",
               fmt::join(rows, ""));
  }
  return 0;
}

Result<int> serve_publishers(const RepositoryArguments& given) {
  TRY(TRY(Repository::open(given.directory)).recover());
  delegation::PublicationServer server(given.directory);
  SigningDaemon daemon;
  TRY(daemon.open(given.daemon, "repository", server.service(),
                  {.metrics =
                       [&](io::Metrics& metrics) {
                         metrics
                             .gauge("fourmap_repository_published",
                                    "Whether all that is stored is published.")
                             .add(server.is_published());
                       },
                   .ready = [&] { return server.is_published(); }}));
  daemon.run();
}

}  // namespace

void add_repository(Command& program) {
  const auto given = std::make_shared<RepositoryArguments>();
  Command group = program.subcommand("repository", "Run a publication server for delegated CAs");
  const auto add = [&](const std::string& name, const std::string& help, auto action) {
    Command command = group.subcommand(name, help);
    command
        .option(name == "init" ? "DIR" : "--repository", given->directory, "The server's directory")
        .value_name("DIR")
        .required();
    command.action([given, action] { return action(*given); });
    return command;
  };

  Command command = add("init", "Make the directory of a publication server", init_repository);
  command
      .option("--rsync-uri", given->rsync_uri,
              "Where DIR/repository is served: rsync://HOST/MODULE/")
      .value_name("URI")
      .required();
  command.option("--rrdp-uri", given->rrdp_uri, "Where DIR/rrdp is served: https://HOST/PATH/")
      .value_name("URI");
  command.option("--service-uri", given->service_uri, "Where publishers reach `repository serve`")
      .value_name("URI")
      .required();

  command = add("add-publisher", "Accept a publisher's XML, and print the response for it",
                take_publisher);
  command.option("FILE", given->file, "The publisher's request; - for stdin").required();
  command.option("--handle", given->handle, "Its name, if not the one that it asks for")
      .value_name("NAME");
  command.option("--max-objects", given->max_objects, "Its quota of objects");
  command.option("--max-bytes", given->max_bytes, "Its quota of bytes");

  command =
      add("remove-publisher", "Withdraw a publisher's objects, and forget it", drop_publisher);
  command.option("HANDLE", given->handle, "The publisher").required();

  command =
      add("list", "Show the publishers, and how much of its quota each uses", list_publishers);
  command.flag("--json", given->json, "Print JSON");

  command = add("serve", "Answer publishers", serve_publishers);
  command.option("--listen", given->daemon.listen, "Where, over HTTP")
      .value_name("ADDRESS:PORT")
      .required();
  given->daemon.add_to(command);
}

}  // namespace fourmap::rpki
