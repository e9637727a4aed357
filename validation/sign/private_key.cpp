#include "validation/sign/private_key.hpp"

#include <openssl/pem.h>
#include <openssl/rsa.h>

#include "io/file.hpp"
#include "net/try.hpp"
#include "validation/objects/openssl.hpp"

namespace fourmap::validation {
namespace {

EVP_PKEY* generate_rsa(int primes) {
  const Owned<EVP_PKEY_CTX> context(must(EVP_PKEY_CTX_new_from_name(nullptr, "RSA", nullptr)));
  EVP_PKEY* key = nullptr;
  must(EVP_PKEY_keygen_init(context.get()) == 1 &&
       EVP_PKEY_CTX_set_rsa_keygen_bits(context.get(), 2048) == 1 &&
       EVP_PKEY_CTX_set_rsa_keygen_primes(context.get(), primes) == 1 &&
       EVP_PKEY_generate(context.get(), &key) == 1);
  return key;
}

int no_pass_phrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*context*/) {
  return -1;
}

}  // namespace

PrivateKey PrivateKey::generate() { return adopt(generate_rsa(2)).value(); }

PrivateKey PrivateKey::generate_one_time() { return adopt(generate_rsa(3)).value(); }

Result<PrivateKey> PrivateKey::parse(net::ByteView file) {
  if (file.empty()) return fail("the file is empty");
  const std::uint8_t* at = file.data();
  EVP_PKEY* key = d2i_AutoPrivateKey(nullptr, &at, std::ssize(file));
  if (key == nullptr) {
    const std::string text = net::clean_text(as_text(file));
    const Owned<BIO> input(must(BIO_new_mem_buf(text.data(), static_cast<int>(text.size()))));
    key = PEM_read_bio_PrivateKey(input.get(), nullptr, no_pass_phrase, nullptr);
  }
  ERR_clear_error();
  if (key == nullptr) return fail("it is not a private key in PEM or DER without a pass phrase");
  return adopt(key);
}

Result<PrivateKey> PrivateKey::adopt(EVP_PKEY* key, std::shared_ptr<void> needs) {
  PrivateKey out;
  out.key_.reset(key, [needs = std::move(needs)](EVP_PKEY* owned) { EVP_PKEY_free(owned); });
  unsigned char* der = nullptr;
  const int size = i2d_PUBKEY(key, &der);
  const net::Bytes info(der, der + std::max(size, 0));
  OPENSSL_free(der);
  out.public_ = TRY(PublicKey::parse(info));
  return out;
}

std::string PrivateKey::to_pem() const {
  const Owned<BIO> output(must(BIO_new(BIO_s_secmem())));
  must(PEM_write_bio_PrivateKey(output.get(), handle(), nullptr, nullptr, 0, nullptr, nullptr) ==
       1);
  BUF_MEM* written = nullptr;
  BIO_get_mem_ptr(output.get(), &written);
  return {written->data, written->length};
}

net::Bytes PrivateKey::sign(const Digest& digest) const {
  const Owned<EVP_PKEY_CTX> context(must(EVP_PKEY_CTX_new_from_pkey(nullptr, handle(), nullptr)));
  net::Bytes signature(EVP_PKEY_get_size(handle()));
  std::size_t size = signature.size();
  must(EVP_PKEY_sign_init(context.get()) == 1 &&
       EVP_PKEY_CTX_set_signature_md(context.get(), EVP_sha256()) == 1 &&
       EVP_PKEY_sign(context.get(), signature.data(), &size, digest.data(), digest.size()) == 1);
  return signature;
}

}  // namespace fourmap::validation
