#include "control/bgp/filter.hpp"

#include <algorithm>
#include <optional>

#include "net/number.hpp"

namespace fourmap::control::bgp {
namespace {

std::string_view take_word(std::string_view& text) {
  text = net::trim(text);
  const std::string_view word = text.substr(0, text.find_first_of(" \t"));
  text.remove_prefix(word.size());
  return word;
}

}  // namespace

Result<FilterEntry> FilterEntry::parse(std::string_view text) {
  const std::string lowered = net::lower_case(net::trim(text));
  if (lowered == "all" || lowered == "none") return FilterEntry{.permit = lowered == "all"};

  std::string_view rest = lowered;
  std::string_view word = take_word(rest);
  const bool permit = word != "deny";
  if (!permit || word == "permit") word = take_word(rest);
  const auto prefix = net::Ipv4Prefix::parse(word);
  if (!prefix) return fail("{}; expected all, none or [deny] PREFIX [ge N] [le N]", prefix.error());

  std::optional<unsigned> shortest;
  std::optional<unsigned> longest;
  while (!(word = take_word(rest)).empty()) {
    auto& bound = word == "ge" ? shortest : longest;
    if ((word != "ge" && word != "le") || bound) {
      return fail("unexpected '{}' after {}; expected [ge N] [le N]", net::printable(word),
                  *prefix);
    }
    bound = net::parse_number<unsigned>(take_word(rest));
    if (!bound || *bound < prefix->length() || *bound > net::Ipv4Address::bits) {
      return fail("'{}' needs a length from {} to 32", word, prefix->length());
    }
  }
  const FilterEntry entry{*prefix, shortest.value_or(prefix->length()),
                          longest.value_or(shortest ? net::Ipv4Address::bits : prefix->length()),
                          permit};
  if (entry.shortest > entry.longest) return fail("'ge' exceeds 'le', so nothing would match");
  return entry;
}

PrefixFilter::PrefixFilter(const std::vector<FilterEntry>& entries) {
  List list{entries};
  for (std::size_t i = 0; i < entries.size(); ++i) list.positions[entries[i].prefix].push_back(i);
  list_ = std::make_shared<const List>(std::move(list));
}

bool PrefixFilter::permits(const net::Ipv4Prefix& prefix) const {
  const std::vector<FilterEntry>& entries = list_->entries;
  std::size_t first = entries.size();
  list_->positions.for_each_covering(prefix, [&](const auto& /*covering*/, const auto& positions) {
    for (const std::size_t i : positions) {
      if (prefix.length() < entries[i].shortest || prefix.length() > entries[i].longest) continue;
      first = std::min(first, i);
    }
  });
  return first < entries.size() && entries[first].permit;
}

bool PrefixFilter::permits_nothing() const {
  return std::ranges::none_of(list_->entries, &FilterEntry::permit);
}

}  // namespace fourmap::control::bgp
