// A library to preload. It hands out the keys 0.der, 1.der ... of the directory READY_KEYS in place
// of new ones, whose generation would take most of the time of a test that runs many CA commands.
#include <openssl/evp.h>
#include <openssl/x509.h>

#include <atomic>
#include <cstdlib>
#include <string>

extern "C" int EVP_PKEY_generate(EVP_PKEY_CTX* /*context*/, EVP_PKEY** key) {
  static std::atomic<unsigned> next;
  const char* directory = std::getenv("READY_KEYS");
  if (directory == nullptr) return 0;
  const std::string path = directory + ("/" + std::to_string(next++) + ".der");
  BIO* file = BIO_new_file(path.c_str(), "rb");
  *key = file != nullptr ? d2i_PrivateKey_bio(file, nullptr) : nullptr;
  BIO_free(file);
  return *key != nullptr ? 1 : 0;
}
