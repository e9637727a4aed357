#include "validation/object_results.hpp"

#include <algorithm>

#include "net/try.hpp"
#include "validation/objects/moa.hpp"
#include "validation/objects/roa.hpp"

namespace fourmap::validation {
namespace {

struct Job {
  RsyncUri uri;
  net::ByteView contents;
  const Issuer& issuer;
  const Options& options;
  net::UnixTime now;
  ObjectResults& results;

  [[nodiscard]] Result<> charge_quota(std::size_t entries) const {
    const Result<> charged = charge_entries(*issuer.authority, entries);
    results.entries += entries;
    results.met_quota |= !charged;
    return charged;
  }

  void note_validity(const Certificate& certificate) const {
    for (const net::UnixTime last : {certificate.not_before - 1, certificate.not_after}) {
      if (last >= now) results.stable_until = std::min(results.stable_until, last);
    }
  }
};

void warn_of_name(const Job& job, const Certificate& certificate, Report& report) {
  if (!certificate.subject.is_utf8) return;
  report.warnings.push_back(
      {job.uri.to_string(), "the subject should be a PrintableString (RFC 6487 section 4.4)"});
}

Result<> add_child(const Job& job, std::shared_ptr<const CertifiedCa> child) {
  TRY(job.charge_quota(child->certificate.resources.ranges().size()));
  warn_of_name(job, child->certificate, job.results.report);
  job.results.children.push_back(std::move(child));
  return {};
}

Result<> add_certificate(const Job& job) {
  Certificate certificate = TRY(Certificate::parse(job.contents));
  if (certificate.kind == Certificate::Kind::router) return {};
  job.note_validity(certificate);
  CertifiedCa child = TRY(accept_child(std::move(certificate), job.uri, job.issuer, job.now));
  child.file_hash = sha256(job.contents);
  return add_child(job, std::make_shared<const CertifiedCa>(std::move(child)));
}

/// Only the time and the CRL can have changed its verdict.
Result<> add_known_certificate(const Job& job, const std::shared_ptr<const CertifiedCa>& known) {
  job.note_validity(known->certificate);
  TRY(check_validity(known->certificate, job.now));
  TRY(check_not_revoked(known->certificate, job.issuer));
  return add_child(job, known);
}

/// Its content is for the caller to validate.
Result<SignedObject> accept_signed_object(const Job& job) {
  SignedObject object = TRY(SignedObject::parse(job.contents));
  job.note_validity(object.certificate);
  TRY(check_issued(object.certificate, job.issuer, job.now));
  TRY(check_not_revoked(object.certificate, job.issuer));
  return object;
}

Result<> add_roa(const Job& job, Report& report) {
  const SignedObject object = TRY(accept_signed_object(job));
  const Roa roa = TRY(Roa::parse(object));
  TRY(object.expect_signing_time());
  TRY(job.charge_quota(roa.payloads.size()));
  for (const net::Roa& payload : roa.payloads) {
    report.roas.push_back({payload, job.issuer.authority->anchor, object.certificate.not_after});
  }
  warn_of_name(job, object.certificate, report);
  if (!object.is_der) report.warnings.push_back({job.uri.to_string(), "its CMS is BER, not DER"});
  return {};
}

Result<> add_moa(const Job& job, Report& report) {
  const SignedObject object = TRY(accept_signed_object(job));
  const Moa moa =
      TRY(Moa::parse(object, job.options.moa_content_type, job.options.accept_rpstir2_moas));
  if (job.options.require_mapping_prefix) {
    if (const auto missing = moa.resources(true).first_outside(object.certificate.resources)) {
      return fail("the mapping prefix {} is not among the EE certificate's resources", *missing);
    }
  }
  TRY(object.expect_signing_time());
  for (const Moa::Mapping& mapping : moa.mappings) TRY(job.charge_quota(mapping.blocks.size()));
  warn_of_name(job, object.certificate, report);
  if (!moa.is_canonical()) {
    report.warnings.push_back({job.uri.to_string(), "its IPv4 prefixes are unsorted or repeated"});
  }
  const Link link{job.uri.to_string(), object.certificate.not_after};
  for (const Moa::Mapping& mapping : moa.mappings) {
    for (const net::Ipv4Prefix& block : mapping.blocks) {
      const net::Authorisation authorisation{{block, mapping.mapping_prefix}, link.expires};
      report.authorisations.push_back(authorisation);
      if (job.options.explain && block.covers(*job.options.explain)) {
        report.evidence.push_back({authorisation, {link}});
      }
    }
  }
  return {};
}

Result<> add_file(const Job& job, const std::shared_ptr<const CertifiedCa>& known) {
  TRY(job.charge_quota(0));  // Parsing takes time, whatever comes of it.
  const std::string_view name = job.uri.file_name();
  if (known) return add_known_certificate(job, known);
  if (name.ends_with(".cer")) return add_certificate(job);
  if (name.ends_with(".roa")) return add_roa(job, job.results.report);
  if (name.ends_with(".moa")) return add_moa(job, job.results.report);
  return {};
}

template <class T>
std::span<T> copy_to_end(std::vector<T>& whole, const std::vector<T>& part) {
  return {whole.insert(whole.end(), part.begin(), part.end()), part.size()};
}

void append_report(Report& whole, const Report& part, net::UnixTime latest_expiry) {
  const auto limit = [&](auto& payload) {
    payload.expires = std::min(payload.expires, latest_expiry);
  };
  std::ranges::for_each(copy_to_end(whole.authorisations, part.authorisations), limit);
  std::ranges::for_each(copy_to_end(whole.roas, part.roas), limit);
  for (Evidence& each : copy_to_end(whole.evidence, part.evidence)) limit(each.authorisation);
  copy_to_end(whole.rejected, part.rejected);
  copy_to_end(whole.warnings, part.warnings);
  whole.objects += part.objects;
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
                        const Options& options, net::UnixTime now,
                        const std::shared_ptr<const CertifiedCa>& known) {
  const Job job{issuer.authority->certificate().publication.repository / name,
                contents,
                issuer,
                options,
                now,
                *this};
  const Result<> verdict = add_file(job, known);
  if (!verdict) report.rejected.push_back({job.uri.to_string(), verdict.error()});
  ++report.objects;
}

void ObjectResults::add(ObjectResults part) {
  append_report(report, part.report, std::numeric_limits<net::UnixTime>::max());
  std::ranges::move(part.children, std::back_inserter(children));
  entries += part.entries;
  met_quota |= part.met_quota;
  stable_until = std::min(stable_until, part.stable_until);
}

void merge(Report& whole, const Report& part, const Chain& chain) {
  append_report(whole, part, chain.expires);
  for (Evidence& each : std::span(whole.evidence).last(part.evidence.size())) {
    const std::vector<Link> above = chain.links();
    each.chain.insert(each.chain.begin(), above.begin(), above.end());
  }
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
