#include "validation/sign/identity.hpp"

#include "net/try.hpp"
#include "validation/sign/ca_instance.hpp"
#include "validation/sign/ca_settings.hpp"
#include "validation/sign/key_file.hpp"

namespace fourmap::validation {
namespace {

constexpr net::UnixTime identity_lifetime = 20 * 365 * io::day;
constexpr net::UnixTime message_lifetime = 3600;

Signer identity_signer(const PrivateKey& key) { return {key, name_for(key.public_key())}; }

}  // namespace

Result<Identity> Identity::create(const Path& directory, const std::optional<Token>& token) {
  const KeyFile made = TRY(KeyFile::generate(token));
  Identity out{made.key, identity_signer(made.key).certify_identity(made.key.public_key(),
                                                                    period_of(identity_lifetime))};
  TRY(made.write(directory / ca_file::identity_key));
  TRY(io::replace_file(directory / ca_file::identity_certificate, out.certificate));
  return out;
}

Result<Identity> Identity::read(const Path& directory) {
  Identity out;
  out.certificate = TRY(io::read_file(directory / ca_file::identity_certificate, 64 << 10));
  out.key = TRY(KeyFile::read(directory / ca_file::identity_key)).key;
  return out;
}

net::Bytes Identity::sign(std::string_view xml) const {
  const PrivateKey ee_key = PrivateKey::generate_one_time();
  const Signer signer = identity_signer(key);
  const Period period = period_of(message_lifetime);
  const net::UnixTime now = io::clock_time();
  const net::Bytes ee = signer.certify_identity(ee_key.public_key(), period);
  const net::Bytes crl = signer.crl(now, period, {});
  return signed_data(xml_content_type, as_bytes(xml), {ee, crl}, ee_key, now);
}

}  // namespace fourmap::validation
