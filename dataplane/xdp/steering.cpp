#include "dataplane/xdp/steering.hpp"

#include <bpf/libbpf.h>
#include <linux/if_link.h>
#include <sys/mman.h>

#include <ranges>

#include "dataplane/table/table.hpp"
#include "net/special.hpp"

namespace fourmap::dataplane {
namespace {

alignas(8) constexpr std::uint8_t object_file[] = {
#include "steer_bytes.h"
};

/// IPv4 lies in ::ffff:0:0/96.
net::Ipv6Prefix host_key(const net::Ipv4Prefix& prefix) {
  net::Ipv6Address mapped;
  mapped.bytes[10] = mapped.bytes[11] = 0xff;
  net::store<std::uint32_t>(&mapped.bytes[12], prefix.address().value);
  return net::Ipv6Prefix::containing(mapped, 96 + prefix.length());
}

net::Ipv6Prefix host_key(const net::IpAddress& address) {
  if (address.ipv6() != nullptr) return net::Ipv6Prefix::containing(*address.ipv6(), 128);
  return host_key(net::Ipv4Prefix::containing(*address.ipv4(), 32));
}

AddressMap::Entry destination_bits(Ownership::Destination destination) {
  using enum Ownership::Destination;
  return destination == mapped  ? STEER_MAPPED
         : destination == local ? STEER_LOCAL
                                : STEER_UNCLAIMED;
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
  Object object(nullptr, bpf_object__close);
  const auto load_object = [&](bool jumbo) {
    object.reset(bpf_object__open_mem(object_file, sizeof object_file, nullptr));
    if (!object) return errno;
    bpf_program__set_autoload(bpf_object__find_program_by_name(object.get(), "steer_jumbo"), jumbo);
    return -bpf_object__load(object.get());
  };
  int error = load_object(true);
  // Before 5.18, Linux refuses the flag of an `xdp.frags` program, and with it the whole object.
  if (error == EINVAL) error = load_object(false);
  if (error != 0) {
    return fail("cannot load the XDP program: {}{}", io::error_text(error),
                error == EPERM ? "; start as root" : "");
  }
  constexpr std::size_t size = AddressMap::slash24_count;
  void* const slash24s = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED,
                              bpf_object__find_map_fd_by_name(object.get(), "slash24s"), 0);
  if (slash24s == MAP_FAILED) {
    return fail("cannot map the XDP program's table: {}", io::error_text());
  }
  Mapping mapping(slash24s, [](void* start) { munmap(start, size); });
  return std::unique_ptr<Steering>(new Steering(std::move(object), std::move(mapping)));
}

Steering::Steering(Object object, Mapping slash24s)
    : object_(std::move(object)),
      slash24s_(std::move(slash24s)),
      addresses_({static_cast<AddressMap::Entry*>(slash24s_.get()), AddressMap::slash24_count},
                 map("split")),
      prefix_sets_(map("prefixes")),
      host_(map("host")) {
  static_assert(net::multicast_and_broadcast.size() == STEER_HOST_RANGES);
  for (const auto& range : net::multicast_and_broadcast) host_.store(host_key(range), 1);
}

int Steering::map(const char* name) const {
  return bpf_object__find_map_fd_by_name(object_.get(), name);
}

int Steering::program(bool jumbo) const {
  return bpf_program__fd(
      bpf_object__find_program_by_name(object_.get(), jumbo ? "steer_jumbo" : "steer"));
}

std::expected<std::uint32_t, int> Steering::reserve(unsigned ifindex) {
  const std::scoped_lock held(ports_mutex_);
  if (!set_transit(ifindex, first_transit_)) return std::unexpected(errno);
  return first_socket(ifindex);
}

int Steering::set_sockets(std::uint32_t first, std::span<const int> sockets) const {
  if (sockets.size() > STEER_QUEUES_PER_PORT) return E2BIG;
  for (const int socket : sockets) {
    if (bpf_map_update_elem(map("sockets"), &first, &socket, BPF_ANY) != 0) return errno;
    ++first;
  }
  return 0;
}

int Steering::replace_program(const io::Fd& link, bool jumbo) const {
  return -bpf_link_update(link.get(), program(jumbo), nullptr);
}

std::expected<io::Fd, int> Steering::attach(const Attachment& attachment) {
  const auto first = reserve(attachment.ifindex);
  if (!first) return std::unexpected(first.error());
  if (const int error = set_sockets(*first, attachment.sockets)) return std::unexpected(error);

  bpf_link_create_opts options;
  std::memset(&options, 0, sizeof options);  // libbpf wants the padding clear too.
  options.sz = sizeof options;
  options.flags = attachment.generic ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;
  const int link = bpf_link_create(program(attachment.jumbo), static_cast<int>(attachment.ifindex),
                                   BPF_XDP, &options);
  if (link < 0) return std::unexpected(-link);
  return io::Fd(link);
}

void Steering::assign(PortId port, unsigned ifindex) {
  const std::scoped_lock held(ports_mutex_);
  ifindexes_[port] = ifindex;
  if (transits_[port] == Transit::workers) follow_transit(port);
}

void Steering::release(PortId port) {
  const std::scoped_lock held(ports_mutex_);
  ifindexes_[port] = 0;
  std::erase_if(first_sockets_, [this](const auto& each) {
    if (std::ranges::count(ifindexes_, each.first) != 0) return false;
    bpf_map_delete_elem(map("ports"), &each.first);
    return true;
  });
}

std::uint32_t Steering::first_socket(unsigned ifindex) {
  std::uint32_t free = 0;
  while (std::ranges::count(std::views::values(first_sockets_), free) != 0) {
    free += STEER_QUEUES_PER_PORT;
  }
  return first_sockets_.try_emplace(ifindex, free).first->second;
}

void Steering::follow_transit(PortId port) {
  if (ifindexes_[port] != 0 && !set_transit(ifindexes_[port], transits_[port])) {
    log::error("the XDP program cannot be told a port's transit: {}", io::error_text());
  }
}

bool Steering::set_transit(unsigned ifindex, Transit transit) {
  const steer_port port{first_socket(ifindex), transit == Transit::workers ? 1U : 0U};
  return bpf_map_update_elem(map("ports"), &ifindex, &port, BPF_ANY) == 0;
}

void Steering::follow(const Batch& batch, const Table& table) {
  const Batch::Changes& changes = batch.changes();
  // The host's addresses come first, so that no port takes them for transit. A port gives up
  // transit only once the blocks that it must keep are in the map.
  if (changes.host_addresses) set_host_addresses(*changes.host_addresses);
  const auto set_ports = [&](Transit wanted) {
    const std::scoped_lock held(ports_mutex_);
    for (const auto& [port, settings] : changes.ports) {
      if (table.port(port).transit() != wanted) continue;
      transits_[port] = wanted;
      follow_transit(port);
    }
  };
  set_ports(Transit::workers);
  if (!changes.blocks.empty()) set_blocks(changes.blocks, table);
  set_ports(Transit::kernel);
}

void Steering::catch_up(const Table& table) {
  set_host_addresses(table.host_addresses());
  set_blocks({}, table);
  const std::scoped_lock held(ports_mutex_);
  for (PortId port = 0; port < max_ports; ++port) transits_[port] = table.port(port).transit();
}

void Steering::take_all_ip() {
  first_transit_ = Transit::workers;
  prefix_sets_.match_everything();
}

void Steering::set_blocks(std::span<const Batch::Block> blocks, const Table& table) {
  const auto stage = [this](std::uint32_t first, std::uint32_t last, const Ownership& ownership) {
    addresses_.stage(
        first, last,
        destination_bits(ownership.destination) | prefix_sets_.number_of(ownership.local_prefixes));
  };
  blocks.empty() ? table.for_each_ownership(stage)
                 : table.for_each_changed_ownership(blocks, stage);
  addresses_.finish();
  prefix_sets_.release_unused(addresses_);
}

void Steering::set_host_addresses(const std::vector<net::IpAddress>& addresses) {
  std::set<net::Ipv6Prefix> wanted;
  for (const auto& address : addresses) wanted.insert(host_key(address));
  for (const auto& range : net::multicast_and_broadcast) wanted.erase(host_key(range));
  // The old come out first, to make room. One that finds none is tried again next time.
  std::erase_if(host_addresses_, [&](const net::Ipv6Prefix& address) {
    return !wanted.contains(address) && host_.erase(address);
  });
  for (const auto& address : wanted) {
    if (!host_addresses_.contains(address) && host_.store(address, 1)) {
      host_addresses_.insert(address);
    }
  }
}

}  // namespace fourmap::dataplane
