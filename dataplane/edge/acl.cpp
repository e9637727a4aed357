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

/// Where the ports cannot be seen, an entry that names some matches if it holds packets back, and
/// not if it only lets them pass. So no fragment fares better than its whole packet might.
std::optional<std::array<PortRange, 2>> ports_to_match(const AclEntry& entry, bool portless) {
  if (!portless) {
    if (entry.later_fragments) return std::nullopt;
    return std::array{entry.source_port, entry.destination_port};
  }
  if (entry.names_ports() && entry.permit && !entry.police) return std::nullopt;
  return std::array{PortRange{}, entry.later_fragments ? PortRange{1, 1} : PortRange{}};
}

std::vector<TrieRule> trie_rules(const Acl& acl, bool portless) {
  const auto prefix = [](const net::Ipv4Prefix& each) {
    return rte_acl_field{{.u32 = each.address().value}, {.u32 = each.length()}};
  };
  const auto range = [](const PortRange& each) {
    return rte_acl_field{{.u16 = each.first}, {.u16 = each.last}};
  };
  std::vector<TrieRule> rules;
  for (std::uint32_t index = 0; index < acl.entries.size(); ++index) {
    const AclEntry& entry = acl.entries[index];
    const auto ports = ports_to_match(entry, portless);
    if (!ports) continue;
    const rte_acl_field protocol{{.u8 = entry.protocol.value_or(0)},
                                 {.u8 = static_cast<std::uint8_t>(entry.protocol ? 0xff : 0)}};
    rules.push_back({{.category_mask = 1,
                      .priority = static_cast<std::int32_t>(acl.entries.size() - index),
                      .userdata = index + 1},
                     {protocol, prefix(entry.source), prefix(entry.destination), range((*ports)[0]),
                      range((*ports)[1])}});
  }
  return rules;
}

}  // namespace

void CompiledAcl::Free::operator()(rte_acl_ctx* context) const { rte_acl_free(context); }

Result<CompiledAcl::Context> CompiledAcl::compile(const Acl& acl, bool portless) {
  const std::vector<TrieRule> rules = trie_rules(acl, portless);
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
  for (const bool portless : {false, true}) {
    built->contexts_[std::size_t(portless)] = TRY(compile(acl, portless));
  }

  std::map<AclEntry, std::shared_ptr<Matches[]>> kept;
  for (std::size_t i = 0; before != nullptr && i < before->source_.entries.size(); ++i) {
    kept.emplace(before->source_.entries[i], before->counters_[i + 1]);
  }
  const auto add = [&](const AclEntry& entry, std::shared_ptr<Matches[]> matches) {
    if (!matches) matches.reset(new Matches[workers]);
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
  if (const Context& context = contexts_[std::size_t(portless)]) {
    rte_acl_classify(context.get(), keys.data(), entries, keys.size(), 1);
  } else {
    std::fill_n(entries, keys.size(), 0);
  }
}

}  // namespace fourmap::dataplane
