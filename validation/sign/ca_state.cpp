// How a delegated CA is stored. Its bundle has each published file under its URI, and under
// `state.json` its instances and what is withdrawn. Each key has a file in `keys/`, which is
// written before the bundle names it, and destroyed after the bundle has stopped naming it.
#include <set>

#include "io/log.hpp"
#include "validation/sign/ca.hpp"
#include "validation/sign/crash_safety.hpp"
#include "validation/sign/json_file.hpp"
#include "validation/sign/key_file.hpp"

namespace fourmap::validation {
namespace {

constexpr const char* state_entry = "state.json";

Path key_path(const Path& directory, const std::string& id) {
  return directory / ca_file::keys / (id + ".key");
}

PublicationUris uris_for(const KeyId& id, const RsyncUri& repository,
                         const HttpsUri& notification) {
  return {repository.as_directory(), repository / (to_hex(id) + ".mft"), notification};
}

Json to_state(const CaInstance& instance) {
  Json files = Json::array();
  for (const auto& [name, contents] : instance.files) files.push_back(name);
  return {{"key", to_hex(instance.key_id())},
          {"class", instance.class_name},
          {"role", CaInstance::role_names.at(static_cast<std::size_t>(instance.role))},
          {"role_duration", instance.role_duration},
          {"role_ends", instance.role_ends ? Json(*instance.role_ends) : Json()},
          {"repository", instance.signer.publication.repository.to_string()},
          {"notification", instance.signer.publication.notification.to_string()},
          {"certificate", to_base64(instance.certificate_der)},
          {"certificate_uri", instance.signer.certificate_uri.to_string()},
          {"files", std::move(files)}};
}

Result<CaInstance> instance_in(const Json& state, const Path& directory, Bundle& stored) {
  CaInstance out;
  out.class_name = TRY(text_at(state, "class"));
  const auto role = std::ranges::find(CaInstance::role_names, TRY(text_at(state, "role")));
  if (role == CaInstance::role_names.end()) return fail("a key has an unknown role");
  out.role = static_cast<CaInstance::Role>(role - CaInstance::role_names.begin());
  out.role_duration = state.at("role_duration").get<net::UnixTime>();
  if (!state.at("role_ends").is_null()) out.role_ends = state.at("role_ends").get<net::UnixTime>();

  const std::string id = TRY(text_at(state, "key"));
  out.signer.key = TRY(KeyFile::read(key_path(directory, id))).key;
  if (to_hex(out.key_id()) != id) return fail("{}.key holds another key", net::printable(id));
  const RsyncUri repository = TRY(RsyncUri::parse(TRY(text_at(state, "repository"))));
  const std::string notification = TRY(text_at(state, "notification"));
  out.signer.publication =
      uris_for(out.key_id(), repository,
               notification.empty() ? HttpsUri{} : TRY(HttpsUri::parse(notification)));
  net::Bytes der = TRY(from_base64(TRY(text_at(state, "certificate"))));
  if (der.empty()) return out;
  const RsyncUri uri = TRY(RsyncUri::parse(TRY(text_at(state, "certificate_uri"))));
  TRY(out.set_certificate(std::move(der), uri));
  Bundle files;
  for (const Json& each : state.at("files")) {
    const auto name = each.get<std::string>();
    files[name] = std::move(stored[(repository / name).to_string()]);
  }
  TRY(out.set_files(std::move(files)));
  return out;
}

Result<SignedObject> withdrawn_in(const Json& state) {
  SignedObject out;
  out.content_type = TRY(text_at(state, "content_type"));
  out.content = TRY(from_base64(TRY(text_at(state, "content"))));
  out.certificate.resources = TRY(resources_in(state.at("resources")));
  out.certificate.not_after = state.at("not_after").get<net::UnixTime>();
  return out;
}

}  // namespace

Result<> Ca::load_delegated() {
  Bundle stored = TRY(read_bundle(directory_ / ca_file::issued));
  if (stored.empty()) return {};
  const auto read = [&](const Json& state) -> Result<> {
    for (const Json& each : state.at("instances")) {
      instances_.push_back(TRY(instance_in(each, directory_, stored)));
    }
    for (const Json& each : state.at("withdrawn")) {
      const std::string name = TRY(text_at(each, "name"));
      withdrawn_[name] = TRY(withdrawn_in(each));
    }
    return {};
  };
  return within(ca_file::issued, read_versioned(as_text(stored[state_entry]), read));
}

Bundle Ca::delegated_bundle() const {
  Bundle bundle;
  Json state{{"instances", Json::array()}, {"withdrawn", Json::array()}};
  for (const CaInstance& each : instances_) {
    state["instances"].push_back(to_state(each));
    for (const auto& [name, contents] : each.files) {
      bundle[(each.signer.publication.repository / name).to_string()] = contents;
    }
  }
  for (const auto& [name, object] : withdrawn_) {
    state["withdrawn"].push_back({{"name", name},
                                  {"content_type", object.content_type},
                                  {"content", to_base64(object.content)},
                                  {"resources", object.certificate.resources.to_strings()},
                                  {"not_after", object.certificate.not_after}});
  }
  const std::string text = write_versioned(std::move(state));
  bundle[state_entry].assign(text.begin(), text.end());
  return bundle;
}

Result<Bundle> Ca::stored_files(const Path& directory) {
  Bundle files = TRY(read_bundle(directory / ca_file::issued));
  // Its writer may have died before its flush. A power cut must not undo what is published.
  TRY(flush_directory(directory));
  files.erase(state_entry);
  return files;
}

Result<CaInstance*> Ca::add_instance(const std::string& class_name, const RsyncUri& repository,
                                     const HttpsUri& notification) {
  const auto token = TRY(KeyFile::read(directory_ / ca_file::identity_key)).token;
  const KeyFile made = TRY(KeyFile::generate(token));
  const KeyId id = made.key.public_key().id();
  TRY(make_flushed_directories(directory_ / ca_file::keys));
  TRY(made.write(key_path(directory_, to_hex(id))));
  CaInstance& added = instances_.emplace_back();
  added.class_name = class_name;
  added.signer = {.key = made.key, .publication = uris_for(id, repository, notification)};
  return &added;
}

void Ca::destroy_unused_keys() const {
  std::set<Path> used;
  for (const CaInstance& each : instances_)
    used.insert(key_path(directory_, to_hex(each.key_id())));
  for (const Path& file : io::list_directory(directory_ / ca_file::keys)) {
    if (!target_of_temporary(file).empty()) io::discard(file);
    if (file.extension() != ".key" || used.contains(file)) continue;
    const auto destroyed = KeyFile::destroy(file);
    if (!destroyed) log::warning("the unused key {} stays: {}", io::shown(file), destroyed.error());
  }
}

}  // namespace fourmap::validation
