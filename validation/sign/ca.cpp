#include "validation/sign/ca.hpp"

#include <algorithm>

#include "net/try.hpp"
#include "validation/common/task_pool.hpp"
#include "validation/sign/key_file.hpp"

namespace fourmap::validation {
namespace {

constexpr std::string_view fixed_mark = "-fixed";
constexpr std::size_t largest_file = 8 << 20;

bool is_due(const Certificate& certificate, net::UnixTime lifetime) {
  return certificate.not_after - io::clock_time() < lifetime / 3;
}

std::string product_name(const KeyId& id, const Ca::SigningRequest& request) {
  return fmt::format("{}{}{}", to_hex(id), request.lifetime ? fixed_mark : "", request.extension);
}

}  // namespace

bool Ca::Product::is_fixed() const { return name.contains(fixed_mark); }

Result<Ca> Ca::load(const Path& directory) {
  std::error_code error;
  if (!std::filesystem::exists(directory / ca_file::settings, error) && !error) {
    return fail("{} is not a CA: it has no {}; `fourmap-rpki ca init` makes one",
                io::shown(directory), ca_file::settings);
  }
  Ca ca;
  ca.directory_ = directory;
  ca.lock_ = TRY(io::lock_directory(directory, io::WhenHeld::wait));
  ca.settings_ = TRY(CaSettings::read(directory / ca_file::settings));
  TRY(ca.is_delegated() ? ca.load_delegated() : ca.load_local());
  return ca;
}

Result<> Ca::load_local() {
  CaInstance& only = instances_.emplace_back();
  only.certificate_der = TRY(io::read_file(directory_ / ca_file::certificate, largest_file));
  only.certificate = TRY(within(ca_file::certificate, Certificate::parse(only.certificate_der)));
  only.signer = {TRY(KeyFile::read(directory_ / ca_file::key)).key, only.certificate.subject,
                 settings_.certificate_uri, only.certificate.publication};
  if (only.signer.key.public_key().info() != only.certificate.key.info()) {
    return fail("{} is not the key of {}", ca_file::key, ca_file::certificate);
  }
  Bundle stored = TRY(read_bundle(directory_ / ca_file::issued));
  if (!stored.empty() && !stored.contains(only.signer.crl_name())) {
    return fail("{} belongs to another CA", ca_file::issued);
  }
  return only.set_files(std::move(stored));
}

net::UnixTime Ca::next_update() const {
  net::UnixTime first = 0;
  for (const CaInstance& each : instances_) {
    if (each.is_certified() && (first == 0 || each.period.until < first)) first = each.period.until;
  }
  return first;
}

CaInstance* Ca::instance(std::string_view class_name, CaInstance::Role role) {
  for (CaInstance& each : instances_) {
    if (each.class_name == class_name && each.role == role) return &each;
  }
  return nullptr;
}

const CaInstance* Ca::holder_of(std::span<const Range> ranges) const {
  if (!is_delegated()) return &instances_.front();
  for (const CaInstance& each : instances_) {
    const auto holds = [&](const Range& r) { return each.certificate.resources.contains(r); };
    if (each.signs() && std::ranges::all_of(ranges, holds)) return &each;
  }
  return nullptr;
}

Path Ca::published(std::string_view name) const {
  if (is_delegated()) {
    for (const CaInstance& each : instances_) {
      if (each.files.contains(name)) return (each.signer.publication.repository / name).to_string();
    }
    return name;
  }
  const Path point = certificate().publication.repository.path();
  return (directory_ / settings_.publisher / "repository" / point / name).lexically_normal();
}

Result<> Ca::check_holds(const Range& range) const {
  const auto holds = [&](const CaInstance& each) {
    return each.signs() && each.certificate.resources.contains(range);
  };
  if (std::ranges::any_of(instances_, holds)) return {};
  std::vector<std::string> all;
  for (const CaInstance& each : instances_) {
    if (!each.signs()) continue;
    const Resources& held = each.certificate.resources;
    if (held.inherits(range.family)) {
      return fail("cannot tell whether the CA holds {}: its certificate inherits", range);
    }
    std::ranges::move(held.to_strings(), std::back_inserter(all));
  }
  if (all.empty()) return fail("the CA has no certificate; `ca run` asks its parent for one");
  return fail("{} is outside the CA's resources ({})", range,
              net::printable(fmt::format("{}", fmt::join(all, ", "))));
}

std::vector<Ca::Product> Ca::withdrawn(std::string_view extension) const {
  std::vector<Product> out;
  for (const auto& [name, object] : withdrawn_) {
    if (name.ends_with(extension)) out.push_back({name, object});
  }
  return out;
}

Result<std::vector<Ca::Product>> Ca::products(std::string_view extension) const {
  std::vector<Product> out = withdrawn(extension);
  for (const CaInstance& each : instances_) {
    if (!each.signs()) continue;
    for (const auto& [name, contents] : each.files) {
      if (name.ends_with(extension)) out.push_back({name, TRY(each.object(name)), &each});
    }
  }
  return out;
}

std::string Ca::withdraw(const SigningRequest& request) {
  SignedObject object{request.content_type, request.content, {.resources = request.resources}};
  if (request.lifetime) object.certificate.not_after = io::clock_time() + *request.lifetime;
  std::string name = product_name(sha1(random_bytes(sizeof(KeyId))), request);
  withdrawn_[name] = std::move(object);
  return name;
}

Result<> Ca::copy_to_withdrawn(const CaInstance& instance) {
  for (const std::string& name : instance.product_names()) {
    if (!name.ends_with(".cer")) withdrawn_["copy-" + name] = TRY(instance.object(name));
  }
  return {};
}

std::vector<std::string> Ca::sign(const std::vector<SigningRequest>& requests) {
  std::vector<std::string> names(requests.size());
  std::vector<net::Bytes> objects(requests.size());
  std::vector<const CaInstance*> holders(requests.size());
  TaskPool pool(0);
  for (std::size_t i = 0; i < requests.size(); ++i) {
    holders[i] = holder_of(requests[i].resources.ranges());
    if (holders[i] == nullptr) {
      names[i] = withdraw(requests[i]);
      continue;
    }
    pool.add([&, i] {
      const SigningRequest& request = requests[i];
      const PrivateKey key = PrivateKey::generate_one_time();
      names[i] = product_name(key.public_key().id(), request);
      objects[i] = holders[i]->signer.sign(
          {names[i], request.content_type, request.content, request.resources,
           period_of(request.lifetime.value_or(product_lifetime))},
          key);
    });
  }
  pool.wait();
  for (CaInstance& each : instances_) {
    for (std::size_t i = 0; i < requests.size(); ++i) {
      if (holders[i] == &each) each.files[names[i]] = std::move(objects[i]);
    }
  }
  return names;
}

Result<> Ca::revoke(const std::string& name) {
  if (withdrawn_.erase(name) > 0) return {};
  const auto issuer = std::ranges::find_if(instances_, [&](const CaInstance& each) {
    return each.signs() && each.files.contains(name);
  });
  if (issuer == instances_.end()) return fail("the CA has issued no {}", net::printable(name));
  // In a rollover the old key has a copy under another name, which must not outlive this one.
  CaInstance* old = instance(issuer->class_name, CaInstance::Role::retiring);
  if (old != nullptr && !name.ends_with(".cer")) {
    for (const std::string& copy : old->product_names()) TRY(old->revoke(copy));
  }
  return issuer->revoke(name);
}

Result<std::size_t> Ca::renew(bool all) {
  std::size_t certificates = 0;
  if (is_anchor() && (all || is_due(certificate(), anchor_lifetime))) {
    CaInstance& anchor = instances_.front();
    const Certificate& was = anchor.certificate;
    TRY(anchor.set_certificate(anchor.signer.certify({was.key, was.resources, was.publication,
                                                      period_of(anchor_lifetime)}),
                               settings_.certificate_uri));
    TRY(io::replace_file(directory_ / ca_file::certificate, anchor.certificate_der));
    ++certificates;
  }
  std::vector<SigningRequest> requests;
  for (const std::string_view extension : {".cer", ".moa", ".roa"}) {
    for (const Product& old : TRY(products(extension))) {
      const Certificate& was = old.object.certificate;
      CaInstance* issuer = old.issuer != nullptr ? instance(old.issuer->class_name) : nullptr;
      if (old.is_fixed() && was.not_after < io::clock_time()) {
        issuer != nullptr ? issuer->files.erase(old.name) : withdrawn_.erase(old.name);
      }
      if (issuer == nullptr || old.is_fixed() || !(all || is_due(was, product_lifetime))) continue;
      TRY(revoke(old.name));
      if (extension == ".cer") {
        issuer->certify(was.key, was.resources, was.publication);
        ++certificates;
      } else {
        requests.push_back({extension, old.object.content_type, old.object.content, was.resources});
      }
    }
  }
  return certificates + sign(requests).size();
}

Result<> Ca::store() {
  if (!is_delegated()) {
    return io::replace_file(directory_ / ca_file::issued, encode_bundle(instances_.front().files));
  }
  TRY(io::replace_file(directory_ / ca_file::issued, encode_bundle(delegated_bundle())));
  destroy_unused_keys();
  return {};
}

Result<> Ca::commit() {
  for (CaInstance& each : instances_) {
    if (each.is_certified()) TRY(each.issue_manifest_and_crl(settings_.manifest_lifetime));
  }
  TRY(store());
  if (is_delegated()) return {};
  auto publisher = Publisher::open(directory_ / settings_.publisher);
  TRY(within("the change is stored, but not published until `ca renew` succeeds",
             publisher ? publish(*publisher) : std::unexpected(publisher.error())));
  return {};
}

Result<bool> Ca::publish(Publisher& publisher) const {
  const CaInstance& only = instances_.front();
  const PublicationUris& uris = only.signer.publication;
  bool changed = TRY(publisher.publish_point(uris.repository, only.files, only.period.from));
  if (is_anchor()) {
    changed |= TRY(
        publisher.publish_anchor(settings_.certificate_uri, uris.notification, certificate_der()));
  }
  if (!uris.notification.empty()) changed |= TRY(publisher.publish_rrdp(uris.notification));
  return changed;
}

}  // namespace fourmap::validation
