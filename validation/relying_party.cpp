#include "validation/relying_party.hpp"

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/objects/signed_object.hpp"
#include "validation/walk.hpp"

namespace fourmap::validation {

struct RelyingParty::State {
  Options options;
  std::vector<Tal> tals;
  std::unique_ptr<Store> store;
  std::unique_ptr<Collector> collector;
};

Result<RelyingParty> RelyingParty::open(Options options) {
  constexpr std::size_t most_tals = 1000;
  if (options.tals.empty() || options.tals.size() > most_tals) {
    return fail("there must be from 1 to {} TALs", most_tals);
  }
  auto state = std::make_unique<State>();
  options.moa_content_type = TRY(parse_oid(options.moa_content_type));
  for (const Path& path : options.tals) state->tals.push_back(TRY(Tal::read(path)));
  state->collector = TRY(collect_from(options.repository, options.limits));
  if (!options.single_run) state->store = store_in_memory();
  state->options = std::move(options);
  return RelyingParty(std::move(state));
}

RelyingParty::RelyingParty(std::unique_ptr<State> state) : state_(std::move(state)) {}
RelyingParty::RelyingParty(RelyingParty&&) noexcept = default;
RelyingParty& RelyingParty::operator=(RelyingParty&&) noexcept = default;
RelyingParty::~RelyingParty() = default;

Result<Report> RelyingParty::run(const std::stop_token& stop) {
  Store* store = state_->store.get();
  Report report = walk(state_->tals, state_->options, *state_->collector, store, stop);
  if (stop.stop_requested()) return fail("validation was stopped");
  // Asking what will hold next year must not delete what holds today.
  if (store != nullptr) store->drop_expired(std::min(report.time, io::clock_time()));
  return report;
}

bool RelyingParty::repository_changed() const { return state_->collector->changed(); }

}  // namespace fourmap::validation
