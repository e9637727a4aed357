// The files of one RRDP repository on disk, and how a <publish> or <withdraw> changes them.
#pragma once

#include "validation/fetch/transfer.hpp"
#include "validation/rrdp/document.hpp"

namespace fourmap::validation {

/// One server publishes for many CAs, so an object that cannot be read or stored is skipped, and
/// the rest go on. An empty file takes its place: no manifest lists that hash, and a later delta
/// may replace or withdraw it without a snapshot.
class RrdpTree {
 public:
  /// Without `usage`, it is counted from the files.
  RrdpTree(Path root, const Limits& limits, std::optional<Usage> usage = {});

  /// Fails if a delta does not fit the files, a limit on the repository is passed, or the disk
  /// fails.
  Result<> apply(const rrdp::Change& change, rrdp::Kind kind);
  /// On the objects that were skipped: the first few by name, and the rest by number.
  [[nodiscard]] std::vector<std::string> warnings() const;
  [[nodiscard]] const Usage& usage() const { return usage_; }

 private:
  bool store_if_plain(const rrdp::Change& change, const Path& file);
  Result<> store(const rrdp::Change& change, const Path& file);
  void remove(const Path& file);
  void warn(std::string_view uri, std::string_view reason);

  Path root_;
  const Limits& limits_;
  Usage usage_;
  std::vector<std::string> warnings_;
  std::size_t skipped_ = 0;
};

}  // namespace fourmap::validation
