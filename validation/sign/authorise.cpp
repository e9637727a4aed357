#include "validation/sign/authorise.hpp"

#include <algorithm>
#include <set>

#include "net/try.hpp"
#include "validation/objects/roa.hpp"

namespace fourmap::validation {
namespace {

/// Keeps a MOA near 100 kB, far below what validators refuse.
constexpr std::size_t most_blocks = 10'000;

Ca::SigningRequest request_for(const Moa& moa, const MoaOptions& options) {
  return {".moa", options.content_type, moa.content(), moa.resources(options.with_mapping_prefix),
          options.lifetime};
}

const CaInstance* holder_of_binding(const Ca& ca, const net::Binding& binding,
                                    const MoaOptions& options) {
  const std::array ranges{Range::of(binding.block), Range::of(binding.mapping_prefix.prefix())};
  return ca.holder_of(std::span(ranges).first(options.with_mapping_prefix ? 2 : 1));
}

/// An object has one issuer, so there is one request for each holder, and one for what has none.
std::vector<Ca::SigningRequest> requests_for(const Ca& ca, const Moa::Mapping& mapping,
                                             const MoaOptions& options) {
  std::map<const CaInstance*, std::vector<net::Ipv4Prefix>> parts;
  for (const auto& block : mapping.blocks) {
    parts[holder_of_binding(ca, {block, mapping.mapping_prefix}, options)].push_back(block);
  }
  std::vector<Ca::SigningRequest> requests;
  requests.reserve(parts.size());
  for (auto& [holder, blocks] : parts) {
    requests.push_back(request_for({{{mapping.mapping_prefix, std::move(blocks)}}}, options));
  }
  return requests;
}

std::vector<Ca::SigningRequest> requests_for(const Ca& ca, const std::vector<net::Roa>& payloads,
                                             std::optional<net::UnixTime> lifetime) {
  std::map<const CaInstance*, Roa> parts;
  for (const net::Roa& payload : payloads) {
    parts[ca.holder_of(std::array{Range::of(payload.prefix)})].payloads.push_back(payload);
  }
  std::vector<Ca::SigningRequest> requests;
  requests.reserve(parts.size());
  for (const auto& [holder, roa] : parts) {
    requests.push_back(
        {".roa", std::string(Roa::content_type), roa.content(), roa.resources(), lifetime});
  }
  return requests;
}

Result<> revoke_duplicates(Ca& ca, const std::vector<Ca::SigningRequest>& requests) {
  std::set<std::pair<std::string_view, std::string_view>> coming;
  for (const auto& request : requests)
    coming.emplace(request.content_type, as_text(request.content));
  for (const Ca::Product& old : TRY(ca.products(requests.at(0).extension))) {
    if (coming.contains({old.object.content_type, as_text(old.object.content)})) {
      TRY(ca.revoke(old.name));
    }
  }
  return {};
}

/// Those on which `product` was signed. None if it was for a time that is over.
std::optional<MoaOptions> options_of(const Ca::Product& product) {
  const Certificate& certificate = product.object.certificate;
  MoaOptions options{{}, product.object.content_type, certificate.resources.mentions(Family::ipv6)};
  if (product.is_fixed()) options.lifetime = certificate.not_after - io::clock_time();
  return options.lifetime.value_or(1) > 0 ? std::optional(options) : std::nullopt;
}

}  // namespace

Result<std::vector<std::string>> sign_moas(Ca& ca, std::vector<net::Binding> bindings,
                                           const MoaOptions& options) {
  if (bindings.empty()) return fail("there is no IPv4 block to sign");
  std::ranges::sort(bindings, {},
                    [](const auto& b) { return std::tie(b.mapping_prefix, b.block); });
  bindings.erase(std::unique(bindings.begin(), bindings.end()), bindings.end());

  std::vector<Moa::Mapping> mappings;
  for (const auto& [block, mapping_prefix] : bindings) {
    TRY(ca.check_holds(Range::of(block)));
    if (mappings.empty() || mappings.back().mapping_prefix != mapping_prefix ||
        mappings.back().blocks.size() == most_blocks) {
      if (options.with_mapping_prefix) TRY(ca.check_holds(Range::of(mapping_prefix.prefix())));
      mappings.push_back({mapping_prefix, {}});
    }
    if (holder_of_binding(ca, {block, mapping_prefix}, options) == nullptr) {
      return fail(
          "{} and {} are in different resource classes, so no one certificate can list both", block,
          mapping_prefix);
    }
    mappings.back().blocks.push_back(block);
  }
  std::vector<Ca::SigningRequest> requests;
  requests.reserve(mappings.size());
  for (const Moa::Mapping& mapping : mappings) {
    std::ranges::move(requests_for(ca, mapping, options), std::back_inserter(requests));
  }
  TRY(revoke_duplicates(ca, requests));
  return ca.sign(requests);
}

Result<std::size_t> revoke_bindings(Ca& ca, Selection selection) {
  std::ranges::sort(selection.blocks);
  std::set<net::Ipv4Prefix> unmatched(selection.blocks.begin(), selection.blocks.end());
  const auto take = [&](const net::Ipv4Prefix& block) {
    unmatched.erase(block);
    return selection.blocks.empty() || std::ranges::binary_search(selection.blocks, block);
  };
  std::size_t revoked = 0;
  std::vector<Ca::SigningRequest> remainders;
  for (const Ca::Product& product : TRY(ca.products(".moa"))) {
    Moa moa = TRY(Moa::parse_content(product.object.content));
    Moa::Mapping& mapping = moa.mappings.front();  // We sign only one.
    if (selection.mapping_prefix && selection.mapping_prefix != mapping.mapping_prefix) continue;
    const std::size_t taken = std::erase_if(mapping.blocks, take);
    if (taken == 0) continue;
    revoked += taken;
    TRY(ca.revoke(product.name));
    const auto options = options_of(product);
    if (options && !mapping.blocks.empty()) remainders.push_back(request_for(moa, *options));
  }
  if (revoked == 0 || !unmatched.empty()) {
    return fail("no MOA of this CA binds {} to {}; `moa list` shows what there is",
                unmatched.empty() ? "a block" : unmatched.begin()->to_string(),
                selection.mapping_prefix ? selection.mapping_prefix->to_string() : "any prefix");
  }
  ca.sign(remainders);
  return revoked;
}

Result<std::vector<std::string>> sign_roas(Ca& ca, const std::vector<net::Roa>& payloads,
                                           std::optional<net::UnixTime> lifetime) {
  if (payloads.empty()) return fail("there is no prefix to sign");
  for (const net::Roa& payload : payloads) {
    TRY(Roa::check_prefix(payload.prefix));
    TRY(ca.check_holds(Range::of(payload.prefix)));
  }
  const auto requests = requests_for(ca, payloads, lifetime);
  TRY(revoke_duplicates(ca, requests));
  return ca.sign(requests);
}

Result<> refit(Ca& ca) {
  std::vector<Ca::SigningRequest> requests;
  for (const std::string_view extension : {".moa", ".roa"}) {
    for (const Ca::Product& product : TRY(ca.products(extension))) {
      const auto& ranges = product.object.certificate.resources.ranges();
      if (product.issuer != nullptr && product.issuer == ca.holder_of(ranges)) continue;
      TRY(ca.revoke(product.name));
      const auto options = options_of(product);
      if (!options) continue;
      auto parts =
          extension == ".moa"
              ? requests_for(ca, TRY(Moa::parse_content(product.object.content)).mappings.front(),
                             *options)
              : requests_for(ca, TRY(Roa::parse(product.object)).payloads, options->lifetime);
      std::ranges::move(parts, std::back_inserter(requests));
    }
  }
  ca.sign(requests);
  return {};
}

Result<std::set<std::string>> withdrawn_payloads(const Ca& ca) {
  std::set<std::string> out;
  for (const Ca::Product& product : ca.withdrawn(".moa")) {
    const Moa moa = TRY(Moa::parse_content(product.object.content));
    for (const auto& [mapping_prefix, blocks] : moa.mappings) {
      for (const auto& block : blocks) out.insert(fmt::format("MOA {} {}", block, mapping_prefix));
    }
  }
  for (const Ca::Product& product : ca.withdrawn(".roa")) {
    const Roa roa = TRY(Roa::parse(product.object));
    for (const auto& [prefix, max_length, asn] : roa.payloads) {
      out.insert(fmt::format("ROA {}-{} AS{}", prefix, max_length, asn));
    }
  }
  return out;
}

}  // namespace fourmap::validation
