// ARP (RFC 826) and neighbour discovery (RFC 4861) for the neighbours that the generator plays on
// one link. Frames go in and frames come out, so it needs no port. Any thread may call it.
#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <mutex>

#include "load/layout.hpp"

namespace fourmap::load {

class Resolver {
 public:
  /// While this many frames wait to be sent, no more are made.
  static constexpr std::size_t most_waiting = 4096;

  /// Gives the neighbour that answers for a local host, as if that host were on the link.
  using HostLookup = std::function<std::optional<unsigned>(net::Ipv4Address)>;

  Resolver(std::vector<Neighbour> neighbours, HostLookup hosts);

  /// Answers it or learns from it. False if it is neither ARP nor a solicitation or advertisement.
  bool take(net::ByteView frame);

  /// Forgets the PE's MAC addresses.
  void forget();
  /// Has up to `most` neighbours ask for the PE, of those that have no answer, in turn. A question
  /// also tells the PE who asks. Returns what is unanswered, if anything is.
  std::optional<std::string> ask(std::size_t most);
  /// With the PE's MAC addresses, as far as they are learnt.
  [[nodiscard]] std::vector<Neighbour> neighbours() const;

  [[nodiscard]] bool has_frames() const { return has_frames_.load(std::memory_order_relaxed); }
  /// Those to send.
  std::vector<net::Bytes> take_frames();

 private:
  /// One address of one neighbour.
  struct Station {
    unsigned neighbour;
    Peering peering;
    bool answered = false;
  };

  void take_arp(std::uint16_t vlan, net::ByteReader packet);
  bool take_ipv6(std::uint16_t vlan, const net::MacAddress& sender, net::ByteView packet);
  Station* find(std::uint16_t vlan, const net::IpAddress& own);
  void learn(std::uint16_t vlan, const Peering& peering, const net::MacAddress& mac);
  void send(net::Bytes frame);

  mutable std::mutex mutex_;
  std::vector<Neighbour> neighbours_;
  HostLookup hosts_;
  std::vector<Station> stations_;
  std::map<std::pair<std::uint16_t, net::IpAddress>, std::size_t> by_address_;
  std::size_t next_to_ask_ = 0;
  std::vector<net::Bytes> frames_;
  std::atomic<bool> has_frames_;
};

}  // namespace fourmap::load
