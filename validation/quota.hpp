// The quotas of what one CA, with all below it, may add to a run.
//
// Anybody who holds a certificate can sign without end, and make more CAs to do it with. So each CA
// may have half of what its parent may, and the other half stays for its siblings. Two such CAs
// would still take all. Each CA therefore has a reserve too, which nobody else can use up: an equal
// part of what its parent's own use left of the parent's reserve.
#pragma once

#include <atomic>
#include <span>

#include "net/result.hpp"
#include "validation/common/limits.hpp"

namespace fourmap::validation {

struct Authority;

/// One CA's use of one quota in one run.
struct Account {
  std::size_t limit = 0;
  std::size_t reserve = 0;
  std::atomic<std::size_t> own = 0;
  std::atomic<std::size_t> with_descendants = 0;
};

struct Accounts {
  Account entries;
  Account repositories;
};

/// A file is an entry, and so is each full KiB of it.
constexpr std::size_t entries_in_file(std::size_t bytes) { return 1 + bytes / 1024; }

void open_accounts(const Authority& anchor, const Limits& limits);
/// For all the children of one CA, once that has been charged for its own objects.
void open_accounts(std::span<const Authority> children, const Limits& limits);

/// Counts against `authority` and those above it. After one refusal, the CA whose limit was met is
/// refused everything outside the reserves, zero entries too.
Result<> charge_entries(const Authority& authority, std::size_t entries);
Result<> charge_repository(const Authority& authority);
/// Whether `charge_entries` would succeed now.
bool has_room(const Authority& authority, std::size_t entries);

}  // namespace fourmap::validation
