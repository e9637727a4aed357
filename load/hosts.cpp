#include "load/hosts.hpp"

#include <algorithm>
#include <numeric>
#include <random>

#include "load/workload.hpp"
#include "net/checksum.hpp"
#include "net/special.hpp"

namespace fourmap::load {

Host::Host(net::Ipv4Address address, const net::MappingPrefix& prefix)
    : ipv6(prefix.embed(address)),
      ipv4(address.to_bytes()),
      ipv6_sum(net::fold(net::sum(ipv6.bytes))) {}

Host local_host(const net::Binding& local) {
  const std::uint64_t size = size_of(local.block);
  const auto offset = static_cast<std::uint32_t>(std::min(size / 2 + 1, size - 1));
  return {{local.block.address().value + offset}, local.mapping_prefix};
}

Result<RemoteBlocks> RemoteBlocks::make(std::vector<net::Binding> remote,
                                        const net::Ipv4Prefix& local) {
  if (remote.empty()) return fail("there is no remote block");
  std::ranges::sort(remote);
  remote.erase(std::ranges::unique(remote).begin(), remote.end());
  if (const auto twice = std::ranges::adjacent_find(remote, {}, &net::Binding::block);
      twice != remote.end()) {
    return fail("{} has two mapping prefixes, and there is no telling which a PE will choose",
                twice->block);
  }

  RemoteBlocks blocks;
  blocks.local_ = local;
  blocks.parents_.reserve(remote.size());
  for (std::size_t at = 0; at < remote.size(); ++at) {
    std::size_t parent = at == 0 ? none : at - 1;
    while (parent != none && !remote[parent].block.covers(remote[at].block)) {
      parent = blocks.parents_[parent];
    }
    blocks.parents_.push_back(parent);
  }
  blocks.sorted_ = std::move(remote);
  return blocks;
}

std::optional<Host> RemoteBlocks::find(net::Ipv4Address address) const {
  return find_from(0, address);
}

std::optional<Host> RemoteBlocks::find_from(std::size_t first, net::Ipv4Address address) const {
  if (local_.contains(address) || net::is_martian(address)) return std::nullopt;
  const auto start = [](const net::Binding& binding) { return binding.block.address(); };
  const auto rest = std::span(sorted_).subspan(first);
  if (!rest.empty() && start(rest.front()) <= address) {
    first += std::ranges::upper_bound(rest, address, {}, start) - rest.begin();
  }
  std::size_t at = first == 0 ? none : first - 1;
  while (at != none && !sorted_[at].block.contains(address)) at = parents_[at];
  if (at == none) return std::nullopt;
  return Host(address, sorted_[at].mapping_prefix);
}

Result<std::vector<Host>> RemoteBlocks::draw(std::size_t count, bool skewed) const {
  constexpr unsigned most_misses_in_a_row = 10'000;
  std::mt19937_64 random(2544);
  std::vector<std::size_t> by_rank(skewed ? sorted_.size() : 0);
  std::iota(by_rank.begin(), by_rank.end(), 0);
  std::ranges::shuffle(by_rank, random);
  const workload::Zipf zipf(by_rank.size());

  std::vector<Host> hosts;
  hosts.reserve(count);
  for (unsigned misses = 0; hosts.size() < count;) {
    const std::uint64_t bits = random();
    const std::size_t at =
        skewed ? by_rank[zipf.rank(bits >> 32)] : (bits >> 32) * sorted_.size() >> 32;
    const net::Ipv4Prefix& block = sorted_[at].block;
    const auto offset = static_cast<std::uint32_t>(bits & (size_of(block) - 1));
    if (const auto host = find_from(at + 1, {block.address().value + offset})) {
      hosts.push_back(*host);
      misses = 0;
    } else if (++misses == most_misses_in_a_row) {
      return fail("the remote blocks have too few addresses that are neither local nor martian");
    }
  }
  return hosts;
}

}  // namespace fourmap::load
