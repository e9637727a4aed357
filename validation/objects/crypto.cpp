#include "validation/objects/crypto.hpp"

#include <openssl/core_names.h>
#include <openssl/rand.h>

#include "validation/objects/openssl.hpp"

namespace fourmap::validation {
namespace {

// Looking an algorithm up takes a lock, so it is done once.
const EVP_MD* sha256_method() {
  static const EVP_MD* const method = must(EVP_MD_fetch(nullptr, "SHA256", nullptr));
  return method;
}

template <class Hash>
Hash hash(net::ByteView bytes, const EVP_MD* method) {
  Hash out;
  must(EVP_Digest(bytes.data(), bytes.size(), out.data(), nullptr, method, nullptr) == 1);
  return out;
}

// Keys of the one permitted kind differ in their modulus alone. Comparing the bytes around it
// avoids OpenSSL 3.0's key decoder, which costs many times what the signature check does.
constexpr std::array<std::uint8_t, 33> before_modulus{
    0x30, 0x82, 0x01, 0x22,                                            // SubjectPublicKeyInfo
    0x30, 0x0d, 0x06, 0x09, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 0x01,  //
    0x01, 0x01, 0x05, 0x00,                                            // rsaEncryption, NULL
    0x03, 0x82, 0x01, 0x0f, 0x00,                                      // BIT STRING
    0x30, 0x82, 0x01, 0x0a, 0x02, 0x82, 0x01, 0x01, 0x00};             // RSAPublicKey, INTEGER
constexpr std::array<std::uint8_t, 5> after_modulus{0x02, 0x03, 0x01, 0x00, 0x01};
constexpr std::size_t modulus_size = 256;
constexpr std::size_t bits_offset = 24;

EVP_PKEY* make_rsa_key(net::ByteView modulus) {
  net::Bytes native(modulus.begin(), modulus.end());
  if (std::endian::native == std::endian::little) std::ranges::reverse(native);
  unsigned exponent = 65537;
  std::array parameters{
      OSSL_PARAM_construct_BN(OSSL_PKEY_PARAM_RSA_N, native.data(), native.size()),
      OSSL_PARAM_construct_uint(OSSL_PKEY_PARAM_RSA_E, &exponent), OSSL_PARAM_construct_end()};
  // Making a context searches OpenSSL's names of algorithms, under a lock.
  thread_local const Owned<EVP_PKEY_CTX> context(
      must(EVP_PKEY_CTX_new_from_name(nullptr, "RSA", nullptr)));
  EVP_PKEY* key = nullptr;
  must(EVP_PKEY_fromdata_init(context.get()) == 1 &&
       EVP_PKEY_fromdata(context.get(), &key, EVP_PKEY_PUBLIC_KEY, parameters.data()) == 1);
  return key;
}

}  // namespace

Digest sha256(net::ByteView bytes) { return hash<Digest>(bytes, sha256_method()); }

KeyId sha1(net::ByteView bytes) {
  static const EVP_MD* const method = must(EVP_MD_fetch(nullptr, "SHA1", nullptr));
  return hash<KeyId>(bytes, method);
}

net::Bytes random_bytes(std::size_t count) {
  net::Bytes out(count);
  must(RAND_bytes(out.data(), static_cast<int>(count)) == 1);
  return out;
}

Hasher::Hasher() : context_(must(EVP_MD_CTX_new()), EVP_MD_CTX_free) {
  must(EVP_DigestInit(context_.get(), sha256_method()) == 1);
}

void Hasher::add(net::ByteView bytes) {
  must(EVP_DigestUpdate(context_.get(), bytes.data(), bytes.size()) == 1);
}

Digest Hasher::finish() {
  Digest out;
  must(EVP_DigestFinal(context_.get(), out.data(), nullptr) == 1);
  return out;
}

std::string to_hex(net::ByteView bytes) { return fmt::format("{:02x}", fmt::join(bytes, "")); }

std::string to_base64(net::ByteView bytes) {
  std::string out((bytes.size() + 2) / 3 * 4, '\0');
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(out.data()), bytes.data(),
                  static_cast<int>(bytes.size()));
  return out;
}

Result<net::Bytes> from_base64(std::string_view text) {
  net::Bytes digits(text.begin(), text.end());
  std::erase_if(digits, [](std::uint8_t c) {
    return c <= ' ' && (c == ' ' || c == '\n' || c == '\r' || c == '\t');
  });
  // EVP_DecodeBlock reads padding as zeros, wherever it stands.
  const net::ByteView padding(std::ranges::find(digits, '='), digits.end());
  net::Bytes out(digits.size() / 4 * 3);
  if (digits.size() % 4 != 0 || padding.size() > 2 || (!padding.empty() && padding.back() != '=') ||
      EVP_DecodeBlock(out.data(), digits.data(), static_cast<int>(digits.size())) !=
          std::ssize(out)) {
    return fail("it is not Base64");
  }
  out.resize(out.size() - padding.size());
  return out;
}

Result<PublicKey> PublicKey::parse(net::ByteView info) {
  net::ByteReader reader(info);
  const bool starts_well = std::ranges::equal(reader.take(before_modulus.size()), before_modulus);
  const net::ByteView modulus = reader.take(modulus_size);
  if (!starts_well || !std::ranges::equal(reader.rest(), after_modulus) || modulus[0] < 0x80) {
    return fail("the key must be RSA of 2048 bits with exponent 65537 (RFC 7935 section 3)");
  }
  PublicKey key;
  key.info_.assign(info.begin(), info.end());
  return key;
}

bool PublicKey::verifies(const Signature& signature) const {
  return Verifier(*this).verifies(signature);
}

Verifier::Verifier(const PublicKey& key) {
  const std::unique_ptr<EVP_PKEY, decltype(&EVP_PKEY_free)> made(
      make_rsa_key(net::ByteView(key.info()).subspan(before_modulus.size(), modulus_size)),
      EVP_PKEY_free);
  context_.reset(must(EVP_PKEY_CTX_new_from_pkey(nullptr, made.get(), nullptr)), EVP_PKEY_CTX_free);
  must(EVP_PKEY_verify_init(context_.get()) == 1 &&
       EVP_PKEY_CTX_set_signature_md(context_.get(), sha256_method()) == 1);
}

bool Verifier::verifies(const Signature& signature) const {
  const Owned<EVP_PKEY_CTX> context(must(EVP_PKEY_CTX_dup(context_.get())));
  const bool good = EVP_PKEY_verify(context.get(), signature.value.data(), signature.value.size(),
                                    signature.digest.data(), signature.digest.size()) == 1;
  if (!good) ERR_clear_error();
  return good;
}

KeyId PublicKey::id() const { return sha1(bits()); }

net::ByteView PublicKey::bits() const { return net::ByteView(info_).subspan(bits_offset); }

}  // namespace fourmap::validation
