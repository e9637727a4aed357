#include "apps/rpki/local_overrides.hpp"

#include <algorithm>

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/slurm/slurm.hpp"

namespace fourmap::rpki {
namespace {

/// Counted from the start of the day, so that an assertion makes one delta a day.
constexpr net::UnixTime assertion_days = 31;

/// Keeps `all` sorted, with each key once, at its later expiry.
template <class T, class Key>
void add_asserted(std::vector<T>& all, std::vector<T> asserted, Key T::* key) {
  if (asserted.empty()) return;
  const auto order = [key](const T& one, const T& other) {
    return one.*key != other.*key ? one.*key < other.*key : one.expires > other.expires;
  };
  std::ranges::sort(asserted, order);
  const auto middle = all.insert(all.end(), asserted.begin(), asserted.end());
  std::inplace_merge(all.begin(), middle, all.end(), order);
  all.erase(std::ranges::unique(all, {}, key).begin(), all.end());
}

}  // namespace

void LocalOverrides::declare(Command& command) {
  command.option("--slurm", files_, "Local filters and assertions (RFC 8416); may be repeated")
      .value_name("FILE");
}

Result<bool> LocalOverrides::reload() {
  net::Overrides read = TRY(within("--slurm", validation::slurm::load(files())));
  return std::exchange(overrides_, std::move(read)) != overrides_;
}

std::string LocalOverrides::summary() const {
  return fmt::format("SLURM overrides MOAs by {} filters and {} assertions, and ROAs by {} and {}",
                     overrides_.moa_filters.size(), overrides_.moa_assertions.size(),
                     overrides_.roa_filters.size(), overrides_.roa_assertions.size());
}

void LocalOverrides::apply(validation::Report& report,
                           std::optional<net::Ipv4Prefix> explained) const {
  if (!given()) return;
  const net::FilterIndex filters(overrides_.moa_filters, overrides_.roa_filters);
  std::erase_if(report.authorisations, [&](auto& each) { return filters.hides(each.binding); });
  std::erase_if(report.roas, [&](auto& each) { return filters.hides(each.roa); });
  std::erase_if(report.evidence,
                [&](auto& each) { return filters.hides(each.authorisation.binding); });

  const net::UnixTime expires = (report.time / io::day + assertion_days) * io::day;
  std::vector<net::Authorisation> bindings;
  for (const net::Binding& binding : overrides_.moa_assertions) {
    bindings.push_back({binding, expires});
    if (!explained || !binding.block.covers(*explained)) continue;
    report.evidence.push_back({bindings.back(), {{"slurm", expires}}});
  }
  std::vector<validation::ValidRoa> roas;
  roas.reserve(overrides_.roa_assertions.size());
  for (const net::Roa& roa : overrides_.roa_assertions) roas.push_back({roa, no_anchor, expires});
  add_asserted(report.authorisations, std::move(bindings), &net::Authorisation::binding);
  add_asserted(report.roas, std::move(roas), &validation::ValidRoa::roa);
}

}  // namespace fourmap::rpki
