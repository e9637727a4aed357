#include "dataplane/edge/acl.hpp"

#include <rte_acl.h>
#include <rte_errno.h>
#include <rte_malloc.h>
#include <sys/mman.h>

#include <algorithm>
#include <map>

#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::size_t most_trie_bytes = 64 << 20;
/// For the running ACLs and those of a reload together.
constexpr std::size_t acl_heap_bytes = std::size_t{2} << 30;

/// DPDK writes all memory that a heap is given, so ours grows by this much at a time.
constexpr std::size_t acl_heap_piece = 2 * most_trie_bytes;

void grow_acl_heap() {
  constexpr std::size_t page = 2 << 20;
  std::size_t size = acl_heap_piece + page;
  void* start = mmap(nullptr, size, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED) return;
  std::align(page, acl_heap_piece, start, size);
  madvise(start, acl_heap_piece, MADV_HUGEPAGE);
  rte_malloc_heap_memory_add("acl", start, acl_heap_piece, nullptr, 0, page);
}

/// DPDK's own heap is sized for packet buffers, at the start. Returns the socket number of one for
/// ACLs, or -1, after making room for the largest trie if it can.
int acl_heap() {
  static const int socket =
      rte_malloc_heap_create("acl") == 0 ? rte_malloc_heap_get_socket("acl") : -1;
  rte_malloc_socket_stats heap{};
  if (rte_malloc_get_socket_stats(socket, &heap) == 0 && heap.heap_totalsz_bytes < acl_heap_bytes &&
      heap.greatest_free_size < most_trie_bytes + most_trie_bytes / 8) {
    grow_acl_heap();
  }
  return socket;
}

constexpr std::array<rte_acl_field_def, 5> acl_fields{{
    {RTE_ACL_FIELD_TYPE_BITMASK, 1, 0, 0, 0},
    {RTE_ACL_FIELD_TYPE_MASK, 4, 1, 1, 4},
    {RTE_ACL_FIELD_TYPE_MASK, 4, 2, 2, 8},
    {RTE_ACL_FIELD_TYPE_RANGE, 2, 3, 3, 12},
    {RTE_ACL_FIELD_TYPE_RANGE, 2, 4, 3, 14},
}};

struct TrieRule {
  rte_acl_rule_data data;
  std::array<rte_acl_field, acl_fields.size()> fields;
};
static_assert(sizeof(TrieRule) == RTE_ACL_RULE_SZ(acl_fields.size()));

bool polices_ports(const AclEntry& entry) { return entry.names_ports() && entry.police; }

/// The indexes of the entries that can match, the first to be tried first.
std::vector<std::uint32_t> entries_of(const Acl& acl, AclTrie trie) {
  if (trie == AclTrie::portless_policers && std::ranges::none_of(acl.entries, polices_ports))
    return {};
  std::vector<std::uint32_t> order;
  for (std::uint32_t index = 0; index < acl.entries.size(); ++index) {
    const AclEntry& entry = acl.entries[index];
    if (trie == AclTrie::with_ports) {
      if (!entry.later_fragments) order.push_back(index);
    } else if (!entry.names_ports() || (trie == AclTrie::portless && !entry.permit)) {
      order.push_back(index);
    } else if (trie == AclTrie::portless_policers && entry.police) {
      // It overtakes those with a higher rate.
      const auto is_laxer = [&](std::uint32_t other) {
        return polices_ports(acl.entries[other]) && acl.entries[other].police > entry.police;
      };
      order.insert(std::ranges::find_if(order, is_laxer), index);
    }
  }
  return order;
}

std::vector<TrieRule> trie_rules(const Acl& acl, AclTrie trie) {
  const auto prefix = [](const net::Ipv4Prefix& each) {
    return rte_acl_field{{.u32 = each.address().value}, {.u32 = each.length()}};
  };
  const auto range = [](const PortRange& each) {
    return rte_acl_field{{.u16 = each.first}, {.u16 = each.last}};
  };
  std::vector<TrieRule> rules;
  for (const std::uint32_t index : entries_of(acl, trie)) {
    const AclEntry& entry = acl.entries[index];
    std::array ports{entry.source_port, entry.destination_port};
    if (trie != AclTrie::with_ports)
      ports = {{{}, entry.later_fragments ? PortRange{1, 1} : PortRange{}}};
    const rte_acl_field protocol{{.u8 = entry.protocol.value_or(0)},
                                 {.u8 = static_cast<std::uint8_t>(entry.protocol ? 0xff : 0)}};
    rules.push_back({{.category_mask = 1,
                      .priority = static_cast<std::int32_t>(acl.entries.size() - rules.size()),
                      .userdata = index + 1},
                     {protocol, prefix(entry.source), prefix(entry.destination), range(ports[0]),
                      range(ports[1])}});
  }
  return rules;
}

}  // namespace

void CompiledAcl::Free::operator()(rte_acl_ctx* context) const { rte_acl_free(context); }

Result<CompiledAcl::Context> CompiledAcl::compile(const Acl& acl, AclTrie trie) {
  const std::vector<TrieRule> rules = trie_rules(acl, trie);
  if (rules.empty()) return Context();
  static std::atomic<std::uint64_t> serial;  // DPDK would take one name for one context.
  const std::string name = fmt::format("acl{}", serial++);
  const rte_acl_param parameters{name.c_str(), acl_heap(), sizeof(TrieRule),
                                 static_cast<std::uint32_t>(rules.size())};
  Context context(rte_acl_create(&parameters));
  rte_acl_config config{
      .num_categories = 1, .num_fields = acl_fields.size(), .max_size = most_trie_bytes};
  std::ranges::copy(acl_fields, config.defs);
  int status =
      context ? rte_acl_add_rules(context.get(),
                                  reinterpret_cast<const rte_acl_rule*>(rules.data()), rules.size())
              : -ENOMEM;
  if (status == 0) status = rte_acl_build(context.get(), &config);
  if (status == 0) return context;
  return fail("ACL {} cannot be compiled: {}", net::printable(acl.name),
              status == -ERANGE ? fmt::format("its entries overlap in so many ways that they need "
                                              "more than {} MiB",
                                              most_trie_bytes >> 20)
                                : rte_strerror(-status));
}

Result<std::shared_ptr<const CompiledAcl>> CompiledAcl::build(const Acl& acl, unsigned workers,
                                                              const CompiledAcl* before) {
  auto built = std::make_shared<CompiledAcl>();
  built->source_ = acl;
  for (std::size_t trie = 0; trie < built->contexts_.size(); ++trie) {
    built->contexts_[trie] = TRY(compile(acl, static_cast<AclTrie>(trie)));
  }

  std::map<AclEntry, std::shared_ptr<Matches[]>> kept;
  for (std::size_t i = 0; before != nullptr && i < before->source_.entries.size(); ++i) {
    kept.emplace(before->source_.entries[i], before->counters_[i + 1]);
  }
  const auto add = [&](const AclEntry& entry, std::shared_ptr<Matches[]> matches) {
    if (!matches) matches = std::make_unique<Matches[]>(workers);
    if (entry.police) built->rates_.push_back(*entry.police);
    built->actions_.push_back({matches.get(),
                               static_cast<std::uint16_t>(entry.police ? built->rates_.size() : 0),
                               entry.dscp.value_or(keep_dscp), entry.permit});
    built->counters_.push_back(std::move(matches));
  };
  add({.permit = acl.permit_by_default}, before != nullptr ? before->counters_[0] : nullptr);
  for (const AclEntry& entry : acl.entries) add(entry, std::move(kept[entry]));
  return built;
}

void CompiledAcl::classify(bool portless, std::span<const std::uint8_t*> keys,
                           std::uint32_t* entries) const {
  search(portless ? AclTrie::portless : AclTrie::with_ports, keys, entries);
  if (!portless || !contexts_[std::size_t(AclTrie::portless_policers)]) return;
  std::array<std::uint32_t, max_keys> policing{};
  search(AclTrie::portless_policers, keys, policing.data());
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (actions_[entries[i]].permit) entries[i] = policing[i];
  }
}

void CompiledAcl::search(AclTrie trie, std::span<const std::uint8_t*> keys,
                         std::uint32_t* entries) const {
  if (const Context& context = contexts_[std::size_t(trie)]) {
    rte_acl_classify(context.get(), keys.data(), entries, keys.size(), 1);
  } else {
    std::fill_n(entries, keys.size(), 0);
  }
}

}  // namespace fourmap::dataplane
