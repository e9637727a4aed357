// Users and capabilities.
#pragma once

#include <sys/types.h>

#include <cstdint>

#include "net/result.hpp"

namespace fourmap::io {

struct Account {
  uid_t user = 0;
  gid_t group = 0;
  std::string name;
};

Result<Account> find_account(const std::string& name);
/// A number that no user has is its own name, and gets the group of nobody.
Account account_of(uid_t user);
/// For the whole process. The calling thread keeps its permitted capabilities.
Result<> become(const Account& account);
Result<> become(const std::string& user);

using Capabilities = std::uint64_t;

constexpr Capabilities set_of(std::initializer_list<int> numbers) {
  Capabilities set = 0;
  for (const int number : numbers) set |= Capabilities{1} << number;
  return set;
}

/// To that process, or by default to the calling thread.
bool is_permitted(int capability, int process = 0);

/// Asks that the calling thread keep these when the process drops its privileges. Unlike others, it
/// then also keeps its capabilities when another thread calls `become`.
void reserve_capabilities(Capabilities reserved);
/// Those of the calling thread. Safe in a signal handler.
Capabilities reserved_capabilities();

/// The calling thread loses all others for good. Of those kept, only the `effective` ones work for
/// now. Safe in a signal handler.
bool keep_only(Capabilities kept, Capabilities effective = ~Capabilities{0});

}  // namespace fourmap::io
