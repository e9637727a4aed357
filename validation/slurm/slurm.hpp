// validation/slurm/ reads SLURM files (RFC 8416), with our members for MOAs, which
// docs/slurm.md describes. It keeps no state, and needs nothing else of validation/, so the PE's
// config reader uses it too.
#pragma once

#include <functional>
#include <span>

#include "io/file.hpp"
#include "net/overrides.hpp"

namespace fourmap::validation::slurm {

inline constexpr std::size_t max_file_size = 16 << 20;
/// Filters and assertions, in all files together.
inline constexpr std::size_t max_entries = 100'000;

struct File {
  net::Overrides overrides;
  /// Of its BGPsec entries, which have no other effect than to conflict with another file's.
  std::set<std::uint32_t> bgpsec_asns;
  std::size_t entries = 0;
};

/// Any deviation from the RFC is an error, which names the member.
Result<File> parse(std::string_view text);
Result<std::string> read_text(const Path& path);
/// The union of the files. Section 4: none counts if one is bad, or if two overlap.
Result<net::Overrides> load(
    std::span<const Path> paths,
    const std::function<Result<std::string>(const Path&)>& read = read_text);

}  // namespace fourmap::validation::slurm
