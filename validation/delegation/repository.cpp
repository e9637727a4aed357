#include "validation/delegation/repository.hpp"

#include "validation/delegation/peer_files.hpp"
#include "validation/sign/crash_safety.hpp"
#include "validation/sign/identity.hpp"
#include "validation/sign/json_file.hpp"
#include "validation/sign/publisher.hpp"

namespace fourmap::validation::delegation {
namespace {

constexpr std::string_view repository_file = "repository.json";
constexpr std::string_view publishers_directory = "publishers";

Path publisher_file(const Path& repository, const std::string& handle, const char* extension) {
  return repository / publishers_directory / (handle + extension);
}

Result<RepositorySettings> repository_settings_in(const Json& object) {
  RepositorySettings out;
  out.rsync_uri = TRY(RsyncUri::parse(TRY(text_at(object, "rsync_uri"))));
  const std::string notification = TRY(text_at(object, "notification"));
  if (!notification.empty()) out.notification = TRY(HttpsUri::parse(notification));
  out.service_uri = TRY(protocol::parse_service_uri(TRY(text_at(object, "service_uri"))));
  return out;
}

Result<PublisherAccount> account_in(const Json& object) {
  const Quota quota{object.at("max_objects").get<std::size_t>(),
                    object.at("max_bytes").get<std::size_t>()};
  return PublisherAccount{TRY(from_base64(TRY(text_at(object, "identity")))), quota};
}

}  // namespace

bool PublisherAccount::exists(const Path& repository, const std::string& handle) {
  std::error_code ignored;
  return check_own_handle(handle) &&
         std::filesystem::exists(publisher_file(repository, handle, ".json"), ignored);
}

Result<PublisherAccount> PublisherAccount::read(const Path& repository, const std::string& handle) {
  if (!exists(repository, handle)) {
    return fail("there is no publisher '{}'; `repository list` shows them", net::printable(handle));
  }
  const Path file = publisher_file(repository, handle, ".json");
  return within(io::shown(file), read_versioned(TRY(io::read_text(file, 4 << 20)), account_in));
}

std::size_t total_size(const Bundle& objects) {
  std::size_t size = 0;
  for (const auto& [name, contents] : objects) size += contents.size();
  return size;
}

Result<Repository> Repository::create(const Path& directory, const RepositorySettings& settings) {
  {
    TRY(make_flushed_directories(directory));
    const io::Fd lock = TRY(io::lock_directory(directory, io::WhenHeld::wait));
    for (const std::string_view name : {repository_file, std::string_view("ca.json")}) {
      std::error_code ignored;
      if (exists(directory / name, ignored)) {
        return fail("{} already exists; a publication server needs a directory of its own",
                    io::shown(directory / name));
      }
    }
    TRY(Identity::create(directory, std::nullopt));
    const std::string text = write_versioned({{"rsync_uri", settings.rsync_uri.to_string()},
                                              {"notification", settings.notification.to_string()},
                                              {"service_uri", settings.service_uri}});
    TRY(io::replace_file(directory / repository_file, as_bytes(text)));
  }
  Repository repository = TRY(open(directory));
  TRY(repository.recover());
  return repository;
}

Result<Repository> Repository::open(const Path& directory) {
  const Path file = directory / repository_file;
  std::error_code error;
  if (!exists(file, error) && !error) {
    return fail("{} is not a publication server's: it has no {}; `repository init` makes one",
                io::shown(directory), repository_file);
  }
  Repository out;
  out.directory_ = directory;
  out.settings_ = TRY(within(
      io::shown(file), read_versioned(TRY(io::read_text(file, 64 << 10)), repository_settings_in)));
  out.lock_ = TRY(lock_and_clean(directory / publishers_directory));
  return out;
}

Result<protocol::RepositoryResponse> Repository::add_publisher(
    const protocol::SetupRequest& request, Quota quota) {
  const std::string& handle = request.handle;
  TRY(within("choose another with --handle", check_own_handle(handle)));
  const Identity identity = TRY(Identity::read(directory_));
  if (!PublisherAccount::exists(directory_, handle)) {
    TRY(io::replace_file(publisher_file(directory_, handle, ".bundle"), encode_bundle({})));
  } else if (TRY(PublisherAccount::read(directory_, handle)).identity != request.identity) {
    return fail("another publisher is called '{}'; remove it, or use --handle", handle);
  }
  const std::string text = write_versioned({{"identity", to_base64(request.identity)},
                                            {"max_objects", quota.objects},
                                            {"max_bytes", quota.bytes}});
  TRY(io::replace_file(publisher_file(directory_, handle, ".json"), as_bytes(text)));
  const std::string& service = settings_.service_uri;
  return protocol::RepositoryResponse{service + (service.ends_with('/') ? "" : "/") + handle,
                                      handle,
                                      base_of(handle),
                                      settings_.notification,
                                      identity.certificate,
                                      request.tag};
}

Result<> Repository::remove_publisher(const std::string& handle) {
  TRY(PublisherAccount::read(directory_, handle));
  TRY(replace_objects(handle, {}));
  for (const char* extension : {".json", ".bundle"}) {
    io::discard(publisher_file(directory_, handle, extension));
  }
  return flush_directory(directory_ / publishers_directory);
}

std::vector<std::string> Repository::handles() const {
  return handles_in(directory_ / publishers_directory);
}

RsyncUri Repository::base_of(const std::string& handle) const {
  return (settings_.rsync_uri / handle).as_directory();
}

Result<Bundle> Repository::objects_of(const std::string& handle) const {
  return read_bundle(publisher_file(directory_, handle, ".bundle"));
}

Result<> Repository::replace_objects(const std::string& handle, const Bundle& objects) {
  TRY(io::replace_file(publisher_file(directory_, handle, ".bundle"), encode_bundle(objects)));
  return publish({handle});
}

Result<> Repository::recover() {
  TRY(flush_directory(directory_ / publishers_directory));
  return publish(handles());
}

Result<> Repository::publish(const std::vector<std::string>& handles) {
  Publisher publisher = TRY(Publisher::open(directory_));
  // rsync's module needs its directory before anybody has published.
  TRY(make_flushed_directories(publisher.repository() / settings_.rsync_uri.path()));
  for (const std::string& handle : handles) {
    TRY(publisher.publish_tree(base_of(handle), TRY(objects_of(handle))));
  }
  if (!settings_.notification.empty()) TRY(publisher.publish_rrdp(settings_.notification));
  return {};
}

}  // namespace fourmap::validation::delegation
