#include "validation/delegation/children.hpp"

#include "validation/delegation/peer_files.hpp"
#include "validation/sign/crash_safety.hpp"
#include "validation/sign/identity.hpp"
#include "validation/sign/json_file.hpp"
#include "validation/sign/key_file.hpp"

namespace fourmap::validation::delegation {
namespace {

Path child_file(const Path& ca, const std::string& handle) {
  return ca / children_directory / (handle + ".json");
}

Resources intersection(const Resources& one, const Resources& other) {
  std::vector<Range> common;
  auto a = one.ranges().begin();
  auto b = other.ranges().begin();
  while (a != one.ranges().end() && b != other.ranges().end()) {
    const Range both{a->family, std::max(a->first, b->first), std::min(a->last, b->last)};
    if (a->family == b->family && both.first <= both.last) common.push_back(both);
    ++(std::tie(a->family, a->last) < std::tie(b->family, b->last) ? a : b);
  }
  return Resources(std::move(common));
}

Result<Child> child_in(const Json& object) {
  Child out;
  out.identity = TRY(from_base64(TRY(text_at(object, "identity"))));
  out.grant = TRY(resources_in(object.at("grant")));
  for (const Json& each : object.at("keys")) {
    Child::Key& key = out.keys[TRY(text_at(each, "file"))];
    key.class_name = TRY(text_at(each, "class"));
    for (std::size_t i = 0; i < key.requested.size(); ++i) {
      const Json& set = each.at("requested").at(i);
      if (!set.is_null()) key.requested.at(i) = TRY(resources_in(set));
    }
  }
  return out;
}

Result<> check_grant(const Ca& ca, const Resources& grant) {
  // One range may span two classes, so all are taken together.
  std::vector<Range> held;
  for (const CaInstance& each : ca.instances()) {
    if (each.signs())
      std::ranges::copy(each.certificate.resources.ranges(), std::back_inserter(held));
  }
  const auto outside = grant.first_outside(Resources(std::move(held)));
  return outside ? ca.check_holds(*outside) : Result<>{};
}

}  // namespace

bool Child::exists(const Path& ca, const std::string& handle) {
  std::error_code ignored;
  return check_own_handle(handle) && std::filesystem::exists(child_file(ca, handle), ignored);
}

Result<Child> Child::read(const Path& ca, const std::string& handle) {
  if (!exists(ca, handle)) {
    return fail("the CA has no child '{}'; `ca status` lists them", net::printable(handle));
  }
  const Path file = child_file(ca, handle);
  Child child =
      TRY(within(io::shown(file), read_versioned(TRY(io::read_text(file, 64 << 20)), child_in)));
  child.handle = handle;
  return child;
}

Result<std::vector<Child>> Child::read_all(const Path& ca) {
  std::vector<Child> all;
  for (const std::string& handle : handles_in(ca / children_directory)) {
    all.push_back(TRY(read(ca, handle)));
  }
  return all;
}

Result<> Child::write(const Path& ca) const {
  Json object{
      {"identity", to_base64(identity)}, {"grant", grant.to_strings()}, {"keys", Json::array()}};
  for (const auto& [file, key] : keys) {
    Json requested = Json::array();
    for (const auto& set : key.requested)
      requested.push_back(set ? Json(set->to_strings()) : Json());
    object["keys"].push_back({{"file", file}, {"class", key.class_name}, {"requested", requested}});
  }
  const io::Fd lock = TRY(lock_and_clean(ca / children_directory));
  return io::replace_file(child_file(ca, handle), as_bytes(write_versioned(std::move(object))));
}

Resources Child::entitlement(const CaInstance& issuer,
                             const protocol::RequestedResources& requested) const {
  std::vector<Range> wanted;
  for (const Family family : families) {
    const auto& set = requested.at(static_cast<std::size_t>(family));
    std::ranges::copy_if((set ? *set : grant).ranges(), std::back_inserter(wanted),
                         [&](const Range& range) { return range.family == family; });
  }
  return intersection(intersection(grant, issuer.certificate.resources),
                      Resources(std::move(wanted)));
}

Result<bool> refit_children(Ca& ca) {
  bool changed = false;
  for (const Child& child : TRY(Child::read_all(ca.directory()))) {
    for (const auto& [file, key] : child.keys) {
      CaInstance* issuer = ca.instance(key.class_name);
      if (issuer == nullptr || !issuer->files.contains(file)) continue;
      const Certificate was = TRY(issuer->object(file)).certificate;
      const Resources resources = child.entitlement(*issuer, key.requested);
      if (resources.ranges() == was.resources.ranges()) continue;
      TRY(issuer->revoke(file));
      if (!resources.ranges().empty()) issuer->certify(was.key, resources, was.publication);
      changed = true;
    }
  }
  return changed;
}

Result<protocol::ParentResponse> add_child(Ca& ca, const protocol::SetupRequest& request,
                                           const Resources& grant, const std::string& service_uri) {
  TRY(within("choose another with --handle", check_own_handle(request.handle)));
  TRY(check_grant(ca, grant));
  const Path& directory = ca.directory();
  Child child{request.handle, request.identity};
  if (Child::exists(directory, request.handle)) child = TRY(Child::read(directory, request.handle));
  if (child.identity != request.identity) {
    return fail("another child is called '{}'; remove it, or use --handle", request.handle);
  }
  std::error_code ignored;
  const Identity identity =
      TRY(exists(directory / ca_file::identity_certificate, ignored)
              ? Identity::read(directory)
              : Identity::create(directory, TRY(KeyFile::read(directory / ca_file::key)).token));
  child.grant = grant;
  TRY(child.write(directory));
  TRY(refit_children(ca));
  return protocol::ParentResponse{
      service_uri + (service_uri.ends_with('/') ? "" : "/") + child.handle, parent_handle(ca),
      child.handle, identity.certificate, request.tag};
}

Result<> set_grant(Ca& ca, const std::string& handle, const Resources& grant) {
  Child child = TRY(Child::read(ca.directory(), handle));
  TRY(check_grant(ca, grant));
  child.grant = grant;
  TRY(child.write(ca.directory()));
  TRY(refit_children(ca));
  return {};
}

Result<> remove_child(Ca& ca, const std::string& handle) {
  TRY(set_grant(ca, handle, {}));
  TRY(ca.commit());
  io::discard(child_file(ca.directory(), handle));
  return flush_directory(ca.directory() / children_directory);
}

std::string parent_handle(const Ca& ca) {
  return ca.is_delegated() ? ca.settings().handle : to_hex(ca.certificate().key_id);
}

}  // namespace fourmap::validation::delegation
