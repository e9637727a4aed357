// Finishing what a killed command left in a CA's directory.
#include <algorithm>

#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/sign/ca.hpp"
#include "validation/sign/crash_safety.hpp"

namespace fourmap::validation {

Result<Ca> Ca::open(const Path& directory) {
  Ca ca = TRY(load(directory));
  TRY(ca.recover_and_log());
  return ca;
}

Result<Ca> Ca::open_for_reading(const Path& directory) {
  Ca ca = TRY(load(directory));
  if (const auto done = ca.recover_and_log(); !done) log::warning("{}", done.error());
  return ca;
}

Result<> Ca::recover_and_log() {
  const std::string place = io::shown(directory_);
  if (TRY(within("cannot publish what is stored in " + place, recover()))) {
    log::warning("published what an interrupted command or damage had left unpublished in {}",
                 place);
  }
  return {};
}

Result<bool> Ca::recover() {
  for (const Path& file : io::list_directory(directory_)) {
    if (std::ranges::count(ca_file::all, target_of_temporary(file)) > 0) io::discard(file);
  }
  // The last command may have died before its flush. A power cut must not undo what we publish.
  TRY(flush_directory(directory_));
  if (is_delegated()) return false;
  const bool is_new = instances_.front().files.empty();
  if (is_new) TRY(commit());
  const bool published = is_new || TRY(publish_stored());
  // The child publishes first, so that the parent never points to nothing.
  const bool registered = TRY(register_with_parent());
  return published || registered;
}

Result<bool> Ca::publish_stored() const {
  Publisher publisher = TRY(Publisher::open(directory_ / settings_.publisher));
  const CaInstance& only = instances_.front();
  // An old copy of the CA's directory, such as a backup, must not take back later revocations.
  const auto file = io::read_file(published(only.signer.crl_name()), 64 << 20);
  const auto current = Crl::parse(file.value_or(net::Bytes{}));
  if (current && current->number > long_number(only.number)) return false;
  return publish(publisher);
}

/// Locks are taken from child to parent, here and nowhere else two at a time.
Result<bool> Ca::register_with_parent() const {
  const Path marker = directory_ / ca_file::pending_parent;
  std::error_code ignored;
  if (!std::filesystem::exists(marker, ignored)) return false;
  const net::Bytes relative = TRY(io::read_file(marker, 64 << 10));
  Ca parent = TRY(within("its parent", open(directory_ / as_text(relative))));
  const bool committed = TRY(within("its parent", parent.commit_child(certificate_der())));
  io::discard(marker);
  return committed;
}

Result<bool> Ca::commit_child(const net::Bytes& der) {
  if (is_delegated()) return false;
  CaInstance& only = instances_.front();
  const Certificate child = TRY(Certificate::parse(der));
  const std::string name = to_hex(child.key.id()) + ".cer";
  const bool is_ours =
      child.key_id != only.certificate.key_id && only.certificate.key.verifies(child.signature);
  // The CRL keeps a serial number until its certificate has expired.
  const bool has_ended = child.not_after < io::clock_time() ||
                         std::ranges::count(only.revoked, child.serial, &Revocation::serial) > 0;
  if (!is_ours || has_ended || only.files.contains(name)) return false;
  only.files[name] = der;
  TRY(commit());
  return true;
}

}  // namespace fourmap::validation
