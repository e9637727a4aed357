#include "validation/fetch/fetcher.hpp"

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/fetch/https.hpp"
#include "validation/fetch/rrdp.hpp"
#include "validation/fetch/rsync.hpp"
#include "validation/fetch/scheduler.hpp"

namespace fourmap::validation {
namespace {

using Outcome = FetchScheduler::Outcome;
using Warnings = std::vector<std::string>;

/// A repository that no certificate has named for so long is deleted.
constexpr net::UnixTime unused_for = 7 * io::day;
constexpr std::string_view anchor_file = "anchor.cer";

class Fetcher final : public Collector {
 public:
  Fetcher(const Path& directory, FetchOptions options)
      : directory_(std::filesystem::absolute(directory)),
        options_(std::move(options)),
        scheduler_(options_.limits) {}

  void begin_run() override { scheduler_.begin_run(); }

  void request_anchor(const Tal& tal, OnAnchor answer) override {
    try_anchor(tal, 0, "fetching is switched off", answer);
  }

  void request_point(const PublicationUris& uris, const Requester& requester,
                     OnCopy answer) override {
    const RsyncUri module = uris.repository.module();
    const HttpsUri& notification = uris.notification;
    if (notification.empty() || !options_.rrdp) {
      return try_rsync(module, requester, "fetching is switched off", answer);
    }
    const std::string uri = notification.to_string();
    if (const auto admitted = requester.admit(uri); !admitted) {
      return answer(std::unexpected(admitted.error()));
    }
    const auto fetch = [notification](const Path& directory, const Transfer& transfer,
                                      Warnings& warnings) {
      return update_by_rrdp(notification, directory, transfer, warnings);
    };
    await(uri, "rrdp", requester.lineage, fetch,
          [=, this](Outcome outcome, const std::string& error) {
            if (outcome == Outcome::fetched) return answer(directory_of(uri, "rrdp") + "/files");
            if (outcome == Outcome::late) return answer(fail("{}: {}", uri, error));
            try_rsync(module, requester, fmt::format("{}: {}", uri, error), answer);
          });
  }

  bool deliver(const std::stop_token& stop) override { return scheduler_.deliver(stop); }

  std::vector<Finding> end_run() override {
    if (options_.rrdp || options_.rsync) {
      for (const Path& directory : io::list_directory(directory_)) {
        if (io::modified_time(directory) < io::clock_time() - unused_for) io::discard(directory);
      }
    }
    return scheduler_.end_run();
  }

  [[nodiscard]] bool changed() const override { return scheduler_.has_late_result(); }

 private:
  using Fetch = std::function<Result<>(const Path& directory, const Transfer&, Warnings&)>;

  [[nodiscard]] std::string directory_of(const std::string& uri, std::string_view role) const {
    return fmt::format("{}/{}-{}-{}", directory_.native(), role, host_of(uri).substr(0, 100),
                       to_hex(sha256(as_bytes(uri))).substr(0, 32));
  }

  void await(const std::string& uri, std::string_view role, const Lineage& lineage,
             const Fetch& fetch, FetchScheduler::Then then) {
    const auto work = [=, this](const std::stop_token& stop, Warnings& warnings) -> Result<> {
      if (host_of(uri).ends_with(".invalid")) {
        return fail("this repository is not served; read it from disk with --repository");
      }
      const Path directory = directory_of(uri, role);
      TRY(io::make_directories(directory));
      std::error_code ignored;
      last_write_time(directory, std::filesystem::file_time_type::clock::now(), ignored);
      return fetch(directory, Transfer{options_.limits, options_.https_ca_file, stop}, warnings);
    };
    // A certificate that names a TAL's URI as its notification must not share that fetch.
    scheduler_.await(role == "anchor" ? uri + " (trust anchor)" : uri, lineage, work,
                     std::move(then));
  }

  void try_rsync(const RsyncUri& module, const Requester& requester,
                 const std::string& error_so_far, const OnCopy& answer) {
    if (!options_.rsync) return answer(std::unexpected(error_so_far));
    const std::string uri = module.to_string();
    if (const auto admitted = requester.admit(uri); !admitted) {
      return answer(std::unexpected(admitted.error()));
    }
    const auto fetch = [module](const Path& directory, const Transfer& transfer,
                                Warnings& warnings) {
      return update_by_rsync(module, directory / "files", transfer, warnings);
    };
    await(uri, "rsync", requester.lineage, fetch,
          [=, this](Outcome outcome, const std::string& error) {
            if (outcome == Outcome::fetched) return answer(directory_of(uri, "rsync") + "/files");
            answer(fail("{}: {}", uri, error));
          });
  }

  /// Tries the TAL's URIs from `index` on, until one has a certificate with its key.
  void try_anchor(const Tal& tal, std::size_t index, const std::string& error_so_far,
                  const OnAnchor& answer) {
    const std::vector<std::string> uris = tal.uris();
    if (index == uris.size()) return answer(std::unexpected(error_so_far));
    const std::string& uri = uris[index];
    const bool by_https = index < tal.https_uris.size();
    if (!(by_https ? options_.rrdp : options_.rsync)) {
      return try_anchor(tal, index + 1, error_so_far, answer);
    }
    const Path file =
        Path(directory_of(uri, "anchor")) / (by_https ? anchor_file : RsyncUri::parse(uri)->path());
    const auto fetch = [=](const Path& directory, const Transfer& transfer,
                           Warnings& warnings) -> Result<> {
      io::discard(file);
      if (!by_https) return update_by_rsync(*RsyncUri::parse(uri), directory, transfer, warnings);
      TRY(HttpsClient(transfer).get(*HttpsUri::parse(uri), file, transfer.limits.object_bytes));
      return {};
    };
    await(uri, "anchor", {}, fetch, [=, this, &tal](Outcome outcome, const std::string& error) {
      auto contents = outcome == Outcome::fetched
                          ? tal.match(io::read_file(file, options_.limits.object_bytes))
                          : std::unexpected(error);
      if (contents) return answer(AnchorFile{uri, *std::move(contents)});
      try_anchor(tal, index + 1, contents.error(), answer);
    });
  }

  Path directory_;
  FetchOptions options_;
  FetchScheduler scheduler_;  // Last, so that its fetches end before what they use.
};

}  // namespace

std::unique_ptr<Collector> fetch_into(const Path& directory, const FetchOptions& options) {
  return std::make_unique<Fetcher>(directory, options);
}

}  // namespace fourmap::validation
