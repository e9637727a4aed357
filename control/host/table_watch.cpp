#include "control/host/table_watch.hpp"

#include <algorithm>

namespace fourmap::control::host {
namespace {

constexpr int watched_routes_in_a_step = 1024;

}  // namespace

TableWatch::TableWatch(const KernelRoutes& routes, const std::vector<std::uint32_t>& tables,
                       RouteCallback callback, std::function<void()> all_told)
    : routes_(routes), callback_(std::move(callback)), all_told_(std::move(all_told)) {
  for (const std::uint32_t table : tables) tables_[table];
}

void TableWatch::note(const RouteChanges& changes) {
  for (const auto& [number, prefix] : changes.routes) {
    const auto table = tables_.find(number);
    if (table == tables_.end() || prefix.ipv4() == nullptr) continue;
    table->second.marked.insert(*prefix.ipv4());
  }
}

void TableWatch::start() {
  started_ = true;
  for (auto& [number, table] : tables_) table.walking = true;
}

void TableWatch::tell(std::uint32_t table, const net::Ipv4Prefix& prefix) const {
  const RouteList* const list = routes_.routes(table).find(prefix);
  callback_(table, prefix, list != nullptr && std::ranges::any_of(*list, [&](const Route& route) {
                             const Target& target = routes_.target(route.target);
                             return target.object != 0 || !target.gateways.empty();
                           }));
}

bool TableWatch::step() {
  int left = watched_routes_in_a_step;
  for (auto& [number, table] : tables_) {
    for (; left > 0 && !table.marked.empty(); --left) {
      const net::Ipv4Prefix prefix = *table.marked.next();
      table.marked.erase(prefix);
      tell(number, prefix);
    }
    for (; left > 0 && table.walking; --left) {
      table.at = routes_.routes(number).ipv4.next(table.at);
      table.walking = table.at.has_value();
      if (table.at) tell(number, *table.at);
    }
  }
  if (left > 0 && started_ && all_told_) std::exchange(all_told_, nullptr)();
  return left == 0;
}

}  // namespace fourmap::control::host
