// What `ca`, `moa` and `roa` have in common: listing what a CA has issued, and revoking by name.
#pragma once

#include <set>

#include "apps/cli/command_line.hpp"
#include "validation/sign/ca.hpp"

namespace fourmap::rpki {

void add_ca_option(Command& command, std::filesystem::path& directory);
void add_lifetime_option(Command& command, std::string& lifetime);

/// One kind of product, and the rows that `list` shows for each.
struct ProductKind {
  struct Column {
    std::string_view key;  ///< In JSON. The heading is the same in capitals.
    std::size_t width;
    bool is_number = false;
  };
  using Rows = std::vector<std::vector<std::string>>;

  std::string_view extension;
  std::string_view plural;
  std::vector<Column> columns;
  std::function<Result<Rows>(const validation::SignedObject&)> rows;
};

void add_list(Command& group, const std::string& help, ProductKind kind);
void add_revoke_by_name(Command& group, const std::string& help, std::string_view extension);

/// Commits and publishes, and prints where the new objects are.
Result<int> publish_signed(validation::Ca ca, std::vector<std::string> names);

/// Fails with `cause`, after publishing what is stored: a revocation that is given again must not
/// say that there is nothing to revoke while the publication server still has it.
Result<int> refuse_revocation(validation::Ca ca, const std::string& cause);

/// The names may be paths or URIs. Returns them as the CA has them, and does not commit.
Result<std::set<std::string>> revoke_files(validation::Ca& ca,
                                           const std::vector<std::string>& names,
                                           std::string_view extension);
/// The same as a whole command.
Result<int> revoke_by_name(const std::filesystem::path& directory,
                           const std::vector<std::string>& names, std::string_view extension);

}  // namespace fourmap::rpki
