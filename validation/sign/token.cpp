#include "validation/sign/token.hpp"

#include <libp11.h>

#include <map>
#include <mutex>
#include <span>

#include "net/text.hpp"
#include "net/try.hpp"
#include "validation/objects/openssl.hpp"

namespace fourmap::validation {
namespace {

/// A module is initialised once for the whole process, and libp11's lists are not for two threads.
std::recursive_mutex token_mutex;

std::unexpected<std::string> token_failure(std::string_view what) {
  const char* reason = ERR_reason_error_string(ERR_get_error());
  ERR_clear_error();
  return fail("{}: {}", what, reason != nullptr ? reason : "no reason given");
}

/// One user's share of a loaded module.
class TokenModule {
 public:
  static Result<std::shared_ptr<TokenModule>> open(const Path& path) {
    auto module = std::make_shared<TokenModule>(path);
    Loaded& loaded = all()[path];
    if (loaded.context == nullptr) {
      PKCS11_CTX* context = must(PKCS11_CTX_new());
      if (PKCS11_CTX_load(context, path.c_str()) != 0) {
        PKCS11_CTX_free(context);
        return token_failure("cannot load the PKCS#11 module " + io::shown(path));
      }
      loaded.context = context;
      if (PKCS11_enumerate_slots(context, &loaded.slots, &loaded.slot_count) != 0) {
        return token_failure("cannot list the slots of " + io::shown(path));
      }
    }
    return module;
  }

  explicit TokenModule(Path path) : path_(std::move(path)) { ++all()[path_].users; }
  TokenModule(const TokenModule&) = delete;
  TokenModule& operator=(const TokenModule&) = delete;
  ~TokenModule() {
    const std::scoped_lock lock(token_mutex);
    Loaded& loaded = all()[path_];
    if (--loaded.users > 0) return;
    if (loaded.context != nullptr) {
      PKCS11_release_all_slots(loaded.context, loaded.slots, loaded.slot_count);
      PKCS11_CTX_unload(loaded.context);
      PKCS11_CTX_free(loaded.context);
    }
    all().erase(path_);
  }

  Result<PKCS11_TOKEN*> log_in(const Token& token) {
    const Loaded& loaded = all()[path_];
    const std::string name = fmt::format("the token '{}'", net::printable(token.label));
    for (PKCS11_SLOT& slot : std::span(loaded.slots, loaded.slot_count)) {
      if (slot.token == nullptr || slot.token->label != token.label) continue;
      int logged_in = 0;
      if (PKCS11_is_logged_in(&slot, 0, &logged_in) == 0 && logged_in != 0) return slot.token;
      const std::string pin(net::trim(TRY(io::read_text(token.pin_file, 1024))));
      // A token locks itself after a few wrong tries, and a daemon would soon have made them.
      static std::map<std::string, Digest> refused;
      const Digest tried = sha256(as_bytes(pin));
      if (refused[token.label] == tried) return fail("{} has refused this PIN before", name);
      if (PKCS11_open_session(&slot, 1) == 0 && PKCS11_login(&slot, 0, pin.c_str()) == 0) {
        return slot.token;
      }
      constexpr int pin_incorrect = 0xa0;
      if (ERR_GET_REASON(ERR_peek_error()) == pin_incorrect) refused[token.label] = tried;
      return token_failure("cannot log in to " + name);
    }
    return fail("{} does not have {}", io::shown(path_), name);
  }

 private:
  struct Loaded {
    PKCS11_CTX* context = nullptr;
    PKCS11_SLOT* slots = nullptr;
    unsigned slot_count = 0;
    unsigned users = 0;
  };
  static std::map<Path, Loaded>& all() {
    static std::map<Path, Loaded> modules;
    return modules;
  }

  Path path_;
};

/// Null if there is none.
Result<PKCS11_KEY*> key_in(PKCS11_TOKEN* token, net::ByteView id,
                           decltype(PKCS11_enumerate_keys) enumerate) {
  PKCS11_KEY* keys = nullptr;
  unsigned count = 0;
  if (enumerate(token, &keys, &count) != 0) return token_failure("cannot list the token's keys");
  for (PKCS11_KEY& key : std::span(keys, count)) {
    if (std::ranges::equal(std::span(key.id, key.id_len), id)) return &key;
  }
  return nullptr;
}

}  // namespace

Result<net::Bytes> Token::generate() const {
  const std::scoped_lock lock(token_mutex);
  const auto loaded = TRY(TokenModule::open(module));
  PKCS11_TOKEN* token = TRY(loaded->log_in(*this));
  net::Bytes id = random_bytes(16);
  std::string name = "fourmap-" + to_hex(id);
  // libp11 0.4 marks it as deprecated, and has nothing in its place.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
  if (PKCS11_generate_key(token, EVP_PKEY_RSA, 2048, name.data(), id.data(), id.size()) != 0) {
    return token_failure("the token cannot make a key");
  }
#pragma GCC diagnostic pop
  return id;
}

Result<PrivateKey> Token::find(net::ByteView id) const {
  const std::scoped_lock lock(token_mutex);
  const auto loaded = TRY(TokenModule::open(module));
  PKCS11_KEY* key = TRY(key_in(TRY(loaded->log_in(*this)), id, PKCS11_enumerate_keys));
  if (key == nullptr)
    return fail("the token '{}' has no key {}", net::printable(label), to_hex(id));
  EVP_PKEY* handle = PKCS11_get_private_key(key);
  if (handle == nullptr) return token_failure("cannot use the token's key");
  return PrivateKey::adopt(handle, loaded);
}

Result<> Token::destroy(net::ByteView id) const {
  const std::scoped_lock lock(token_mutex);
  const auto loaded = TRY(TokenModule::open(module));
  PKCS11_TOKEN* token = TRY(loaded->log_in(*this));
  for (const auto enumerate : {PKCS11_enumerate_keys, PKCS11_enumerate_public_keys}) {
    PKCS11_KEY* key = TRY(key_in(token, id, enumerate));
    if (key != nullptr && PKCS11_remove_key(key) != 0) return token_failure("cannot destroy a key");
  }
  return {};
}

}  // namespace fourmap::validation
