// Which NUMA node each worker runs on, and which workers poll each port.
#include <algorithm>
#include <numeric>
#include <set>

#include "dataplane/api/machine.hpp"
#include "dataplane/machine/sysfs.hpp"

namespace fourmap::dataplane {
namespace {

struct NodeShare {
  int node = -1;
  std::vector<unsigned> cores;
  unsigned ports = 0;
  unsigned workers = 0;
};

/// Deals unpinned workers out to the nodes that have ports, in proportion to those. If the nodes
/// have too few cores for that, the scheduler is left to place them all.
std::vector<WorkerPlace> deal_workers(unsigned workers, std::vector<NodeShare> shares) {
  std::vector<WorkerPlace> places;
  while (places.size() < workers) {
    std::erase_if(shares, [](const NodeShare& each) { return each.workers == each.cores.size(); });
    if (shares.empty()) return std::vector<WorkerPlace>(workers);
    NodeShare& neediest = *std::ranges::min_element(shares, [](const auto& one, const auto& other) {
      return one.workers * other.ports < other.workers * one.ports;
    });
    ++neediest.workers;
    places.push_back({neediest.node, neediest.cores});
  }
  return places;
}

std::vector<unsigned> workers_near(int node, const std::vector<WorkerPlace>& places) {
  std::vector<unsigned> all(places.size());
  std::iota(all.begin(), all.end(), 0U);
  std::vector<unsigned> near = all;
  std::erase_if(near, [&](unsigned worker) { return places[worker].numa_node != node; });
  return node < 0 || near.empty() ? all : near;
}

}  // namespace

bool Placement::has_port(unsigned worker) const {
  return std::ranges::any_of(
      ports, [=](const PortPlace& port) { return std::ranges::count(port.workers, worker) != 0; });
}

Placement Machine::place(const Options& options) const {
  Placement placement;
  std::vector<NodeShare> shares;
  for (const PortOptions& port : options.ports) {
    const int node = node_to_plan(numa_node(port));
    placement.ports.push_back({node});
    if (node < 0) continue;
    auto share = std::ranges::find(shares, node, &NodeShare::node);
    if (share == shares.end()) {
      share = shares.insert(share, {node, usable_cores_});
      std::erase_if(share->cores, [&](unsigned core) { return numa_node(core) != node; });
    }
    ++share->ports;
  }

  for (const unsigned core : options.cores) {
    placement.workers.push_back({node_to_plan(numa_node(core)), {core}});
  }
  if (options.cores.empty()) placement.workers = deal_workers(options.workers, std::move(shares));

  // Ports with one queue go to different workers.
  std::map<std::vector<unsigned>, std::size_t> ports_so_far;
  for (PortPlace& port : placement.ports) {
    port.workers = workers_near(port.numa_node, placement.workers);
    const std::size_t turn = ports_so_far[port.workers]++ % port.workers.size();
    std::ranges::rotate(port.workers, port.workers.begin() + static_cast<std::ptrdiff_t>(turn));
  }
  return placement;
}

std::vector<unsigned> Machine::choose_cores(const Options& options) const {
  if (options.workers > usable_cores_.size() || check_quota(options)) return {};
  std::vector<unsigned> chosen;
  std::set<unsigned> crowded;  // Hyperthreads of a core that has a worker.
  // The lowest core is for the other threads, and it is where Linux does most of its own work.
  const auto merit = [&](unsigned core) {
    return std::tuple(std::ranges::count(chosen, core) == 0, core != usable_cores_.front(),
                      !crowded.contains(core), core);
  };
  for (const WorkerPlace& worker : place(options).workers) {
    chosen.push_back(
        std::ranges::max(worker.cores.empty() ? usable_cores_ : worker.cores, {}, merit));
    const auto folder = sysfs_ / fmt::format("devices/system/cpu/cpu{}/topology", chosen.back());
    for (const unsigned core : sysfs::read_list(folder / "thread_siblings_list"))
      crowded.insert(core);
  }
  return chosen;
}

std::vector<Fault> Machine::check_placement(const Options& options) const {
  const Placement placement = place(options);
  std::vector<Fault> faults;
  for (std::size_t i = 0; i < placement.ports.size(); ++i) {
    const auto& [node, workers] = placement.ports[i];
    if (node < 0 || placement.workers[workers.front()].numa_node == node) continue;
    faults.push_back(
        {fmt::format("port {} is on NUMA node {}, and no worker is", options.ports[i].name, node),
         fmt::format("set dataplane.cores, with a core that `lscpu -e` lists on node {}", node)});
  }
  for (unsigned worker = 0; worker < options.cores.size(); ++worker) {
    if (placement.has_port(worker)) continue;
    faults.push_back({fmt::format("the worker on core {} is idle: no port is on its NUMA node",
                                  options.cores[worker]),
                      "set dataplane.cores to cores that `lscpu -e` lists on the ports' nodes"});
  }
  return faults;
}

}  // namespace fourmap::dataplane
