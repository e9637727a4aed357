#include "control/host/boot_hugepages.hpp"

#include <re2/re2.h>

#include <algorithm>
#include <map>
#include <sstream>

namespace fourmap::control::host {

BootHugepages hugepages_at_boot(const HugepageSettings& settings, std::size_t nodes) {
  // By the megabytes of a page, and then by node. Each source replaces what the one before set.
  std::map<std::size_t, std::vector<std::size_t>> pages;
  const auto spread = [&](std::size_t size, std::size_t count) {
    pages[size].assign(nodes, count / nodes);
  };
  const auto set = [&](std::size_t size, std::size_t node, std::size_t count) {
    pages[size].resize(nodes);
    if (node < nodes) pages[size][node] = count;
  };

  const std::size_t default_size =
      RE2::PartialMatch(settings.command_line, "default_hugepagesz=1[Gg]") ? 1024 : 2;
  std::size_t size = default_size, node = 0, count = 0;
  std::istringstream words(settings.command_line);
  for (std::string word; words >> word;) {
    if (word.starts_with("hugepagesz=")) size = RE2::PartialMatch(word, "=1[Gg]") ? 1024 : 2;
    if (!word.starts_with("hugepages=")) continue;
    if (RE2::FullMatch(word, R"(hugepages=(\d+))", &count)) spread(size, count);
    for (re2::StringPiece rest(word);
         RE2::FindAndConsume(&rest, R"((\d+):(\d+))", &node, &count);) {
      set(size, node, count);
    }
  }

  const RE2 sysctl(R"((?m)^[ \t-]*vm[./]nr_hugepages *= *(\d+))");
  for (re2::StringPiece rest(settings.sysctls); RE2::FindAndConsume(&rest, sysctl, &count);) {
    spread(default_size, count);
  }

  BootHugepages reserved{std::vector<std::size_t>(nodes)};
  // The file is a shell script, so the last assignment counts.
  std::map<std::string, std::string> assigned;
  const RE2 assignment(R"((?m)^[ \t]*NR_(2M|1G)_PAGES=["']?([\d ]*))");
  std::string key, value;
  for (re2::StringPiece rest(settings.dpdk_conf);
       RE2::FindAndConsume(&rest, assignment, &key, &value);) {
    assigned[key] = value;
  }
  for (const auto& [name, list] : assigned) {
    std::vector<std::size_t> counts;
    for (std::istringstream numbers(list); numbers >> count;) counts.push_back(count);
    size = name == "1G" ? 1024 : 2;
    for (node = 0; node < counts.size(); ++node) {
      if (counts[node] == 0) continue;  // It leaves what is there.
      counts.size() == 1 ? spread(size, counts[node]) : set(size, node, counts[node]);
      reserved.by_dpdk_service = true;
    }
  }

  for (const auto& [megabytes, by_node] : pages) {
    for (node = 0; node < nodes; ++node) {
      reserved.megabytes[node] = std::max(reserved.megabytes[node], megabytes * by_node[node]);
    }
  }
  return reserved;
}

}  // namespace fourmap::control::host
