#include "control/host/far_veth_end.hpp"

#include <fcntl.h>
#include <linux/net_namespace.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <sched.h>

#include <thread>

#include "dataplane/api/interface.hpp"
#include "io/fd.hpp"
#include "io/file.hpp"

namespace fourmap::control::host {
namespace {

bool has_netns_id(Netlink& netlink, const io::Fd& netns, std::int32_t id) {
  using PaddedFamily = std::uint32_t;  // An rtgenmsg, which has one byte.
  Request question(RTM_GETNSID, NLM_F_ACK, PaddedFamily{});
  question.put(NETNSA_FD, static_cast<std::uint32_t>(netns.get()));
  bool same = false;
  netlink.dump(question, [&](const nlmsghdr& answer) {
    same = split<PaddedFamily>(answer).second.number<std::int32_t>(NETNSA_NSID, -1) == id;
  });
  return same;
}

}  // namespace

std::optional<FarVethEnd> find_far_veth_end(Netlink& netlink, std::int32_t netns_id,
                                            unsigned peer_index) {
  std::optional<FarVethEnd> found;
  for (const auto& path : io::list_directory("/run/netns")) {
    const io::Fd netns(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!netns || !has_netns_id(netlink, netns, netns_id)) continue;
    // A namespace belongs to a thread, so the caller stays where it is.
    std::thread([&] {
      std::array<char, IFNAMSIZ> name{};
      if (setns(netns.get(), CLONE_NEWNET) != 0) return;
      if (if_indextoname(peer_index, name.data()) == nullptr) return;
      found = {path.filename().string(), name.data(), dataplane::offloads(name.data()).at("tx")};
    }).join();
    break;
  }
  return found;
}

}  // namespace fourmap::control::host
