#include "control/host/open_questions.hpp"

#include <algorithm>

namespace fourmap::control::host {

std::vector<NeighbourKey> OpenQuestions::add(const std::set<NeighbourKey>& wanted,
                                             const KernelLinks& links) {
  std::erase_if(open_, [&](const NeighbourKey& key) {
    const Neighbour* const known = links.neighbour(key);
    return wanted.contains(key) || (known != nullptr && known->mac) || !links.is_active(key.second);
  });
  std::map<unsigned, std::size_t> by_link;
  for (const NeighbourKey& key : open_) ++by_link[key.second];

  std::vector<NeighbourKey> forgotten;
  while (!open_.empty() && open_.size() + wanted.size() > most) {
    const auto oldest = std::ranges::max_element(
        open_, {}, [&](const NeighbourKey& key) { return by_link[key.second]; });
    --by_link[oldest->second];
    forgotten.push_back(*oldest);
    open_.erase(oldest);
  }
  open_.insert(open_.end(), wanted.begin(), wanted.end());
  return forgotten;
}

}  // namespace fourmap::control::host
