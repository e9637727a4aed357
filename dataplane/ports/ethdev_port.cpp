#include "dataplane/ports/ethdev_port.hpp"

#include <net/if.h>
#include <rte_ethdev.h>

#include <deque>
#include <future>

#include "dataplane/api/interface.hpp"
#include "dataplane/api/machine.hpp"
#include "dataplane/ports/bond.hpp"
#include "dataplane/ports/device_setup.hpp"
#include "dataplane/ports/offloads.hpp"
#include "dataplane/ports/peer_socket.hpp"
#include "dataplane/ports/receive_filter.hpp"
#include "dataplane/ports/socket_file.hpp"
#include "dataplane/ports/tap_watch.hpp"
#include "io/log.hpp"
#include "io/privileges.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto look_period = std::chrono::seconds(1);
/// A probe that fails may have reset the device and loaded its firmware.
constexpr auto rest_after_failed_probe = std::chrono::seconds(5);

/// A driver may take seconds to open, close or change a device, so the control loop hands each such
/// job to a thread. While one runs, it alone touches the devices and what is marked as the job's.
class EthdevPort final : public Port {
 public:
  EthdevPort(PortOptions options, const EthdevContext& context, const DeviceString& device)
      : Port(context.pool),
        options_(std::move(options)),
        context_(context),
        string_(with_defaults(device, options_)),
        paused_(device.find("rx_pcap").has_value()),
        peer_(PeerSocket::of(string_)) {
    if (device.is("net_bonding")) {
      std::vector<DeviceString> members = devices_of(options_);
      members.erase(members.begin());
      for (DeviceString& member : members) member = with_defaults(member, options_);
      members_ = std::make_unique<BondMembers>(string_, members);
    }
    if (!options_.tap.empty()) tap_.emplace(options_.tap);
    status_.name = options_.name;
    status_.mtu = options_.mtu;
    // These see a whole segment. The others have one peer, who cannot know a random address.
    status_.checks_mac = is_nic() || device.is("net_af_packet") || options_.mac || tap_;
  }

  Result<> open() {
    // Workers need the number of queues, and Linux an address, before there is a device.
    net::MacAddress stand_in;
    rte_eth_random_addr(stand_in.bytes.data());
    if (const auto tap = find_link(options_.tap)) stand_in = tap->mac;
    if (string_.connects_once()) {
      const auto queues = std::strtoul(string_.find("queues").value_or("1").c_str(), nullptr, 10);
      options_.queues = std::max<unsigned>({options_.queues, static_cast<unsigned>(queues), 1});
      status_.driver = string_.is("net_memif") ? "net_memif" : "net_virtio_user";
      const auto given = net::MacAddress::parse(string_.find("mac").value_or(""));
      options_.mac = options_.mac.value_or(given.value_or(stand_in));
    }
    mac_ = options_.mac.value_or(stand_in);
    queues_.rx = queues_.tx = options_.queues != 0 ? options_.queues : context_.workers;

    if (!try_to_start() && !awaited_) return std::unexpected(fault_);
    promised_ = queues_;
    if (is_nic()) context_.workers = std::min(promised_.rx, promised_.tx);
    publish();
    status_.up = false;  // Until `maintain`, whose caller acts on the change.
    return {};
  }

  void inherit(const PortStatus& status) {
    status_ = status;
    status_.counters = {};
    mac_ = status.mac;
    keep_mac();
    promised_ = queues_ = {status.rx_queues, status.tx_queues};
    if (string_.connects_once()) options_.queues = status.rx_queues;
    if (is_nic()) context_.workers = std::min(promised_.rx, promised_.tx);
    wanted_ = false;
    hands_ = Hands::released;
  }

  std::size_t receive(unsigned queue, Packets packets) override {
    if (!running_.load(std::memory_order_acquire) || paused_ || queue >= queues_.rx) return 0;
    const auto burst = [&](Packets room) {
      return rte_eth_rx_burst(id_, queue, room.data(), room.size());
    };
    return finishes_offloads_ ? finishers_[queue].receive(packets, burst) : burst(packets);
  }

  std::size_t transmit(unsigned queue, Packets packets) override {
    if (!running_.load(std::memory_order_acquire)) return 0;
    if (queues_.tx < promised_.tx) [[unlikely]] {  // It came late, with fewer than we hoped for.
      const auto held = few_queues_.lock();
      return held ? rte_eth_tx_burst(id_, queue % queues_.tx, packets.data(), packets.size()) : 0;
    }
    if (guest_chooses_queues_) [[unlikely]]
      return transmit_to_guest(queue, packets);
    return rte_eth_tx_burst(id_, queue, packets.data(), packets.size());
  }

  /// A bond sends its LACP frames from inside a burst, which must come every 100 ms.
  bool flush(unsigned queue) override {
    if (members_) transmit(queue, {});
    return false;
  }

  [[nodiscard]] QueueCounts queues() const override { return {promised_.rx, promised_.tx}; }

  void play_capture() override { paused_ = false; }

  [[nodiscard]] bool wants_reopening() const override {
    // A packet socket takes privileges that our own attempts lack.
    const bool lost = string_.is("net_af_packet") && !running_ && !not_regained_.empty();
    return (gone_ || lost) && has_carrier(string_.find("iface").value_or(""));
  }

  void maintain(GracePeriods& grace_periods) override {
    if (job_.valid()) {
      if (job_.wait_for(std::chrono::seconds(0)) != std::future_status::ready) return;
      job_.get();
      if (members_ && members_->has_retired()) in_use_until_ = grace_periods.begin();
    }
    if (change_hands(grace_periods)) return;
    if (running_ && is_lost()) {
      running_ = false;
      // The next call closes it. virtio-user's handler of a lost link still needs the device.
      in_use_until_ = grace_periods.begin();
      if (!string_.connects_once()) fault_ = members_ ? "it has no member" : device_->event_text();
    } else if (grace_periods.is_over(in_use_until_)) {
      if (auto job = next_job()) {
        publish();
        return begin(std::move(job));
      }
    }
    publish();
  }

  [[nodiscard]] PortCounters counters() const override {
    if (job_.valid()) return counted_;
    if (members_) return members_->count();
    PortCounters sum = earlier_;
    if (device_) sum += device_->counters();
    for (const OffloadFinisher& finisher : finishers_) sum.rx_missed += finisher.lost();
    return sum;
  }

  [[nodiscard]] Result<bool> has_changed_hands() const override {
    if (!wanted_) return hands_ == Hands::released && !job_.valid();
    if (hands_ != Hands::ours) return false;
    if (!not_regained_.empty()) return std::unexpected(not_regained_);
    return true;
  }

 private:
  enum class Hands : std::uint8_t { ours, releasing, released, acquiring };

  /// A guest enables no more queues than it has CPUs, and the others take nothing.
  std::size_t transmit_to_guest(unsigned queue, Packets packets) {
    if (queue != 0) {
      const std::size_t sent = rte_eth_tx_burst(id_, queue, packets.data(), packets.size());
      if (sent != 0) return sent;
    }
    const auto held = few_queues_.lock();
    return held ? rte_eth_tx_burst(id_, 0, packets.data(), packets.size()) : 0;
  }

  void begin(std::function<void()> job) {
    counted_ = counters();
    // That driver starts threads that talk to a guest, and they inherit the job's capabilities.
    const io::Capabilities unwanted = string_.is("net_vhost") ? io::reserved_capabilities() : 0;
    job_ = std::async(std::launch::async, [job = std::move(job), unwanted] {
      if (unwanted != 0) io::keep_only(~unwanted);
      pthread_setname_np(pthread_self(), "fourmap-device");
      job();
    });
  }

  /// A virtual device may draw a new address each time that it is opened.
  void keep_mac() {
    if (!string_.is_pci() && !options_.mac) options_.mac = mac_;
  }

  /// False if the device is ours, and stays so.
  bool change_hands(GracePeriods& grace_periods) {
    switch (hands_) {
      case Hands::ours:
        if (wanted_) return false;
        was_running_ = running_.exchange(false);
        in_use_until_ = grace_periods.begin();
        hands_ = Hands::releasing;
        break;
      case Hands::releasing:
        if (wanted_) {  // A stalled worker may never end the grace period.
          running_ = was_running_;
          hands_ = Hands::ours;
          break;
        }
        if (!grace_periods.is_over(in_use_until_)) break;
        keep_mac();
        begin([this] {
          if (device_ && !members_) earlier_ += device_->counters();
          close();
          if (peer_) peer_->close();
        });
        hands_ = Hands::released;
        break;
      case Hands::released:
        if (!wanted_) break;
        begin([this] { try_to_start(); });
        hands_ = Hands::acquiring;
        break;
      case Hands::acquiring:
        not_regained_ = status_.up && !is_open() ? fault_ : "";
        if (status_.up && is_open()) counts_as_up_until_ = Clock::now() + time_to_regain_link;
        hands_ = Hands::ours;
        break;
    }
    return true;
  }

  /// A server has done its part when it listens.
  [[nodiscard]] bool is_open() const { return running_ || (peer_ && peer_->is_listening()); }

  [[nodiscard]] bool is_nic() const { return string_.is_pci() || members_; }

  [[nodiscard]] bool is_lost() const {
    if (members_) return members_->all_lost();
    // A new client is down until its peer has answered.
    if (string_.connects_once()) return !device_->link().up && Clock::now() >= next_attempt_;
    return device_->event() != Device::Event::none;
  }

  /// Empty if there is nothing to do.
  std::function<void()> next_job() {
    if (!running_ && device_) return [this] { start_again(); };
    if (members_ && members_->has_retired()) return [this] { members_->release_retired(); };
    if (members_ && members_->has_event()) return [this] { members_->retire(*device_); };

    if (!running_ && peer_ && peer_->has_caller()) return [this] { try_to_start(); };

    const auto now = Clock::now();
    if (now >= next_look_) {
      next_look_ = now + look_period;
      if (running_ && string_.is("net_vhost")) check_vhost_client();
      if (members_) members_->count();
      if (needs_groups_) groups_ = tap_->groups();
      if (now >= next_attempt_ && can_probe()) {
        if (running_) return [this] { add_members(); };
        return [this] { try_to_start(); };
      }
    }
    if (running_ && wanted_filter() != filter_) return [this] { set_filter(); };
    return {};
  }

  /// That driver reconnects on a thread of its own, and says nothing when it may not.
  void check_vhost_client() {
    const auto path = string_.socket_path();
    if (!path || string_.listening_path()) return;
    const bool forbidden = !device_->link().up && is_forbidden_without_capabilities(*path);
    fault_ = forbidden ? socket_is_forbidden(*path) : "";
  }

  bool can_probe() {
    if (members_) return members_->can_probe();
    if (running_) return false;
    const auto obstacle = obstacle_to(string_);
    if (obstacle) fault_ = *obstacle;
    return !obstacle;
  }

  void publish() {
    const Device::Link link = running_ ? device_->link() : Device::Link();
    status_.up = link.up && interface_is_up();
    status_.megabits = link.megabits;
    status_.mac = mac_;
    status_.rx_queues = queues_.rx;
    status_.tx_queues = queues_.tx;
    if (device_) status_.driver = device_->driver();
    // That a peer is not there is all that a link that is down says.
    const bool peerless = peer_ ? fault_ == no_peer : string_.connects_once();
    std::string fault = peerless ? "" : fault_;
    if (members_) {
      publish_members();
      // DPDK calls the link up, though it sends on no member.
      if (status_.up && std::ranges::none_of(status_.members, &BondMember::active)) {
        status_.up = false;
        fault = "no member is in use";
      }
    }
    if (status_.up) counts_as_up_until_ = {};
    if (Clock::now() < counts_as_up_until_) {
      status_.up = true;
      fault.clear();
    }
    if (std::exchange(status_.fault, fault) != fault && !fault.empty()) {
      log::error("port {} is down: {}", status_.name, fault);
    }
    // The TAP interface is made after `open`.
    if (tap_ && std::exchange(published_, true)) tap_->follow(mac_);
  }

  void publish_members() {
    auto before =
        std::exchange(status_.members, members_->status(running_ ? device_.get() : nullptr));
    before.resize(status_.members.size());
    for (std::size_t i = 0; i < before.size(); ++i) {
      const BondMember& now = status_.members[i];
      if (now.active == before[i].active && now.fault == before[i].fault) continue;
      if (!now.fault.empty()) {
        log::warning("port {}: member {} is not in use: {}", status_.name, now.device, now.fault);
      } else {
        log::info("port {}: member {} is {}", status_.name, now.device,
                  now.active ? "in use" : "not in use");
      }
    }
  }

  /// The drivers that sit on a Linux interface report a link that is up, whatever becomes of it.
  bool interface_is_up() {
    const auto name = string_.find("iface");
    if (!name || !(string_.is("net_af_packet") || string_.is("net_pcap"))) return true;
    const unsigned index = if_nametoindex(name->c_str());
    if (!ifindex_) ifindex_ = index;
    if (index == ifindex_) return has_carrier(*name);
    if (!std::exchange(gone_, true)) {
      log::error("port {}: {} is gone", status_.name, *name);
    }
    return false;
  }

  /// The jobs.
  void start_again() {
    if (!members_) earlier_ += device_->counters();
    const bool removed = device_->event() == Device::Event::removal;
    if (!device_->reset()) close();
    // Linux waits for us to let go, and a probe now might take the device back.
    next_attempt_ = Clock::now() + look_period;
    if (!removed && !members_) try_to_start();
  }

  bool try_to_start() {
    const auto started = start();
    fault_ = started ? "" : started.error();
    if (!started) close();
    next_attempt_ = Clock::now() + (is_nic() && !started ? rest_after_failed_probe : look_period);
    return started.has_value();
  }

  void add_members() {
    // Each failure shows in the member's status.
    if (members_->probe()) std::ignore = members_->join(*device_);
    set_filter();
    next_attempt_ = Clock::now() + rest_after_failed_probe;
  }

  void close() {
    for (OffloadFinisher& finisher : finishers_) finisher.clear();
    device_.reset();
    if (peer_) peer_->hang_up();
    if (members_) members_->leave();
  }

  /// Runs the step in which the driver would connect to its peer.
  Result<> with_peer(const std::function<Result<>()>& step) {
    if (!TRY(peer_->reach())) return std::unexpected(std::string(no_peer));
    const LentConnection loan = peer_->lend();
    return step();
  }

  Result<> probe() {
    if (const auto obstacle = obstacle_to(string_)) return std::unexpected(*obstacle);
    device_ = TRY(Device::probe(members_ ? members_->bond_string()
                                : peer_  ? peer_->for_driver()
                                         : string_));
    return {};
  }

  Result<> start_device() {
    const int status = rte_eth_dev_start(id_);
    if (status < 0) return device_->refused("start", status);
    return {};
  }

  /// `awaited_` tells a device or peer that may yet come from a mistake in the config.
  Result<> start() {
    // virtio-user does so from its probe on, and memif only as it starts.
    const bool talks_to_peer = peer_ && string_.is("net_virtio_user");
    std::vector<const Device*> members;
    if (members_) {
      TRY(members_->probe());
      members = members_->probed();
      awaited_ = members.empty();
      if (awaited_) return fail("it has no member");
    } else {
      if (peer_) TRY(peer_->listen(options_.socket_group));
      awaited_ = string_.is_pci() || talks_to_peer;
    }
    if (!device_) TRY(talks_to_peer ? with_peer([this] { return probe(); }) : probe());
    id_ = device_->id();
    awaited_ = talks_to_peer;
    queues_ = TRY(configure_device(*device_, members, options_, context_));
    set_rss_gaps(queues_.rss_gaps);
    if (finishes_offloads_ && finishers_.size() < queues_.rx) finishers_.resize(queues_.rx);
    guest_chooses_queues_ = string_.is("net_vhost") && queues_.tx > 1;
    if (const auto path = string_.listening_path();
        path && !peer_ && !options_.socket_group.empty()) {
      TRY(open_socket_to_group(*path, options_.socket_group));
    }

    // The config is good. What fails from here on is the hardware or the peer.
    awaited_ =
        std::ranges::any_of(devices_of(options_), &DeviceString::is_pci) || string_.connects_once();
    if (members_) {
      members_->set_one_by_one(true);
      TRY(members_->join(*device_));
      // From now on the bond has an address of its own, whichever members come and go.
      options_.mac = options_.mac.value_or(device_->mac());
      TRY(set_bond_mac(*device_, *options_.mac));
    }
    TRY(peer_ && !talks_to_peer ? with_peer([this] { return start_device(); }) : start_device());
    if (peer_) peer_->let_go();
    if (members_) {
      members_->set_one_by_one(false);
    } else {
      // vmxnet3 clears by noting an offset, which is wrong once the start has zeroed the
      // hardware's.
      device_->clear_counters();
    }
    mac_ = options_.mac.value_or(device_->mac());
    set_filter();
    running_.store(true, std::memory_order_release);
    return {};
  }

  /// A device's filter holds few addresses, and there may be one for each of 4,000 VLANs. So those
  /// of the interfaces above the TAP are had by promiscuous mode.
  [[nodiscard]] ReceiveFilter wanted_filter() const {
    return {mac_, promiscuous_, tap_.has_value(), groups_};
  }

  void set_filter() {
    filter_ = wanted_filter();
    ReceiveFilter filter = filter_;
    std::vector<const Device*> devices;
    if (members_) devices = members_->probed();
    // With LACP, each member but the first keeps its own address.
    filter.promiscuous |= members_ && speaks_lacp(*device_);
    for (const Device* member : devices) filter.promiscuous |= hides_vlans(*member);
    // A bond passes its settings on only to the members that it has at the time.
    devices.insert(devices.begin(), device_.get());
    needs_groups_ = false;
    for (const Device* device : devices) {
      const FilterOutcome outcome = apply_filter(*device, filter);
      if (!outcome.trouble.empty()) log::error("port {}: {}", options_.name, outcome.trouble);
      needs_groups_ |= outcome.needs_groups && device->string().is_pci();
      filter.mac.reset();
    }
  }

  PortOptions options_;
  EthdevContext context_;
  const DeviceString string_;

  // For the workers. While `running_`, they use the device, and none of this changes.
  std::atomic<bool> running_;
  std::atomic<bool> paused_;
  std::uint16_t id_ = 0;
  Queues queues_;
  Queues promised_;  ///< Those that were dealt out to them.
  TimeoutMutex few_queues_;
  bool guest_chooses_queues_ = false;
  const bool finishes_offloads_ = takes_offloads(string_);
  std::deque<OffloadFinisher> finishers_;  ///< One for each receive queue.

  // The job's.
  std::unique_ptr<PeerSocket> peer_;
  std::unique_ptr<BondMembers> members_;
  std::unique_ptr<Device> device_;
  net::MacAddress mac_;
  std::string fault_;
  bool awaited_ = false;
  Clock::time_point next_attempt_;
  PortCounters earlier_;  ///< Of devices that have gone.
  ReceiveFilter filter_;
  bool needs_groups_ = false;
  std::vector<net::MacAddress> groups_;

  // The control loop's.
  std::optional<TapWatch> tap_;
  bool published_ = false;
  Hands hands_ = Hands::ours;
  bool was_running_ = false;  ///< Before the release began.
  std::string not_regained_;  ///< Why a port that was up could not be acquired.
  Clock::time_point counts_as_up_until_;
  std::optional<unsigned> ifindex_;
  bool gone_ = false;
  std::uint64_t in_use_until_ = 0;  ///< The grace period that began when workers were sent away.
  Clock::time_point next_look_;
  PortCounters counted_;   ///< Before the job began.
  std::future<void> job_;  ///< Last, so that it ends before what it uses.
};

}  // namespace

Result<std::unique_ptr<Port>> open_ethdev_port(const PortOptions& options,
                                               const EthdevContext& context,
                                               const HandedPort* handed) {
  const auto device = TRY(DeviceString::parse(options.device));
  auto port = std::make_unique<EthdevPort>(options, context, device);
  if (handed != nullptr) {
    port->inherit(handed->status);
  } else {
    TRY(port->open());
  }
  return port;
}

}  // namespace fourmap::dataplane
