#include "load/hosts.hpp"

#include <algorithm>
#include <random>

#include "net/checksum.hpp"
#include "net/special.hpp"

namespace fourmap::load {
namespace {

constexpr unsigned most_misses_in_a_row = 10'000;

std::uint64_t size_of(const net::Ipv4Prefix& block) {
  return std::uint64_t{1} << (net::Ipv4Address::bits - block.length());
}

/// Finds longest matches in a sorted list, by other means than the data plane's tries.
class Nesting {
 public:
  explicit Nesting(std::span<const net::Binding> sorted) : sorted_(sorted) {
    parents_.reserve(sorted.size());
    for (std::size_t at = 0; at < sorted.size(); ++at) {
      std::size_t parent = at == 0 ? none : at - 1;
      while (parent != none && !sorted[parent].block.covers(sorted[at].block)) {
        parent = parents_[parent];
      }
      parents_.push_back(parent);
    }
  }

  /// `address` lies in the block at `outer`.
  [[nodiscard]] const net::Binding& longest(std::size_t outer, net::Ipv4Address address) const {
    const auto start = [](const net::Binding& binding) { return binding.block.address(); };
    const auto rest = sorted_.subspan(outer + 1);
    if (rest.empty() || address < start(rest.front())) return sorted_[outer];
    std::size_t at = std::ranges::upper_bound(rest, address, {}, start) - sorted_.begin() - 1;
    while (!sorted_[at].block.contains(address)) at = parents_[at];
    return sorted_[at];
  }

 private:
  static constexpr std::size_t none = SIZE_MAX;
  std::span<const net::Binding> sorted_;
  std::vector<std::size_t> parents_;
};

}  // namespace

Host::Host(net::Ipv4Address address, const net::MappingPrefix& prefix)
    : ipv6(prefix.embed(address)),
      ipv4(address.to_bytes()),
      ipv6_sum(net::fold(net::sum(ipv6.bytes))) {}

Host local_host(const net::Binding& local) {
  const std::uint64_t size = size_of(local.block);
  const auto offset = static_cast<std::uint32_t>(std::min(size / 2 + 1, size - 1));
  return {{local.block.address().value + offset}, local.mapping_prefix};
}

Result<std::vector<Host>> far_hosts(std::vector<net::Binding> remote, const net::Ipv4Prefix& local,
                                    std::size_t count) {
  if (remote.empty()) return fail("there is no remote block");
  std::ranges::sort(remote);
  remote.erase(std::ranges::unique(remote).begin(), remote.end());
  if (const auto twice = std::ranges::adjacent_find(remote, {}, &net::Binding::block);
      twice != remote.end()) {
    return fail("{} has two mapping prefixes, and there is no telling which a PE will choose",
                twice->block);
  }

  const Nesting nesting(remote);
  std::mt19937_64 random(2544);
  std::vector<Host> hosts;
  hosts.reserve(count);
  for (unsigned misses = 0; hosts.size() < count;) {
    const std::uint64_t draw = random();
    const std::size_t at = (draw >> 32) * remote.size() >> 32;
    const net::Ipv4Prefix& block = remote[at].block;
    const net::Ipv4Address address{block.address().value +
                                   static_cast<std::uint32_t>(draw & (size_of(block) - 1))};
    if (!local.contains(address) && !net::is_martian(address)) {
      hosts.emplace_back(address, nesting.longest(at, address).mapping_prefix);
      misses = 0;
    } else if (++misses == most_misses_in_a_row) {
      return fail("the remote blocks have too few addresses that are neither local nor martian");
    }
  }
  return hosts;
}

}  // namespace fourmap::load
