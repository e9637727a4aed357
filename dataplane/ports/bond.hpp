// The members of a DPDK bond, which come and go while the others carry its traffic. One thread at a
// time may use it.
#pragma once

#include "dataplane/ports/device.hpp"

namespace fourmap::dataplane {

class BondMembers {
 public:
  BondMembers(DeviceString bond, const std::vector<DeviceString>& devices);

  /// The driver wants its first members as arguments, and adds them when it is configured.
  [[nodiscard]] DeviceString bond_string() const;

  /// Notes why each missing member cannot be probed. True if there is one that can.
  bool can_probe();
  /// Probes the missing members. A PCI device that fails is only noted.
  Result<> probe();
  /// A bond does not start if one member does not. From now on each `probe` takes the next member
  /// alone, until the bond runs.
  void set_one_by_one(bool on) { one_by_one_ = on; }
  /// Adds those that are probed to the bond, which may be running.
  Result<> join(const Device& bond);

  /// True if a member of the bond was removed, or asks for a reset.
  [[nodiscard]] bool has_event() const;
  /// True if no member would be left without those.
  [[nodiscard]] bool all_lost() const;
  /// Takes those members out of the bond. Workers may still be in their queues.
  void retire(const Device& bond);
  [[nodiscard]] bool has_retired() const;
  /// Resets or closes them, once the workers have left.
  void release_retired();
  /// The bond has been closed.
  void leave();

  /// Those in the bond, or ready to join it.
  [[nodiscard]] std::vector<const Device*> probed() const;
  /// `bond` may be null.
  [[nodiscard]] std::vector<BondMember> status(const Device* bond) const;
  /// Reads the counters that `status` gives, and returns their sum.
  PortCounters count();

 private:
  enum class Stage : std::uint8_t { outside, joined, retired };
  struct Member {
    DeviceString string;
    std::unique_ptr<Device> device;
    Stage stage = Stage::outside;
    std::string fault;
    PortCounters earlier;  ///< Of devices that have gone.
    PortCounters counted;

    [[nodiscard]] bool is_lost() const {
      return stage == Stage::joined && device->event() != Device::Event::none;
    }
  };

  [[nodiscard]] bool is_primary(const Member& member) const;

  DeviceString bond_;
  std::vector<Member> members_;
  bool one_by_one_ = false;
  std::size_t turn_ = 0;
};

bool speaks_lacp(const Device& bond);
/// The bond keeps this address whichever members it has.
Result<> set_bond_mac(const Device& bond, const net::MacAddress& mac);

}  // namespace fourmap::dataplane
