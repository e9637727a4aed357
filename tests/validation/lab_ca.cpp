#include "tests/validation/lab_ca.hpp"

#include <openssl/core_names.h>
#include <openssl/param_build.h>

#include <deque>
#include <mutex>

#include "net/provisional.hpp"
#include "validation/objects/openssl.hpp"
#include "validation/objects/tal.hpp"

namespace fourmap::validation::lab {
namespace {

constexpr BN_ULONG exponent = 65537;

Owned<BIGNUM> number() { return Owned<BIGNUM>(must(BN_new())); }

const BIGNUM* prime(std::size_t index) {
  static std::mutex mutex;
  static std::deque<Owned<BIGNUM>> pool;
  const std::lock_guard lock(mutex);
  while (pool.size() <= index) {
    auto made = number();
    must(BN_generate_prime_ex(made.get(), 1024, 0, nullptr, nullptr, nullptr) == 1);
    if (BN_mod_word(made.get(), exponent) != 1) pool.push_back(std::move(made));
  }
  return pool[index].get();
}

EVP_PKEY* key_of(const BIGNUM* p, const BIGNUM* q) {
  const std::unique_ptr<BN_CTX, decltype(&BN_CTX_free)> scratch(BN_CTX_new(), BN_CTX_free);
  const std::unique_ptr<OSSL_PARAM_BLD, decltype(&OSSL_PARAM_BLD_free)> fields(OSSL_PARAM_BLD_new(),
                                                                               OSSL_PARAM_BLD_free);
  std::array<Owned<BIGNUM>, 9> all;
  std::ranges::generate(all, number);
  const auto& [n, e, d, p1, q1, phi, dp, dq, inverse] = all;
  BN_CTX* context = scratch.get();
  must(BN_set_word(e.get(), exponent) && BN_mul(n.get(), p, q, context) &&
       BN_sub(p1.get(), p, BN_value_one()) && BN_sub(q1.get(), q, BN_value_one()) &&
       BN_mul(phi.get(), p1.get(), q1.get(), context) &&
       BN_mod_inverse(d.get(), e.get(), phi.get(), context) &&
       BN_mod(dp.get(), d.get(), p1.get(), context) &&
       BN_mod(dq.get(), d.get(), q1.get(), context) &&
       BN_mod_inverse(inverse.get(), q, p, context));
  for (const auto& [name, value] : std::initializer_list<std::pair<const char*, const BIGNUM*>>{
           {OSSL_PKEY_PARAM_RSA_N, n.get()},
           {OSSL_PKEY_PARAM_RSA_E, e.get()},
           {OSSL_PKEY_PARAM_RSA_D, d.get()},
           {OSSL_PKEY_PARAM_RSA_FACTOR1, p},
           {OSSL_PKEY_PARAM_RSA_FACTOR2, q},
           {OSSL_PKEY_PARAM_RSA_EXPONENT1, dp.get()},
           {OSSL_PKEY_PARAM_RSA_EXPONENT2, dq.get()},
           {OSSL_PKEY_PARAM_RSA_COEFFICIENT1, inverse.get()}}) {
    must(OSSL_PARAM_BLD_push_BN(fields.get(), name, value) == 1);
  }
  const std::unique_ptr<OSSL_PARAM, decltype(&OSSL_PARAM_free)> parameters(
      OSSL_PARAM_BLD_to_param(fields.get()), OSSL_PARAM_free);
  const Owned<EVP_PKEY_CTX> maker(must(EVP_PKEY_CTX_new_from_name(nullptr, "RSA", nullptr)));
  EVP_PKEY* made = nullptr;
  must(EVP_PKEY_fromdata_init(maker.get()) == 1 &&
       EVP_PKEY_fromdata(maker.get(), &made, EVP_PKEY_KEYPAIR, parameters.get()) == 1);
  return made;
}

/// All objects share one, which validators cannot tell from one-time keys.
const PrivateKey& ee_key() {
  static const PrivateKey shared = PrivateKey::generate();
  return shared;
}

Signer signer_for(std::size_t key_index, const RsyncUri& certificate_uri) {
  const PrivateKey own = key(key_index);
  const RsyncUri point = (certificate_uri.module() / fmt::format("ca{}", key_index)).as_directory();
  return {own, name_for(own.public_key()), certificate_uri, {point, point / "ca.mft", {}}};
}

void write(const Path& path, net::ByteView contents) {
  io::make_directories(path.parent_path()).value();
  io::write_file(path, contents).value();
}

}  // namespace

PrivateKey key(std::size_t index) {
  // The pairs in order: (1, 0), (2, 0), (2, 1), (3, 0) ...
  std::size_t larger = 1;
  for (; index >= larger; ++larger) index -= larger;
  return PrivateKey::adopt(key_of(prime(larger), prime(index))).value();
}

Resources resources(std::string_view list) {
  std::vector<Range> ranges;
  for (std::size_t start = 0; start < list.size();) {
    const std::size_t end = std::min(list.find(',', start), list.size());
    ranges.push_back(Range::parse(list.substr(start, end - start)).value());
    start = end + 1;
  }
  return Resources(std::move(ranges));
}

Ca Ca::anchor(const Path& directory, const Resources& held, Period period,
              std::string_view module) {
  Ca ca{signer_for(0, RsyncUri::parse(module).value() / "ta.cer"), period};
  const PublicKey& own = ca.signer.key.public_key();
  write(directory / "repository" / ca.signer.certificate_uri.path(),
        ca.signer.certify({own, held, ca.signer.publication, period}));
  write(directory / "ta.tal",
        as_bytes(Tal{.rsync_uris = {ca.signer.certificate_uri}, .key = own}.text()));
  return ca;
}

Ca Ca::child(const std::string& name, std::size_t key_index, const Resources& held) {
  Ca ca{signer_for(key_index, signer.publication.repository / (name + ".cer")), period};
  files[name + ".cer"] =
      signer.certify({ca.signer.key.public_key(), held, ca.signer.publication, period});
  return ca;
}

void Ca::add(const std::string& name, std::string_view type, net::Bytes content,
             const Resources& held) {
  files[name] = signer.sign({name, type, std::move(content), held, period}, ee_key());
}

void Ca::add(const std::string& name, const Roa& roa) {
  add(name, Roa::content_type, roa.content(), roa.resources());
}

void Ca::add(const std::string& name, const Moa& moa) {
  add(name, net::provisional::moa_content_type, moa.content(), moa.resources(false));
}

void Ca::revoke(const std::string& name) {
  const net::Bytes& file = files.at(name);
  const Certificate certificate = name.ends_with(".cer")
                                      ? Certificate::parse(file).value()
                                      : SignedObject::parse(file).value().certificate;
  revoked.push_back({certificate.serial, period.from});
}

Path Ca::publish(const Path& directory, std::optional<Period> crl_period) {
  const Path point = directory / "repository" / signer.publication.repository.path();
  files[signer.crl_name()] = signer.crl(++number, crl_period.value_or(period), revoked);
  for (const auto& [name, contents] : files) write(point / name, contents);
  write(point / manifest_name(), signer.manifest(number, period, files, ee_key()));
  return point;
}

std::string Ca::manifest_name() const {
  return std::string(signer.publication.manifest.file_name());
}

}  // namespace fourmap::validation::lab
