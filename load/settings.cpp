#include "load/settings.hpp"

#include "io/cores.hpp"
#include "io/file.hpp"
#include "load/option_values.hpp"
#include "net/number.hpp"
#include "net/try.hpp"
#include "validation/sign/block_list.hpp"

namespace fourmap::load {
namespace {

using namespace option;

constexpr std::size_t largest_list = 256 << 20;
constexpr unsigned most_addresses = 1 << 26;
constexpr std::size_t most_cores = 64;
/// So that the highest rate does not use up the sequence numbers of a trial.
constexpr double most_seconds = 3600;
constexpr double highest_rate = 300e6;

Result<Directions> joined_directions(std::string_view text) {
  if (net::lower_case(text) == "both") return Directions{Direction::to_core, Direction::from_core};
  Directions joined;
  for (const auto name : std::views::split(text, '+')) {
    joined.push_back(TRY(
        choose<Direction>("--direction", net::trim({name.begin(), name.end()}), direction_names)));
  }
  std::ranges::partition(joined, towards_core);
  const bool opposite = joined.size() == 2 && towards_core(joined[0]) && !towards_core(joined[1]);
  if (joined.size() == 1 || opposite) return joined;
  return fail("--direction: \"{}\" is not one direction, or one towards the core and one from it",
              net::printable(text));
}

Result<std::vector<Directions>> directions_of(const Arguments& given) {
  std::vector<Directions> directions;
  for (const std::string_view text : items(given.directions)) {
    directions.push_back(TRY(joined_directions(text)));
  }
  if (directions.empty()) return fail("--direction is empty");
  return directions;
}

Result<std::vector<FrameSizes>> sizes_of(const Arguments& given) {
  const std::vector<std::string> standard{given.test == Test::outage ? "64"
                                          : given.workload.empty()
                                              ? "64,128,256,512,1024,1280,1518,imix"
                                              : "64,imix"};
  std::vector<FrameSizes> sizes;
  for (const std::string_view text : items(given.sizes.empty() ? standard : given.sizes)) {
    sizes.push_back(TRY(within("--size", FrameSizes::parse(text))));
  }
  if (sizes.empty()) return fail("--size is empty");
  return sizes;
}

Result<std::vector<net::Binding>> remote_of(const Arguments& given) {
  std::vector<net::Binding> all;
  if (!given.remote_file.empty()) {
    const std::string text = TRY(io::read_text(given.remote_file, largest_list));
    all = TRY(within(io::shown(given.remote_file), validation::parse_block_list(text, {})));
  }
  for (const auto& text : given.remote) all.push_back(TRY(within("--remote", binding(text))));
  if (all.empty()) all.push_back(*binding("198.19.0.0/16,2001:2:0:2::/64"));
  return all;
}

Result<std::vector<unsigned>> cores_of(const Arguments& given) {
  const std::vector<unsigned> usable = io::usable_cores();
  std::vector<unsigned> cores;
  for (const std::string_view text : items({&given.cores, 1})) {
    const unsigned core = net::parse_number<unsigned>(text).value_or(usable.back() + 1);
    if (!std::ranges::binary_search(usable, core)) {
      return fail("--cores: \"{}\" is not a core that this process may use", net::printable(text));
    }
    if (std::ranges::count(cores, core) > 0) return fail("--cores: {} is there twice", core);
    cores.push_back(core);
  }
  if (cores.size() > most_cores) return fail("--cores: there may be {}", most_cores);
  return cores;
}

Result<> check_outage(const Arguments& given, const Settings& settings) {
  if (*settings.rate * settings.search.seconds > ArrivalMap::most_frames) {
    return fail("--rate and --seconds: an outage trial may have {} frames in each direction",
                ArrivalMap::most_frames);
  }
  if (given.customer.contains("zero-copy=yes") || given.core.contains("zero-copy=yes")) {
    return fail(
        "a memif port with zero-copy=yes cannot connect again in an outage; leave that out");
  }
  return {};
}

}  // namespace

Result<Settings> Settings::parse(const Arguments& given) {
  TRY(in_range("--hops", given.hops, 1, 63));
  TRY(in_range("--window", given.window, 1, 1 << 20));
  TRY(in_range("--train", given.train, 0, 1 << 16));
  if (given.train > 0 && given.cores.contains(',')) return fail("--train runs on one core");
  TRY(in_range("--repetitions", given.repetitions, 1, 10'000));
  TRY(in_range("--queues", given.queues, 0, 128));
  TRY(power_of_two("--addresses", given.addresses, 1, most_addresses));
  TRY(power_of_two("--descriptors", given.descriptors, 64, 32768));
  std::optional<double> rate;
  if (!given.rate.empty()) rate = TRY(number("--rate", given.rate, 1, highest_rate));
  std::optional<Workload> workload;
  if (!given.workload.empty())
    workload = TRY(choose<Workload>("--workload", given.workload, workload_names));
  Settings settings{
      .pe_customer_mac =
          TRY(within("--pe-customer-mac", net::MacAddress::parse(given.pe_customer_mac))),
      .pe_core_mac = TRY(within("--pe-core-mac", net::MacAddress::parse(given.pe_core_mac))),
      .forwarder = TRY(choose<Forwarder>("--forwarder", given.forwarder, forwarder_names)),
      .directions = TRY(directions_of(given)),
      .sizes = TRY(sizes_of(given)),
      .workload = workload,
      .layout = TRY(layout_of(given)),
      .remote = TRY(remote_of(given)),
      .rate = rate,
      .search = {.search_seconds =
                     TRY(number("--search-seconds", given.search_seconds, 0.01, most_seconds)),
                 .seconds = TRY(number("--seconds", given.seconds, 0.01, most_seconds)),
                 .resolution_percent =
                     TRY(number("--resolution-percent", given.resolution_percent, 0.01, 50)),
                 .allowed_loss_percent =
                     TRY(number("--allowed-loss-percent", given.allowed_loss_percent, 0, 50))},
      .wait_seconds = TRY(number("--wait-seconds", given.wait_seconds, 0.01, most_seconds)),
      .rest_seconds = TRY(number("--rest-seconds", given.rest_seconds, 0, most_seconds)),
      .cores = TRY(cores_of(given))};
  if (given.test == Test::outage) TRY(check_outage(given, settings));
  return settings;
}

}  // namespace fourmap::load
