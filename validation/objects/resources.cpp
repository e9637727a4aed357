#include "validation/objects/resources.hpp"

#include <algorithm>

#include "net/number.hpp"
#include "net/try.hpp"

namespace fourmap::validation {
namespace {

Range::Number number_of(net::ByteView octets) {
  Range::Number number = 0;
  for (const auto octet : octets) number = number << 8 | octet;
  return number;
}

template <class Address>
Range range_of(Family family, const net::Prefix<Address>& prefix) {
  const unsigned host_bits = Address::bits - prefix.length();
  const Range::Number hosts = host_bits == 0 ? 0 : ~Range::Number{0} >> (128 - host_bits);
  const Range::Number first = number_of(prefix.address().to_bytes());
  return {family, first, first | hosts};
}

template <class Address>
std::string address_range_text(const Range& range) {
  const auto first = Address::from_bytes(range.octets(range.first));
  for (unsigned length = 0; length <= Address::bits; ++length) {
    const auto prefix = net::Prefix<Address>::containing(first, length);
    if (range_of(range.family, prefix) == range) return prefix.to_string();
  }
  return fmt::format("{}-{}", first, Address::from_bytes(range.octets(range.last)));
}

Result<Range> parse_single(std::string_view text) {
  if (text.find_first_of(".:") != std::string_view::npos) {
    return Range::of(TRY(net::IpPrefix::parse(text)));
  }
  const auto asn = parse_asn(text);
  if (!asn) return fail("'{}' is no prefix, address range or AS number", net::printable(text));
  return Range{Family::as, *asn, *asn};
}

}  // namespace

Result<std::uint32_t> parse_asn(std::string_view text) {
  std::string_view digits = net::trim(text);
  if (net::lower_case(digits.substr(0, 2)) == "as") digits.remove_prefix(2);
  if (const auto asn = net::parse_number<std::uint32_t>(digits)) return *asn;
  return fail("'{}' is not an AS number from 0 to 4294967295", net::printable(text));
}

Range Range::of(const net::IpPrefix& prefix) {
  return prefix.ipv4() != nullptr ? range_of(Family::ipv4, *prefix.ipv4())
                                  : range_of(Family::ipv6, *prefix.ipv6());
}

Range Range::of(Family family, net::ByteView first, net::ByteView last) {
  return {family, number_of(first), number_of(last)};
}

Result<Range> Range::parse(std::string_view text) {
  const std::size_t hyphen = text.find('-');
  Range range = TRY(parse_single(text.substr(0, hyphen)));
  if (hyphen == std::string_view::npos) return range;
  const Range end = TRY(parse_single(text.substr(hyphen + 1)));
  if (end.family != range.family || end.first < range.first) {
    return fail("'{}' must run from low to high within one family", net::printable(text));
  }
  range.last = end.last;
  return range;
}

net::Bytes Range::octets(Number address) const {
  net::Bytes out(family == Family::ipv6 ? 16 : 4);
  for (auto octet = out.rbegin(); octet != out.rend(); ++octet, address >>= 8) {
    *octet = static_cast<std::uint8_t>(address);
  }
  return out;
}

std::string Range::to_string() const {
  if (family == Family::ipv4) return address_range_text<net::Ipv4Address>(*this);
  if (family == Family::ipv6) return address_range_text<net::Ipv6Address>(*this);
  return first == last ? fmt::format("AS{}", first) : fmt::format("AS{}-AS{}", first, last);
}

Resources::Resources(std::vector<Range> ranges) {
  std::ranges::sort(ranges);
  for (const Range& range : ranges) {
    Range* previous = ranges_.empty() ? nullptr : &ranges_.back();
    if (previous != nullptr && previous->family == range.family &&
        (range.first <= previous->last || range.first - 1 == previous->last)) {
      previous->last = std::max(previous->last, range.last);
    } else {
      ranges_.push_back(range);
    }
  }
}

Resources Resources::all_inherited() {
  Resources resources;
  resources.inherited_.fill(true);
  return resources;
}

bool Resources::mentions(Family family) const {
  return inherits(family) || std::ranges::binary_search(ranges_, family, {}, &Range::family);
}

bool Resources::contains(const Range& range) const {
  const auto after =
      std::ranges::upper_bound(ranges_, Range{range.family, range.first, ~Range::Number{0}});
  return after != ranges_.begin() && after[-1].family == range.family &&
         after[-1].last >= range.last;
}

std::optional<Range> Resources::first_outside(const Resources& holder) const {
  for (const Range& range : ranges_) {
    if (!holder.contains(range)) return range;
  }
  return std::nullopt;
}

Resources Resources::resolved(const Resources& issuer) const {
  if (!inherits_any()) return *this;
  std::vector<Range> all = ranges_;
  std::ranges::copy_if(issuer.ranges_, std::back_inserter(all),
                       [this](const Range& range) { return inherits(range.family); });
  return Resources(std::move(all));
}

std::vector<std::string> Resources::to_strings() const {
  constexpr std::array names{"IPv4", "IPv6", "AS"};
  std::vector<std::string> out;
  out.reserve(ranges_.size());
  for (const Range& range : ranges_) out.push_back(range.to_string());
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (inherited_[i]) out.push_back(fmt::format("{} inherit", names[i]));
  }
  return out;
}

}  // namespace fourmap::validation
