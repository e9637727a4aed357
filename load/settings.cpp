#include "load/settings.hpp"

#include <algorithm>
#include <charconv>
#include <ranges>

#include "io/cores.hpp"
#include "io/file.hpp"
#include "net/number.hpp"
#include "net/try.hpp"
#include "validation/sign/block_list.hpp"

namespace fourmap::load {
namespace {

constexpr std::size_t largest_list = 256 << 20;
constexpr unsigned most_addresses = 1 << 26;
constexpr std::size_t most_cores = 64;
/// So that the highest rate does not use up the sequence numbers of a trial.
constexpr double most_seconds = 3600;
constexpr double highest_rate = 300e6;

/// With `k` or `M` behind it, thousands or millions.
Result<double> number(std::string_view option, std::string_view text, double least, double most) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  const std::string_view unit(end, text.end());
  value *= unit == "k" ? 1e3 : unit == "M" ? 1e6 : 1;
  const bool understood = error == std::errc() && (unit.empty() || unit == "k" || unit == "M");
  if (understood && value >= least && value <= most) return value;
  return fail("{}: \"{}\" is not a number from {} to {}", option, net::printable(text), least,
              most);
}

Result<> in_range(std::string_view option, unsigned value, unsigned least, unsigned most) {
  if (value >= least && value <= most) return {};
  return fail("{}: {} is not from {} to {}", option, value, least, most);
}

Result<> power_of_two(std::string_view option, unsigned value, unsigned least, unsigned most) {
  if (!std::has_single_bit(value)) return fail("{}: {} is not a power of two", option, value);
  return in_range(option, value, least, most);
}

std::vector<std::string_view> items(std::span<const std::string> lists) {
  std::vector<std::string_view> all;
  for (const std::string_view list : lists) {
    for (const auto item : std::views::split(list, ',')) {
      all.push_back(net::trim({item.begin(), item.end()}));
    }
  }
  return all;
}

template <class Choice>
Result<Choice> choose(std::string_view option, std::string_view text,
                      std::span<const std::string_view> names) {
  const auto found = std::ranges::find(names, net::lower_case(text));
  if (found != names.end()) return Choice(found - names.begin());
  return fail("{}: \"{}\" is not one of {}", option, net::printable(text), fmt::join(names, ", "));
}

Result<std::vector<Direction>> directions_of(const Arguments& given) {
  std::vector<Direction> directions;
  for (const std::string_view name : items(given.directions)) {
    directions.push_back(TRY(choose<Direction>("--direction", name, direction_names)));
  }
  if (directions.empty()) return fail("--direction is empty");
  return directions;
}

Result<std::vector<FrameSizes>> sizes_of(const Arguments& given) {
  const std::vector<std::string> standard{"64,128,256,512,1024,1280,1518,imix"};
  std::vector<FrameSizes> sizes;
  for (const std::string_view text : items(given.sizes.empty() ? standard : given.sizes)) {
    sizes.push_back(TRY(within("--size", FrameSizes::parse(text))));
  }
  if (sizes.empty()) return fail("--size is empty");
  return sizes;
}

Result<net::Binding> binding(std::string_view text) {
  const std::size_t comma = text.find(',');
  if (comma == std::string_view::npos) {
    return fail("\"{}\" is not BLOCK,MAPPING-PREFIX", net::printable(text));
  }
  return net::Binding{TRY(net::Ipv4Prefix::parse(net::trim(text.substr(0, comma)))),
                      TRY(net::MappingPrefix::parse(net::trim(text.substr(comma + 1))))};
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
  return Settings{
      .pe_customer_mac =
          TRY(within("--pe-customer-mac", net::MacAddress::parse(given.pe_customer_mac))),
      .pe_core_mac = TRY(within("--pe-core-mac", net::MacAddress::parse(given.pe_core_mac))),
      .forwarder = TRY(choose<Forwarder>("--forwarder", given.forwarder, forwarder_names)),
      .directions = TRY(directions_of(given)),
      .sizes = TRY(sizes_of(given)),
      .local = TRY(within("--local", binding(given.local))),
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
}

}  // namespace fourmap::load
