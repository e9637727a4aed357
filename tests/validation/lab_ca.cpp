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

/// With the top three bits set, so that any four make 2048 bits.
const BIGNUM* prime(std::size_t index) {
  static std::mutex mutex;
  static std::deque<Owned<BIGNUM>> pool;
  const std::lock_guard lock(mutex);
  while (pool.size() <= index) {
    auto made = number();
    must(BN_generate_prime_ex(made.get(), 512, 0, nullptr, nullptr, nullptr) == 1);
    if (BN_is_bit_set(made.get(), 509) != 0 && BN_mod_word(made.get(), exponent) != 1) {
      pool.push_back(std::move(made));
    }
  }
  return pool[index].get();
}

/// A key of four primes (RFC 8017 section 3.2) signs three times as fast as one of two.
EVP_PKEY* key_of(const std::array<const BIGNUM*, 4>& primes) {
  const std::unique_ptr<BN_CTX, decltype(&BN_CTX_free)> scratch(BN_CTX_new(), BN_CTX_free);
  const std::unique_ptr<OSSL_PARAM_BLD, decltype(&OSSL_PARAM_BLD_free)> fields(OSSL_PARAM_BLD_new(),
                                                                               OSSL_PARAM_BLD_free);
  BN_CTX* context = scratch.get();
  std::vector<Owned<BIGNUM>> numbers;
  const auto make = [&] { return numbers.emplace_back(number()).get(); };
  const auto set = [&](const char* name, const BIGNUM* value) {
    must(OSSL_PARAM_BLD_push_BN(fields.get(), name, must(value)) == 1);
  };
  constexpr std::array factors{OSSL_PKEY_PARAM_RSA_FACTOR1, OSSL_PKEY_PARAM_RSA_FACTOR2,
                               OSSL_PKEY_PARAM_RSA_FACTOR3, OSSL_PKEY_PARAM_RSA_FACTOR4};
  constexpr std::array exponents{OSSL_PKEY_PARAM_RSA_EXPONENT1, OSSL_PKEY_PARAM_RSA_EXPONENT2,
                                 OSSL_PKEY_PARAM_RSA_EXPONENT3, OSSL_PKEY_PARAM_RSA_EXPONENT4};
  constexpr std::array coefficients{OSSL_PKEY_PARAM_RSA_COEFFICIENT1,
                                    OSSL_PKEY_PARAM_RSA_COEFFICIENT2,
                                    OSSL_PKEY_PARAM_RSA_COEFFICIENT3};
  BIGNUM* e = make();
  BIGNUM* n = make();
  BIGNUM* phi = make();
  must(BN_set_word(e, exponent) && BN_one(n) && BN_one(phi));
  for (std::size_t i = 0; i < primes.size(); ++i) {
    BIGNUM* order = make();
    must(BN_sub(order, primes[i], BN_value_one()) == 1);
    set(factors[i], primes[i]);
    set(exponents[i], BN_mod_inverse(make(), e, order, context));
    if (i == 1) set(coefficients[0], BN_mod_inverse(make(), primes[1], primes[0], context));
    if (i > 1) set(coefficients[i - 1], BN_mod_inverse(make(), n, primes[i], context));
    must(BN_mul(n, n, primes[i], context) && BN_mul(phi, phi, order, context));
  }
  set(OSSL_PKEY_PARAM_RSA_N, n);
  set(OSSL_PKEY_PARAM_RSA_E, e);
  set(OSSL_PKEY_PARAM_RSA_D, BN_mod_inverse(make(), e, phi, context));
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
  static const PrivateKey shared =
      PrivateKey::adopt(key_of({prime(0), prime(2), prime(3), prime(4)})).value();
  return shared;
}

Signer signer_for(std::size_t key_index, const RsyncUri& certificate_uri, const Server& server) {
  const PrivateKey own = key(key_index);
  const RsyncUri point = (server.module / fmt::format("ca{}", key_index)).as_directory();
  const PublicationUris uris{point, point / "ca.mft", server.notification};
  return {own, name_for(own.public_key()), certificate_uri, uris};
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
  return PrivateKey::adopt(key_of({prime(0), prime(1), prime(2 + larger), prime(2 + index)}))
      .value();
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

Ca Ca::anchor(const Path& directory, const Resources& held, Period period, std::string_view module,
              const HttpsUri& notification) {
  const Server server{RsyncUri::parse(module).value(), notification};
  Ca ca{signer_for(0, server.module / "ta.cer", server), period};
  const PublicKey& own = ca.signer.key.public_key();
  write(directory / "repository" / ca.signer.certificate_uri.path(),
        ca.signer.certify({own, held, ca.signer.publication, period}));
  write(directory / "ta.tal",
        as_bytes(Tal{.rsync_uris = {ca.signer.certificate_uri}, .key = own}.text()));
  return ca;
}

Ca Ca::child(const std::string& name, std::size_t key_index, const Resources& held,
             const std::optional<Server>& server) {
  const PublicationUris& own = signer.publication;
  Ca ca{signer_for(key_index, own.repository / (name + ".cer"),
                   server.value_or(Server{own.repository.module(), own.notification})),
        period};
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

Bundle Ca::issue(std::optional<Period> crl_period) {
  files[signer.crl_name()] = signer.crl(++number, crl_period.value_or(period), revoked);
  Bundle all = files;
  all[manifest_name()] = signer.manifest(number, period, files, ee_key());
  return all;
}

Path Ca::publish(const Path& directory, std::optional<Period> crl_period) {
  const Path point = directory / "repository" / signer.publication.repository.path();
  for (const auto& [name, contents] : issue(crl_period)) write(point / name, contents);
  return point;
}

std::string Ca::manifest_name() const {
  return std::string(signer.publication.manifest.file_name());
}

}  // namespace fourmap::validation::lab
