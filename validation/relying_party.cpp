#include "validation/relying_party.hpp"

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/fetch/fetcher.hpp"
#include "validation/objects/signed_object.hpp"
#include "validation/walk.hpp"

namespace fourmap::validation {

struct RelyingParty::State {
  Options options;
  std::vector<Tal> tals;
  io::Fd cache_lock;
  std::unique_ptr<Store> store;
  std::unique_ptr<Collector> collector;
  Verdicts verdicts;
  std::optional<std::chrono::steady_clock::time_point> swept;

  Result<> open_repository() {
    collector = TRY(collect_from(options.repository, options.limits));
    if (!options.single_run) store = store_in_memory();
    return {};
  }

  Result<> open_cache() {
    if (options.cache.empty()) return fail("there is neither a repository nor a cache");
    if (!options.https_ca_file.empty()) TRY(io::read_file(options.https_ca_file, 16 << 20));
    const Path directory =
        options.cache_alias.empty() ? options.cache_folder() : options.cache_alias;
    if (may_write()) {
      TRY(io::make_directories(directory / "good"));
      cache_lock = TRY(within("the cache", io::lock_directory(directory, io::WhenHeld::fail)));
    }
    store = store_in(directory / "good");
    collector = fetch_into(directory / "fetched",
                           {options.rrdp, options.rsync, options.https_ca_file, options.limits});
    return {};
  }

  /// It looks at every copy, which takes a good part of a run in which little has changed.
  void sweep_store_hourly(net::UnixTime validated_at) {
    const auto now = std::chrono::steady_clock::now();
    if (!store || !may_write() || (swept && now - *swept < std::chrono::hours(1))) return;
    swept = now;
    // Asking what will hold next year must not delete what holds today.
    store->drop_expired(std::min(validated_at, io::clock_time()));
  }

  /// A run that fetches nothing changes nothing, so it can share the cache of a server.
  [[nodiscard]] bool may_write() const { return options.fetches() || !options.repository.empty(); }
};

Result<std::vector<Tal>> RelyingParty::read_tals(const Options& options) {
  constexpr std::size_t most_tals = 1000;
  if (options.tals.empty() || options.tals.size() > most_tals) {
    return fail("there must be from 1 to {} TALs", most_tals);
  }
  std::vector<Tal> tals;
  tals.reserve(options.tals.size());
  for (const Path& path : options.tals) tals.push_back(TRY(Tal::read(path)));
  return tals;
}

Result<RelyingParty> RelyingParty::open(Options options) {
  auto tals = TRY(read_tals(options));
  return open(std::move(options), std::move(tals));
}

Result<RelyingParty> RelyingParty::open(Options options, std::vector<Tal> tals) {
  auto state = std::make_unique<State>();
  options.moa_content_type = TRY(parse_oid(options.moa_content_type));
  state->tals = std::move(tals);
  state->options = std::move(options);
  TRY(state->options.repository.empty() ? state->open_cache() : state->open_repository());
  return RelyingParty(std::move(state));
}

RelyingParty::RelyingParty(std::unique_ptr<State> state) : state_(std::move(state)) {}
RelyingParty::RelyingParty(RelyingParty&&) noexcept = default;
RelyingParty& RelyingParty::operator=(RelyingParty&&) noexcept = default;
RelyingParty::~RelyingParty() = default;

Result<Report> RelyingParty::run(const std::stop_token& stop) {
  Report report = walk(state_->tals, state_->options, *state_->collector, state_->store.get(),
                       state_->verdicts, stop);
  if (stop.stop_requested()) return fail("validation was stopped");
  state_->sweep_store_hourly(report.time);
  return report;
}

bool RelyingParty::repository_changed() const { return state_->collector->changed(); }

}  // namespace fourmap::validation
