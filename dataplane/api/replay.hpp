// Runs a capture through the real worker loop, with no root, hugepages or ports.
#pragma once

#include <filesystem>
#include <functional>

#include "dataplane/api/batch.hpp"
#include "dataplane/api/tap.hpp"

namespace fourmap::dataplane {

/// Starts DPDK, lets `load` commit the settings and rules, forwards each packet of `input` (pcap or
/// pcapng), and writes all that the PE would send to `output` (pcap; may be empty). Routes and
/// neighbours are supplied here. `watch`, if given, sees every packet in turn.
Result<Counters> replay(const std::filesystem::path& input, const std::filesystem::path& output,
                        const std::function<Result<>(TableWriter&)>& load,
                        const std::function<void(const Observation&)>& watch = {});

}  // namespace fourmap::dataplane
