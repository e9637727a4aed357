#include "dataplane/xdp/steering.hpp"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_link.h>
#include <sys/mman.h>

#include "dataplane/xdp/maps.h"
#include "io/log.hpp"

namespace fourmap::dataplane {
namespace {

alignas(8) constexpr std::uint8_t object_file[] = {
#include "steer_bytes.h"
};

constexpr std::size_t answers_size = STEER_ANSWER_WORDS * sizeof(std::uint64_t);

template <class Key, class Address>
Key key_of(const net::Prefix<Address>& prefix) {
  Key key{.length = prefix.length()};
  std::ranges::copy(prefix.address().to_bytes(), key.address);
  return key;
}

bool store(int map, const void* key, std::uint8_t value) {
  if (bpf_map_update_elem(map, key, &value, BPF_ANY) == 0) return true;
  log::error("the XDP program's map lacks an entry: {}", io::error_text());
  return false;
}

/// The IPv6 addresses that embed an address of `block`.
net::Ipv6Prefix embed(const net::MappingPrefix& prefix, const net::Ipv4Prefix& block) {
  unsigned length = prefix.length();
  if (block.length() > 0) {
    const unsigned last_bit = block.length() - 1;
    length = net::MappingPrefix::octet_positions(length)[last_bit / 8] * 8 + last_bit % 8 + 1;
  }
  return net::Ipv6Prefix::containing(prefix.embed(block.address()), length);
}

net::Ipv6Address as_ipv6(const net::IpAddress& address) {
  if (address.ipv6() != nullptr) return *address.ipv6();
  net::Ipv6Address mapped;
  mapped.bytes[10] = mapped.bytes[11] = 0xff;
  net::store<std::uint32_t>(&mapped.bytes[12], address.ipv4()->value);
  return mapped;
}

}  // namespace

Result<std::unique_ptr<Steering>> Steering::load() {
  libbpf_set_print([](libbpf_print_level level, const char* format, va_list arguments) {
    std::array<char, 1024> line{};
    if (level != LIBBPF_DEBUG && std::vsnprintf(line.data(), line.size(), format, arguments) > 0) {
      log::debug("{}", net::trim(line.data()));
    }
    return 0;
  });
  Object object(bpf_object__open_mem(object_file, sizeof object_file, nullptr), bpf_object__close);
  if (!object || bpf_object__load(object.get()) != 0) {
    return fail("cannot load the XDP program: {}{}", io::error_text(),
                errno == EPERM ? "; start as root" : "");
  }
  void* const answers = mmap(nullptr, answers_size, PROT_READ | PROT_WRITE, MAP_SHARED,
                             bpf_object__find_map_fd_by_name(object.get(), "answers"), 0);
  if (answers == MAP_FAILED)
    return fail("cannot map the XDP program's table: {}", io::error_text());
  Mapping mapping(answers, [](void* start) { munmap(start, answers_size); });
  return std::unique_ptr<Steering>(new Steering(std::move(object), std::move(mapping)));
}

Steering::Steering(Object object, Mapping answers)
    : object_(std::move(object)),
      answers_memory_(std::move(answers)),
      answers_({static_cast<std::uint64_t*>(answers_memory_.get()), STEER_ANSWER_WORDS}),
      long_blocks_(map("long_blocks")),
      embedded_(map("embedded")) {}

int Steering::map(const char* name) const {
  return bpf_object__find_map_fd_by_name(object_.get(), name);
}

int Steering::program(bool jumbo) const {
  return bpf_program__fd(
      bpf_object__find_program_by_name(object_.get(), jumbo ? "steer_jumbo" : "steer"));
}

std::expected<io::Fd, int> Steering::attach(const Attachment& attachment) {
  if (attachment.sockets.size() > STEER_QUEUES_PER_PORT) return std::unexpected(E2BIG);
  const std::uint32_t first =
      first_sockets_.try_emplace(attachment.ifindex, first_sockets_.size() * STEER_QUEUES_PER_PORT)
          .first->second;
  int status = bpf_map_update_elem(map("ports"), &attachment.ifindex, &first, BPF_ANY);
  for (std::uint32_t queue = 0; queue < attachment.sockets.size() && status == 0; ++queue) {
    const std::uint32_t entry = first + queue;
    status = bpf_map_update_elem(map("sockets"), &entry, &attachment.sockets[queue], BPF_ANY);
  }
  if (status != 0) return std::unexpected(errno);

  bpf_link_create_opts options;
  std::memset(&options, 0, sizeof options);  // libbpf wants the padding clear too.
  options.sz = sizeof options;
  options.flags = attachment.generic ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;
  const int link = bpf_link_create(program(attachment.jumbo), static_cast<int>(attachment.ifindex),
                                   BPF_XDP, &options);
  if (link < 0) return std::unexpected(-link);
  return io::Fd(link);
}

void Steering::follow(const Batch& batch) {
  const Batch::Changes& changes = batch.changes();
  if (changes.host_addresses) set_host_addresses(*changes.host_addresses);
  std::span<const Batch::Member> members = changes.members;
  for (const Batch::Block& block : changes.blocks) {
    const bool local = block.local && block.rules > 0;
    const bool known = block.rules > 0 || block.guarded;
    set_block(block.block, local ? STEER_LOCAL : known ? STEER_REMOTE : STEER_NONE);
    set_embedded(block.block, members.first(local ? block.rules : 0));
    members = members.subspan(block.rules + block.bindings);
  }
}

void Steering::take_all_ip() {
  const steer_ipv6_key all_ipv6{};
  set_block({}, STEER_REMOTE);
  store(embedded_, &all_ipv6, 1);
}

void Steering::set_block(const net::Ipv4Prefix& block, steer_block_kind kind) {
  if (block.length() > 24) {
    const auto key = key_of<steer_ipv4_key>(block);
    if (kind == STEER_NONE) {
      bpf_map_delete_elem(long_blocks_, &key);
    } else {
      store(long_blocks_, &key, kind);
    }
  }
  answers_.set(block, kind);
}

void Steering::set_embedded(const net::Ipv4Prefix& block, std::span<const Batch::Member> rules) {
  // The new entries go in before the old come out, so that one that stays is never missing.
  std::size_t old = local_blocks_.count(block);
  for (const auto& rule : rules) {
    const net::Ipv6Prefix prefix = embed(rule.prefix, block);
    const auto key = key_of<steer_ipv6_key>(prefix);
    store(embedded_, &key, 1);
    embedded_prefixes_.insert(prefix);
    local_blocks_.emplace(block, prefix);
  }
  for (; old > 0; --old) {
    const net::Ipv6Prefix prefix = local_blocks_.extract(local_blocks_.lower_bound(block)).mapped();
    embedded_prefixes_.erase(embedded_prefixes_.find(prefix));
    const auto key = key_of<steer_ipv6_key>(prefix);
    if (!embedded_prefixes_.contains(prefix)) bpf_map_delete_elem(embedded_, &key);
  }
}

void Steering::set_host_addresses(const std::vector<net::IpAddress>& addresses) {
  const int host = map("host");
  std::set<net::Ipv6Address> wanted;
  for (const auto& address : addresses) wanted.insert(as_ipv6(address));
  const auto key_for = [](const net::Ipv6Address& address) {
    return key_of<steer_ipv6_key>(net::Ipv6Prefix::containing(address, 128));
  };
  // The old come out first, to make room. One that finds none is tried again next time.
  std::erase_if(host_addresses_, [&](const net::Ipv6Address& address) {
    const auto key = key_for(address);
    return !wanted.contains(address) && bpf_map_delete_elem(host, &key) == 0;
  });
  for (const auto& address : wanted) {
    const auto key = key_for(address);
    if (!host_addresses_.contains(address) && store(host, &key, 1)) host_addresses_.insert(address);
  }
}

}  // namespace fourmap::dataplane
