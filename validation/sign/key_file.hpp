// The file of a long-lived key. It holds the key in PEM, or JSON that says where in a token it is.
#pragma once

#include "validation/sign/token.hpp"

namespace fourmap::validation {

struct KeyFile {
  PrivateKey key;
  std::optional<Token> token;
  net::Bytes token_id;

  static Result<KeyFile> generate(const std::optional<Token>& token);
  static Result<KeyFile> read(const Path& file);
  [[nodiscard]] Result<> write(const Path& file) const;
  /// Destroys the key in its token, if it is in one, and then the file.
  static Result<> destroy(const Path& file);
};

}  // namespace fourmap::validation
