#include "validation/object_results.hpp"

#include <algorithm>

#include "net/try.hpp"
#include "validation/objects/moa.hpp"
#include "validation/objects/roa.hpp"
#include "validation/quota.hpp"

namespace fourmap::validation {
namespace {

struct Job {
  RsyncUri uri;
  net::ByteView contents;
  const Issuer& issuer;
  const Options& options;
  net::UnixTime now;

  [[nodiscard]] Result<> charge_quota(std::size_t entries) const {
    return validation::charge_quota(*issuer.authority, entries, options.limits);
  }
};

void warn_of_name(const Job& job, const Certificate& certificate, Report& report) {
  if (!certificate.subject.is_utf8) return;
  report.warnings.push_back(
      {job.uri.to_string(), "the subject should be a PrintableString (RFC 6487 section 4.4)"});
}

Result<> add_certificate(const Job& job, std::vector<Authority>& children, Report& report) {
  Certificate certificate = TRY(Certificate::parse(job.contents));
  if (certificate.kind == Certificate::Kind::router) return {};
  Authority child = TRY(accept_child(std::move(certificate), job.uri, job.issuer, job.now));
  if (child.depth > job.options.limits.depth) {
    return fail("it is past the limit of {} CAs below a trust anchor", job.options.limits.depth);
  }
  TRY(job.charge_quota(child.resources.ranges().size()));
  warn_of_name(job, child.certificate, report);
  children.push_back(std::move(child));
  return {};
}

Result<> add_roa(const Job& job, Report& report) {
  const SignedObject object = TRY(accept_signed_object(job.contents, job.issuer, job.now));
  const Roa roa = TRY(Roa::parse(object));
  TRY(job.charge_quota(roa.payloads.size()));
  const net::UnixTime expires = std::min(job.issuer.chain->expires, object.certificate.not_after);
  for (const net::Roa& payload : roa.payloads) {
    report.roas.push_back({payload, job.issuer.authority->anchor, expires});
  }
  warn_of_name(job, object.certificate, report);
  if (!object.is_der) report.warnings.push_back({job.uri.to_string(), "its CMS is BER, not DER"});
  return {};
}

Result<> add_moa(const Job& job, Report& report) {
  const SignedObject object = TRY(accept_signed_object(job.contents, job.issuer, job.now));
  const Moa moa =
      TRY(Moa::parse(object, job.options.moa_content_type, job.options.accept_rpstir2_moas));
  if (job.options.require_mapping_prefix) {
    if (const auto missing = moa.resources(true).first_outside(object.certificate.resources)) {
      return fail("the mapping prefix {} is not among the EE certificate's resources", *missing);
    }
  }
  for (const Moa::Mapping& mapping : moa.mappings) TRY(job.charge_quota(mapping.blocks.size()));
  warn_of_name(job, object.certificate, report);
  if (!moa.is_canonical()) {
    report.warnings.push_back({job.uri.to_string(), "its IPv4 prefixes are unsorted or repeated"});
  }
  const auto chain =
      Chain::extend(job.issuer.chain, {job.uri.to_string(), object.certificate.not_after});
  for (const Moa::Mapping& mapping : moa.mappings) {
    for (const net::Ipv4Prefix& block : mapping.blocks) {
      const net::Authorisation authorisation{{block, mapping.mapping_prefix}, chain->expires};
      report.authorisations.push_back(authorisation);
      if (job.options.explain && block.covers(*job.options.explain)) {
        report.evidence.push_back({authorisation, chain->links()});
      }
    }
  }
  return {};
}

Result<> add_file(const Job& job, ObjectResults& results) {
  TRY(job.charge_quota(0));  // Parsing takes time, whatever comes of it.
  const std::string_view name = job.uri.file_name();
  if (name.ends_with(".cer")) return add_certificate(job, results.children, results.report);
  if (name.ends_with(".roa")) return add_roa(job, results.report);
  if (name.ends_with(".moa")) return add_moa(job, results.report);
  return {};
}

template <class T>
void move_to_end(std::vector<T>& whole, std::vector<T>& part) {
  whole.insert(whole.end(), std::move_iterator(part.begin()), std::move_iterator(part.end()));
}

/// Of elements with the same key, the one that sorts last stays.
template <class T, class Key>
void keep_last(std::vector<T>& all, Key key) {
  std::ranges::sort(all);
  const auto same = [&](const T& a, const T& b) { return key(a) == key(b); };
  all.erase(all.begin(), std::unique(all.rbegin(), all.rend(), same).base());
}

/// The next run names the object that has expired, so one warning for each kind is enough.
void drop_expired(Report& report, net::UnixTime now) {
  const auto has_expired = [now](const auto& payload) { return payload.expires < now; };
  const auto drop = [&](auto& payloads, std::string_view kind, auto prefix_of) {
    const auto first = std::ranges::find_if(payloads, has_expired);
    if (first == payloads.end()) return;
    const std::string prefix = prefix_of(*first).to_string();
    const std::size_t count = std::erase_if(payloads, has_expired);
    report.warnings.push_back(
        {prefix, fmt::format("its {} expired during the run, with {} more", kind, count - 1)});
  };
  drop(report.authorisations, "binding", [](const auto& each) { return each.binding.block; });
  drop(report.roas, "ROA payload", [](const ValidRoa& each) { return each.roa.prefix; });
  std::erase_if(report.evidence, [&](const Evidence& e) { return has_expired(e.authorisation); });
}

/// Only a holder of the block can sign for it, so this takes nothing from anybody else.
void limit_mapping_prefixes(Report& report) {
  auto& all = report.authorisations;
  auto kept = all.begin();
  std::size_t count = 0;
  for (const net::Authorisation& each : all) {
    const net::Ipv4Prefix& block = each.binding.block;
    count = count > 0 && kept[-1].binding.block == block ? count + 1 : 1;
    if (count <= Limits::mapping_prefixes) *kept++ = each;
    if (count != Limits::mapping_prefixes + 1) continue;
    report.warnings.push_back(
        {block.to_string(),
         fmt::format("only its lowest {} mapping prefixes count", Limits::mapping_prefixes)});
  }
  all.erase(kept, all.end());
  std::erase_if(report.evidence, [&](const Evidence& evidence) {
    return !std::ranges::binary_search(all, evidence.authorisation.binding, {},
                                       &net::Authorisation::binding);
  });
}

}  // namespace

void ObjectResults::add(std::string_view name, net::ByteView contents, const Issuer& issuer,
                        const Options& options, net::UnixTime now) {
  const Job job{issuer.authority->certificate.publication.repository / name, contents, issuer,
                options, now};
  const Result<> verdict = add_file(job, *this);
  if (!verdict) report.rejected.push_back({job.uri.to_string(), verdict.error()});
  ++report.objects;
}

void merge(Report& whole, Report part) {
  move_to_end(whole.authorisations, part.authorisations);
  move_to_end(whole.roas, part.roas);
  move_to_end(whole.rejected, part.rejected);
  move_to_end(whole.warnings, part.warnings);
  move_to_end(whole.evidence, part.evidence);
  whole.objects += part.objects;
}

void finish(Report& report, net::UnixTime now) {
  keep_last(report.authorisations, std::mem_fn(&net::Authorisation::binding));
  keep_last(report.roas, std::mem_fn(&ValidRoa::roa));
  drop_expired(report, now);
  limit_mapping_prefixes(report);
  keep_last(report.rejected, std::identity{});
  keep_last(report.warnings, std::identity{});
  std::ranges::sort(report.evidence, {}, [](const Evidence& evidence) {
    return std::tie(evidence.authorisation, evidence.chain.back().uri);
  });
}

}  // namespace fourmap::validation
