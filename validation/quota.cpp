#include "validation/quota.hpp"

#include <algorithm>

#include "validation/chain.hpp"

namespace fourmap::validation {
namespace {

void open_account(Account& account, std::size_t limit, std::size_t reserve) {
  account.limit = limit;
  account.reserve = std::min(reserve, limit / 2);
}

/// The halving stops, since deep chains must still have room.
void open_both(const Authority& authority, const Limits& limits, std::size_t entries_in_reserve,
               std::size_t repositories_in_reserve) {
  open_account(authority.accounts->entries, limits.entries >> std::min(authority.depth, 10U),
               entries_in_reserve);
  open_account(authority.accounts->repositories,
               std::max(limits.repositories >> std::min(authority.depth, 6U), 1U),
               repositories_in_reserve);
}

std::size_t unused_reserve(const Account& account) {
  return account.reserve - std::min(account.reserve, account.own.load());
}

bool has_another_repository(const Authority& child) {
  const PublicationUris& own = child.certificate().publication;
  const PublicationUris& parents = child.parent->certificate().publication;
  return own.notification != parents.notification ||
         (own.notification.empty() && own.repository.module() != parents.repository.module());
}

Result<> charge(const Authority& authority, Account Accounts::* kind, std::size_t amount,
                std::string_view unit) {
  Account& own = *authority.accounts.*kind;
  const bool in_reserve = (own.own += amount) <= own.reserve && own.reserve > 0;
  // From below, so that what is past a CA's limit costs its ancestors nothing.
  for (const Authority* at = &authority; at != nullptr; at = at->parent.get()) {
    Account& account = *at->accounts.*kind;
    const std::size_t used = account.with_descendants += amount;
    if (used <= account.limit) continue;
    if (in_reserve) break;
    return fail("the CA {} is past its limit of {} {}", at->ca->uri, account.limit, unit);
  }
  return {};
}

}  // namespace

void open_accounts(const Authority& anchor, const Limits& limits) {
  open_both(anchor, limits, limits.entries, limits.repositories);
}

void open_accounts(std::span<const Authority> children, const Limits& limits) {
  if (children.empty()) return;
  const Accounts& above = *children.front().parent->accounts;
  const std::size_t entries = unused_reserve(above.entries) / children.size();
  // A registry has more children than there may be repositories, but few have one of their own.
  const std::size_t repositories = unused_reserve(above.repositories);
  const bool enough_for_all = repositories >= children.size();
  const std::size_t sharers =
      enough_for_all ? children.size() : std::ranges::count_if(children, has_another_repository);
  for (const Authority& child : children) {
    const bool shares = enough_for_all || has_another_repository(child);
    open_both(child, limits, entries, shares ? repositories / sharers : 0);
  }
}

Result<> charge_entries(const Authority& authority, std::size_t entries) {
  return charge(authority, &Accounts::entries, entries, "entries");
}

Result<> charge_repository(const Authority& authority) {
  return charge(authority, &Accounts::repositories, 1, "repositories");
}

bool has_room(const Authority& authority, std::size_t entries) {
  if (entries <= unused_reserve(authority.accounts->entries)) return true;
  for (const Authority* at = &authority; at != nullptr; at = at->parent.get()) {
    const Account& account = at->accounts->entries;
    if (account.with_descendants + entries > account.limit) return false;
  }
  return true;
}

}  // namespace fourmap::validation
