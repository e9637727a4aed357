#include "load/attendant.hpp"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <rte_mbuf.h>

#include "load/fields.hpp"

namespace fourmap::load {
namespace {

constexpr auto attendance_period = std::chrono::milliseconds(5);

/// Linux takes the VLAN tag out of a frame and reports it aside, so this puts it back.
std::optional<net::Bytes> read_from_linux(const io::Fd& socket) {
  net::Bytes frame(256);
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(tpacket_auxdata))> control{};
  iovec data{frame.data(), frame.size()};
  msghdr message{.msg_iov = &data,
                 .msg_iovlen = 1,
                 .msg_control = control.data(),
                 .msg_controllen = control.size()};
  const ssize_t size = recvmsg(socket.get(), &message, MSG_DONTWAIT);
  if (size < ETH_HLEN) return std::nullopt;
  frame.resize(size);
  if (const cmsghdr* const header = CMSG_FIRSTHDR(&message)) {
    const auto aside = net::load_raw<tpacket_auxdata>(CMSG_DATA(header));
    if ((aside.tp_status & TP_STATUS_VLAN_VALID) != 0) {
      net::Bytes tag;
      net::ByteWriter(tag).u16(aside.tp_vlan_tpid).u16(aside.tp_vlan_tci);
      frame.insert(frame.begin() + 2 * ETH_ALEN, tag.begin(), tag.end());
    }
  }
  return frame;
}

void attend(Links& links, const Link& link, std::mutex& queues) {
  if (!link.resolver) return;
  for (std::size_t left = Resolver::most_waiting; link.packet_socket && left > 0; --left) {
    const auto frame = read_from_linux(link.packet_socket);
    if (!frame) break;
    link.resolver->take(*frame);
  }
  const std::unique_lock ours(queues, std::try_to_lock);
  if (!ours) return;
  links.quiescence().enter(Quiescence::threads - 1);
  for (unsigned queue = 0; queue < link.rx_queues; ++queue) {
    for (unsigned taken = 0; taken < link.descriptors; taken += burst_size)
      take_strays(link, queue);
  }
  send_resolver_frames(link);
  links.quiescence().leave(Quiescence::threads - 1);
}

}  // namespace

void send_resolver_frames(const Link& link) {
  if (!link.resolver) return;
  link.port->flush(0);
  if (!link.resolver->has_frames()) return;
  // What a full queue refuses is lost, as on a wire. The PE, or we, will ask again.
  for (const net::Bytes& frame : link.resolver->take_frames()) {
    rte_mbuf* packet = rte_pktmbuf_alloc(link.port->pool());
    if (packet == nullptr) return;
    std::memcpy(rte_pktmbuf_mtod(packet, void*), frame.data(), frame.size());
    packet->pkt_len = packet->data_len = frame.size();
    if (link.port->transmit(0, {&packet, 1}) == 0) rte_pktmbuf_free(packet);
  }
}

std::size_t take_strays(const Link& link, unsigned queue) {
  Burst packets;
  const std::size_t count = link.port->receive(queue, packets);
  const auto strays = std::ranges::count_if(std::span(packets).first(count), [&](rte_mbuf* packet) {
    return !link.resolver ||
           !link.resolver->take({rte_pktmbuf_mtod(packet, const std::uint8_t*), packet->data_len});
  });
  rte_pktmbuf_free_bulk(packets.data(), count);
  return strays;
}

Result<io::Fd> open_packet_socket(unsigned ifindex) {
  // With protocol 0 it gets nothing until it is bound to the interface.
  io::Fd fd(socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0));
  const auto set = [&](int level, int option, const auto& value) {
    return setsockopt(fd.get(), level, option, &value, sizeof value) == 0;
  };
  const auto index = static_cast<int>(ifindex);
  const sockaddr_ll address{
      .sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL), .sll_ifindex = index};
  if (!fd || !set(SOL_PACKET, PACKET_AUXDATA, 1) || !set(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1) ||
      !set(SOL_PACKET, PACKET_ADD_MEMBERSHIP, packet_mreq{index, PACKET_MR_PROMISC}) ||
      bind(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    return fail("cannot open a packet socket: {}", io::error_text());
  }
  set(SOL_SOCKET, SO_RCVBUFFORCE, 4 << 20);  // A PE may ask for all its gateways at once.
  return fd;
}

Attendant::Attendant(Links& links, std::mutex& queues)
    : thread_([&links, &queues](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
          attend(links, links.link(Side::customer), queues);
          attend(links, links.link(Side::core), queues);
          std::this_thread::sleep_for(attendance_period);
        }
      }) {}

Result<std::vector<Neighbour>> resolve_pe(Resolver& resolver, double patience_seconds) {
  using Clock = std::chrono::steady_clock;
  // Few enough for the queue in front of a PE's control plane.
  constexpr std::size_t questions = 64;
  constexpr auto between_rounds = std::chrono::milliseconds(25);
  const auto rounds = resolver.neighbours().size() / questions;
  const auto deadline =
      Clock::now() + std::chrono::duration<double>(patience_seconds) + 2 * rounds * between_rounds;
  resolver.forget();
  while (const auto unanswered = resolver.ask(questions)) {
    if (Clock::now() > deadline) return std::unexpected(*unanswered);
    std::this_thread::sleep_for(between_rounds);
  }
  return resolver.neighbours();
}

}  // namespace fourmap::load
