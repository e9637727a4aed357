#include "validation/walk.hpp"

#include <set>

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/common/task_pool.hpp"
#include "validation/point_choice.hpp"

namespace fourmap::validation {
namespace {

constexpr std::size_t files_per_task = 64;

PointKey key_of(const Authority& authority) { return {authority.ca->identity, authority.anchor}; }

Lineage lineage_of(const Authority& authority) {
  Lineage lineage(authority.depth + 1);
  for (const Authority* at = &authority; at != nullptr; at = at->parent.get()) {
    lineage[at->depth] = net::load_raw<std::uint64_t>(at->ca->identity.data());
  }
  return lineage;
}

/// The objects of one publication point, while several tasks validate them.
struct Examination {
  PointChoice choice;
  VerdictPtr earlier;
  std::mutex mutex;
  ObjectResults results;
  std::size_t tasks_left = 0;

  /// The child that the same file gave in the earlier verdict, or null.
  [[nodiscard]] std::shared_ptr<const CertifiedCa> known(const Manifest::Entry& file) const {
    if (!earlier) return nullptr;
    const auto name_of = [](const auto& ca) {
      return std::string_view(ca->uri).substr(ca->uri.rfind('/') + 1);
    };
    const auto& children = earlier->objects.children;
    const auto found = std::ranges::lower_bound(children, std::string_view(file.name), {}, name_of);
    const bool same =
        found != children.end() && name_of(*found) == file.name && (*found)->file_hash == file.hash;
    return same ? *found : nullptr;
  }
};

class Walk {
 public:
  Walk(const Options& options, Collector& collector, Store* store, Verdicts& verdicts,
       std::stop_token stop)
      : options_(options),
        collector_(collector),
        store_(store),
        stop_(std::move(stop)),
        verdicts_(verdicts),
        earlier_(std::exchange(verdicts, {})),
        pool_(options.threads) {}

  Report run(const std::vector<Tal>& tals) {
    report_.time = now();
    verdicts_.reserve(earlier_.size());
    visited_.reserve(earlier_.size());
    for (const Tal& tal : tals) report_.anchors.push_back({tal.name, ""});
    for (std::uint16_t index = 0; const Tal& tal : tals) {
      collector_.request_anchor(tal, [this, &tal, index](Result<Collector::AnchorFile> file) {
        enter_anchor(tal, index, std::move(file));
      });
      ++index;
    }
    do pool_.wait();
    while (collector_.deliver(stop_));
    std::ranges::move(collector_.end_run(), std::back_inserter(report_.warnings));
    finish(report_, now());
    return std::move(report_);
  }

 private:
  [[nodiscard]] net::UnixTime now() const { return options_.at.value_or(io::clock_time()); }

  void enter_anchor(const Tal& tal, std::uint16_t index, Result<Collector::AnchorFile> file) {
    const Digest key = sha256(tal.key.info());
    const std::string uri = file ? file->uri : tal.uris().front();
    auto anchor =
        file ? accept_anchor(file->contents, uri, tal.key, now()) : std::unexpected(file.error());
    const auto stored = store_ != nullptr ? store_->load(key) : std::nullopt;
    if (anchor) {
      const Bundle fresh{{uri, file->contents}};
      if (store_ != nullptr && (fresh != stored || store_->is_unsaved(key))) {
        const auto saved = store_->save(key, fresh, anchor->certificate().not_after);
        if (!saved) warn_of_no_copy(uri, saved.error());
      }
    } else if (stored && !stored->empty()) {
      auto last = accept_anchor(stored->begin()->second, stored->begin()->first, tal.key, now());
      if (last) {
        warn_of_fallback(uri, anchor.error(), *last->chain);
        anchor = std::move(last);
      }
    }
    if (file || anchor) {
      const std::lock_guard lock(mutex_);
      report_.anchors.at(index).found = true;
    }
    if (!anchor) return reject(uri, anchor.error(), index);
    anchor->anchor = index;
    open_accounts(*anchor, options_.limits);
    enter(*std::move(anchor));
  }

  void enter(Authority valid) {
    const auto authority = std::make_shared<const Authority>(std::move(valid));
    if (!mark_visited(*authority)) return;
    const Collector::Requester requester{
        lineage_of(*authority),
        [this, authority](const std::string& uri) { return admit(*authority, uri); }};
    collector_.request_point(authority->certificate().publication, requester,
                             [this, authority](const Result<std::string>& root) {
                               pool_.add([this, authority, root] { visit(authority, root); });
                             });
  }

  /// CAs that each certify the next one twice would double the work at every level. Another
  /// path to a known CA matters only if it lasts longer.
  bool mark_visited(const Authority& authority) {
    const std::lock_guard lock(mutex_);
    const auto [known, added] = visited_.try_emplace(key_of(authority), authority.chain->expires);
    if (!added && known->second >= authority.chain->expires) return false;
    known->second = authority.chain->expires;
    ++progress_.points_found;
    return true;
  }

  /// Only the first CA that names a repository is charged for it.
  Result<> admit(const Authority& authority, const std::string& uri) {
    const std::lock_guard lock(mutex_);
    std::set<std::string>& known = repositories_[authority.anchor];
    if (known.contains(uri)) return {};
    TRY(within(uri, charge_repository(authority)));
    known.insert(uri);
    return {};
  }

  void visit(const AuthorityPtr& authority, const Result<std::string>& root) {
    if (stop_.stop_requested()) return;
    const auto found = earlier_.find(key_of(*authority));
    const VerdictPtr earlier = found != earlier_.end() ? found->second : nullptr;
    auto choice = choose_point(authority, root, earlier, store_, options_);
    if (!choice) {
      reject(authority->certificate().publication.manifest.to_string(), choice.error(),
             authority->parent ? std::nullopt : std::optional(authority->anchor));
      const std::lock_guard lock(mutex_);
      return count_point();
    }
    if (choice->verdict) return apply(authority, choice->verdict, *choice);

    const std::size_t files = choice->point->manifest.files.size();
    const auto examination = std::make_shared<Examination>();
    examination->choice = *std::move(choice);
    examination->earlier = earlier;
    examination->tasks_left = (files + files_per_task - 1) / files_per_task;
    for (std::size_t first = files_per_task; first < files; first += files_per_task) {
      pool_.add([this, examination, first] { examine(*examination, first); });
    }
    examine(*examination, 0);
  }

  void examine(Examination& examination, std::size_t first) {
    if (stop_.stop_requested()) return;
    const PublicationPoint& point = *examination.choice.point;
    const auto rest = std::span(point.manifest.files).subspan(first);
    ObjectResults part;
    for (const Manifest::Entry& file : rest.first(std::min(rest.size(), files_per_task))) {
      part.add(file.name, point.files.at(file.name), point.issuer, options_, point.validated_at,
               examination.known(file));
    }
    {
      const std::lock_guard lock(examination.mutex);
      examination.results.add(std::move(part));
      if (--examination.tasks_left > 0) return;
    }
    conclude(examination);
  }

  void conclude(Examination& examination) {
    PointChoice& choice = examination.choice;
    PublicationPoint& point = *choice.point;
    point.files.clear();
    ObjectResults& results = examination.results;
    results.entries += choice.entries;
    std::ranges::sort(results.children, {}, &CertifiedCa::uri);
    apply(point.issuer.authority,
          std::make_shared<PointVerdict>(PointVerdict{std::move(choice.source), point.manifest_link,
                                                      point.crl_link, point.validated_at,
                                                      std::move(results)}),
          choice);
  }

  /// Adds a verdict to the report, and goes on to the children.
  void apply(const AuthorityPtr& authority, const VerdictPtr& verdict, const PointChoice& choice) {
    const auto chain = verdict->below(authority->chain);
    if (!choice.fault.empty()) warn_of_fallback(verdict->manifest.uri, choice.fault, *chain);
    if (!choice.not_stored.empty()) warn_of_no_copy(verdict->manifest.uri, choice.not_stored);
    {
      const std::lock_guard lock(mutex_);
      merge(report_, verdict->objects.report, *chain);
      count_point();
      if (!options_.single_run && !verdict->objects.met_quota && choice.not_stored.empty()) {
        verdicts_[key_of(*authority)] = verdict;
      }
    }
    std::vector<Authority> children;
    children.reserve(verdict->objects.children.size());
    for (const auto& ca : verdict->objects.children) {
      auto child =
          authority->depth < options_.limits.depth
              ? descend(authority, chain, ca)
              : fail("it is past the limit of {} CAs below a trust anchor", options_.limits.depth);
      child ? children.push_back(*std::move(child)) : reject(ca->uri, child.error(), std::nullopt);
    }
    open_accounts(children, options_.limits);
    for (Authority& child : children) enter(std::move(child));
  }

  void warn(const std::string& uri, const std::string& reason) {
    const std::lock_guard lock(mutex_);
    report_.warnings.push_back({uri, reason});
  }

  void warn_of_no_copy(const std::string& uri, const std::string& cause) {
    warn(uri, "no copy was kept: " + cause);
  }

  void warn_of_fallback(const std::string& uri, const std::string& cause, const Chain& chain) {
    warn(uri, fmt::format("{}; the last good copy serves until {}", cause,
                          io::format_time(chain.expires)));
  }

  void reject(const std::string& uri, const std::string& reason,
              std::optional<std::uint16_t> failed_anchor) {
    const std::lock_guard lock(mutex_);
    report_.rejected.push_back({uri, reason});
    if (failed_anchor) report_.anchors.at(*failed_anchor).error = uri + ": " + reason;
  }

  /// The caller holds the lock.
  void count_point() {
    ++progress_.points_done;
    progress_.objects = ++report_.objects;  // Its manifest.
    if (options_.progress) options_.progress(progress_);
  }

  const Options& options_;
  Collector& collector_;
  Store* store_;
  const std::stop_token stop_;
  Verdicts& verdicts_;
  const Verdicts earlier_;

  std::mutex mutex_;
  Report report_;
  Progress progress_;
  absl::flat_hash_map<PointKey, net::UnixTime> visited_;
  std::map<std::uint16_t, std::set<std::string>> repositories_;  ///< By trust anchor.
  TaskPool pool_;  // Last, so that its threads end before what they use.
};

}  // namespace

Report walk(const std::vector<Tal>& tals, const Options& options, Collector& collector,
            Store* store, Verdicts& verdicts, const std::stop_token& stop) {
  collector.begin_run();
  return Walk(options, collector, store, verdicts, stop).run(tals);
}

}  // namespace fourmap::validation
