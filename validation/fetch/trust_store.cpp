#include "validation/fetch/trust_store.hpp"

#include <mutex>

#include "validation/common/file_stamp.hpp"
#include "validation/objects/openssl.hpp"

namespace fourmap::validation {
namespace {

std::shared_ptr<X509_STORE> read_trust_store(const std::string& file,
                                             const std::string& directory) {
  std::shared_ptr<X509_STORE> store(must(X509_STORE_new()), X509_STORE_free);
  // As libcurl does, trust a certificate in the file even if it is no root.
  X509_STORE_set_flags(store.get(), X509_V_FLAG_TRUSTED_FIRST | X509_V_FLAG_PARTIAL_CHAIN);
  if (X509_STORE_load_locations(store.get(), file.c_str(),
                                directory.empty() ? nullptr : directory.c_str()) == 1) {
    return store;
  }
  ERR_clear_error();
  return nullptr;
}

}  // namespace

std::shared_ptr<X509_STORE> trust_store(const std::string& file, const std::string& directory) {
  static std::mutex mutex;
  static std::pair<FileStamp, FileStamp> known;
  // Never destroyed, since OpenSSL's own exit handler may have run by then.
  static auto& store = *new std::shared_ptr<X509_STORE>;
  const std::pair stamps(stamp_of(file), stamp_of(directory));
  const std::lock_guard lock(mutex);
  if (!store || known != stamps) store = read_trust_store(file, directory);
  known = stamps;
  return store;
}

}  // namespace fourmap::validation
