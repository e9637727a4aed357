#include "validation/sign/key_file.hpp"

#include "validation/sign/json_file.hpp"

namespace fourmap::validation {
namespace {

constexpr std::size_t largest_key_file = 8 << 20;

/// Leaves a key that is in a token there.
Result<KeyFile> parse_key_file(net::ByteView contents) {
  const std::string text = net::clean_text(as_text(contents));
  if (!net::trim(text).starts_with('{')) return KeyFile{TRY(PrivateKey::parse(contents))};
  return read_versioned(text, [](const Json& object) -> Result<KeyFile> {
    KeyFile out{.token = Token{}};
    out.token->module = TRY(text_at(object, "module"));
    out.token->label = TRY(text_at(object, "token"));
    out.token->pin_file = TRY(text_at(object, "pin_file"));
    out.token_id = TRY(from_base64(TRY(text_at(object, "id"))));
    return out;
  });
}

}  // namespace

Result<KeyFile> KeyFile::generate(const std::optional<Token>& token) {
  if (!token) return KeyFile{PrivateKey::generate()};
  KeyFile out{.token = token};
  out.token_id = TRY(token->generate());
  out.key = TRY(token->find(out.token_id));
  return out;
}

Result<KeyFile> KeyFile::read(const Path& file) {
  const std::string place = io::shown(file.filename());
  KeyFile out = TRY(within(place, parse_key_file(TRY(io::read_file(file, largest_key_file)))));
  if (out.token) out.key = TRY(within(place, out.token->find(out.token_id)));
  return out;
}

Result<> KeyFile::write(const Path& file) const {
  const std::string text = token ? write_versioned({{"module", token->module.native()},
                                                    {"token", token->label},
                                                    {"pin_file", token->pin_file.native()},
                                                    {"id", to_base64(token_id)}})
                                 : key.to_pem();
  return io::replace_file(file, as_bytes(text), {.secret = true, .flush = true});
}

Result<> KeyFile::destroy(const Path& file) {
  const KeyFile stored = TRY(parse_key_file(TRY(io::read_file(file, largest_key_file))));
  if (stored.token) TRY(stored.token->destroy(stored.token_id));
  io::discard(file);
  return {};
}

}  // namespace fourmap::validation
