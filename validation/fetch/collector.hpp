// validation/fetch/ brings repositories to the local disk: by RRDP or rsync (fetcher.hpp), or from
// a copy that another program keeps. Nothing that it delivers is trusted before it is validated.
//
// It owns the cache's `fetched/` directory, the HTTPS connections and the rsync processes.
//
// Fetches run on the pool of a `FetchScheduler`, and may outlast the run that asked for them. A
// request is answered on the thread that makes it, or on the one that calls `deliver`.
#pragma once

#include <functional>
#include <stop_token>

#include "validation/common/finding.hpp"
#include "validation/common/limits.hpp"
#include "validation/fetch/fair_turns.hpp"
#include "validation/objects/certificate.hpp"
#include "validation/objects/tal.hpp"

namespace fourmap::validation {

/// Requests may come from any thread. Each is answered at once, or else by `deliver`.
class Collector {
 public:
  /// Takes a directory in which HOST/PATH is rsync://HOST/PATH.
  using OnCopy = std::function<void(Result<std::string>)>;
  /// The CA for which a publication point is wanted.
  struct Requester {
    Lineage lineage;
    /// Asked before each repository is used.
    std::function<Result<>(const std::string& uri)> admit;
  };
  struct AnchorFile {
    std::string uri;
    net::Bytes contents;
  };
  using OnAnchor = std::function<void(Result<AnchorFile>)>;

  virtual ~Collector() = default;

  virtual void begin_run() = 0;
  virtual void request_anchor(const Tal& tal, OnAnchor answer) = 0;
  virtual void request_point(const PublicationUris& uris, const Requester& requester,
                             OnCopy answer) = 0;
  /// Waits until it can answer a request, and does. False if none is open, or on `stop`.
  virtual bool deliver(const std::stop_token& stop) = 0;
  /// Drops the open requests, and returns the warnings of this run.
  virtual std::vector<Finding> end_run() = 0;

  [[nodiscard]] virtual bool changed() const = 0;
};

/// Reads `directory`, and writes nothing.
Result<std::unique_ptr<Collector>> collect_from(const Path& directory, const Limits& limits);

}  // namespace fourmap::validation
