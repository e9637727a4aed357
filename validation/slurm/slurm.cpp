#include "validation/slurm/slurm.hpp"

#include <algorithm>
#include <map>

#include "net/try.hpp"
#include "validation/slurm/document.hpp"

namespace fourmap::validation::slurm {
namespace {

using Names = std::initializer_list<std::string_view>;

/// Section 3.1: a member that is not defined is an error.
Result<> check_members(const Json& object, Names required, Names optional) {
  if (!object.is_object()) return fail("it must be an object");
  for (const auto& member : object.items()) {
    const std::string& name = member.key();
    if (std::ranges::count(required, name) + std::ranges::count(optional, name) == 0) {
      return fail("the member \"{}\" is unknown", net::printable(name, 40));
    }
  }
  for (const std::string_view name : required) {
    if (!object.contains(name)) return fail("\"{}\" is missing", name);
  }
  for (const char* name : {"comment", "SKI", "routerPublicKey", "prefix", "mappingPrefix"}) {
    if (object.contains(name) && !object[name].is_string()) {
      return fail("\"{}\" must be a string", name);
    }
  }
  return {};
}

Result<> check_filter(const Json& entry, std::string_view one, std::string_view other) {
  TRY(check_members(entry, {}, {one, other, "comment"}));
  if (entry.contains(one) || entry.contains(other)) return {};
  return fail(R"(a filter needs "{}", "{}" or both)", one, other);
}

Result<std::optional<std::uint32_t>> find_number(const Json& entry, const char* name,
                                                 std::uint32_t least = 0,
                                                 std::uint32_t most = UINT32_MAX) {
  const auto found = entry.find(name);
  if (found == entry.end()) return std::nullopt;
  if (!found->is_number_unsigned() || found->get<std::uint64_t>() < least ||
      found->get<std::uint64_t>() > most) {
    return fail("\"{}\" must be a whole number from {} to {}", name, least, most);
  }
  return found->get<std::uint32_t>();
}

template <class T>
Result<std::optional<T>> find_prefix(const Json& entry, const char* name) {
  const auto found = entry.find(name);
  if (found == entry.end()) return std::nullopt;
  const auto& text = found->get_ref<const std::string&>();
  if (!text.contains('/')) return fail("\"{}\" must have a length", name);
  return TRY(within(name, T::parse(text)));
}

Result<> add_prefix_filter(const Json& entry, File& file) {
  TRY(check_filter(entry, "prefix", "asn"));
  const auto prefix = TRY(find_prefix<net::IpPrefix>(entry, "prefix"));
  file.overrides.roa_filters.push_back({prefix, TRY(find_number(entry, "asn"))});
  return {};
}

Result<> add_prefix_assertion(const Json& entry, File& file) {
  TRY(check_members(entry, {"prefix", "asn"}, {"maxPrefixLength", "comment"}));
  const net::IpPrefix prefix = *TRY(find_prefix<net::IpPrefix>(entry, "prefix"));
  const bool ipv4 = prefix.ipv4() != nullptr;
  const unsigned length = ipv4 ? prefix.ipv4()->length() : prefix.ipv6()->length();
  const auto longest = TRY(find_number(entry, "maxPrefixLength", length, ipv4 ? 32 : 128));
  file.overrides.roa_assertions.push_back({prefix,
                                           static_cast<std::uint8_t>(longest.value_or(length)),
                                           *TRY(find_number(entry, "asn"))});
  return {};
}

Result<> add_bgpsec_filter(const Json& entry, File& file) {
  TRY(check_filter(entry, "asn", "SKI"));
  if (const auto asn = TRY(find_number(entry, "asn"))) file.bgpsec_asns.insert(*asn);
  return {};
}

Result<> add_bgpsec_assertion(const Json& entry, File& file) {
  TRY(check_members(entry, {"asn", "SKI", "routerPublicKey"}, {"comment"}));
  file.bgpsec_asns.insert(*TRY(find_number(entry, "asn")));
  return {};
}

Result<> add_moa_filter(const Json& entry, File& file) {
  TRY(check_filter(entry, "prefix", "mappingPrefix"));
  const auto block = TRY(find_prefix<net::Ipv4Prefix>(entry, "prefix"));
  file.overrides.moa_filters.push_back(
      {block, TRY(find_prefix<net::Ipv6Prefix>(entry, "mappingPrefix"))});
  return {};
}

Result<> add_moa_assertion(const Json& entry, File& file) {
  TRY(check_members(entry, {"prefix", "mappingPrefix"}, {"comment"}));
  const auto block = TRY(find_prefix<net::Ipv4Prefix>(entry, "prefix"));
  file.overrides.moa_assertions.push_back(
      {*block, *TRY(find_prefix<net::MappingPrefix>(entry, "mappingPrefix"))});
  return {};
}

/// So that one file of version 2 can serve other validators too.
Result<> pass_over_aspa(const Json& /*entry*/, File& /*file*/) { return {}; }

struct List {
  const char* parent;
  const char* name;
  std::uint32_t since_version;
  Result<> (*add)(const Json& entry, File& file);
};

constexpr const char* filters = "validationOutputFilters";
constexpr const char* assertions = "locallyAddedAssertions";
constexpr std::array lists{List{filters, "prefixFilters", 1, add_prefix_filter},
                           List{filters, "bgpsecFilters", 1, add_bgpsec_filter},
                           List{filters, "aspaFilters", 2, pass_over_aspa},
                           List{filters, "moaFilters", 2, add_moa_filter},
                           List{assertions, "prefixAssertions", 1, add_prefix_assertion},
                           List{assertions, "bgpsecAssertions", 1, add_bgpsec_assertion},
                           List{assertions, "aspaAssertions", 2, pass_over_aspa},
                           List{assertions, "moaAssertions", 2, add_moa_assertion}};

Result<> add_list(const Json& root, const List& list, std::uint32_t version, File& file) {
  const Json& parent = root[list.parent];
  const auto entries = parent.find(list.name);
  if (entries == parent.end()) return {};
  const std::string place = fmt::format("{}.{}", list.parent, list.name);
  if (version < list.since_version) {
    return fail("{}: it needs \"slurmVersion\": {}", place, list.since_version);
  }
  if (!entries->is_array()) return fail("{}: it must be an array", place);
  file.entries += entries->size();
  for (std::size_t index = 0; index < entries->size(); ++index) {
    const Result<> added = list.add((*entries)[index], file);
    if (!added) return fail("{}[{}]: {}", place, index, added.error());
  }
  return {};
}

bool covers(const net::IpPrefix& outer, const net::IpPrefix& inner) {
  if (outer.index() != inner.index()) return false;
  return outer.ipv4() != nullptr ? outer.ipv4()->covers(*inner.ipv4())
                                 : outer.ipv6()->covers(*inner.ipv6());
}

/// What each file speaks of, for the check of section 4.2.
class Claims {
 public:
  explicit Claims(std::span<const Path> paths) : paths_(paths) {}

  Result<> add(const File& file, std::size_t index) {
    const net::Overrides& all = file.overrides;
    for (const auto& each : all.roa_assertions) roas_.emplace_back(each.prefix, index);
    for (const auto& each : all.moa_assertions) moas_.emplace_back(each.block, index);
    for (const auto& each : all.roa_filters) {
      if (each.prefix) roas_.emplace_back(*each.prefix, index);
    }
    for (const auto& each : all.moa_filters) {
      if (each.block) moas_.emplace_back(*each.block, index);
    }
    for (const std::uint32_t asn : file.bgpsec_asns) {
      const auto [first, is_new] = asns_.emplace(asn, index);
      if (!is_new) return overlap(first->second, index, fmt::format("AS{}", asn));
    }
    return {};
  }

  Result<> check() {
    TRY(check(roas_));
    return check(moas_);
  }

 private:
  using Prefixes = std::vector<std::pair<net::IpPrefix, std::size_t>>;

  /// In order, a prefix is followed by all that it covers.
  Result<> check(Prefixes& prefixes) const {
    std::ranges::sort(prefixes);
    const Prefixes::value_type* outer = nullptr;
    for (const auto& each : prefixes) {
      if (outer == nullptr || !covers(outer->first, each.first)) outer = &each;
      if (outer->second != each.second) {
        return overlap(outer->second, each.second, each.first.to_string());
      }
    }
    return {};
  }

  Result<> overlap(std::size_t one, std::size_t other, const std::string& resource) const {
    return fail("{} and {} overlap in {}, which RFC 8416 section 4.2 forbids",
                io::shown(paths_[one]), io::shown(paths_[other]), resource);
  }

  std::span<const Path> paths_;
  Prefixes roas_;
  Prefixes moas_;
  std::map<std::uint32_t, std::size_t> asns_;
};

}  // namespace

Result<File> parse(std::string_view text) {
  const Json root = TRY(parse_document(text));
  TRY(check_members(root, {"slurmVersion", filters, assertions}, {}));
  const std::uint32_t version = *TRY(find_number(root, "slurmVersion", 1, 2));
  TRY(within(filters, check_members(root[filters], {"prefixFilters", "bgpsecFilters"},
                                    {"aspaFilters", "moaFilters"})));
  TRY(within(assertions, check_members(root[assertions], {"prefixAssertions", "bgpsecAssertions"},
                                       {"aspaAssertions", "moaAssertions"})));
  File file;
  for (const List& list : lists) TRY(add_list(root, list, version, file));
  return file;
}

Result<std::string> read_text(const Path& path) {
  return net::clean_text(as_text(TRY(io::read_file(path, max_file_size))));
}

Result<net::Overrides> load(std::span<const Path> paths,
                            const std::function<Result<std::string>(const Path&)>& read) {
  net::Overrides all;
  Claims claims(paths);
  std::size_t entries = 0;
  for (std::size_t index = 0; index < paths.size(); ++index) {
    const std::string name = io::shown(paths[index]);
    const std::string text = TRY(read(paths[index]));
    const File file = TRY(within(name, parse(text)));
    entries += file.entries;
    if (entries > max_entries) {
      return fail("{}: there are over {} filters and assertions", name, max_entries);
    }
    TRY(claims.add(file, index));
    const auto append = [&](auto net::Overrides::* list) {
      std::ranges::copy(file.overrides.*list, std::back_inserter(all.*list));
    };
    append(&net::Overrides::moa_filters);
    append(&net::Overrides::moa_assertions);
    append(&net::Overrides::roa_filters);
    append(&net::Overrides::roa_assertions);
  }
  TRY(claims.check());
  return all;
}

}  // namespace fourmap::validation::slurm
