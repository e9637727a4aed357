// Whole validation runs. An input is a list of edits to a repository, which is signed after them.
// What comes out is compared with what an independent validator finds.
#include "tests/fuzz/fixed_random.hpp"

#include "tests/fuzz/mutated_repository.hpp"
#include "tests/validation/scratch.hpp"
#include "validation/objects/tal.hpp"
#include "validation/relying_party.hpp"

namespace fourmap::fuzz {
namespace {

using namespace validation;
using Kind = Edit::Kind;

constexpr std::size_t edit_size = 5;
/// More would seldom leave anything valid.
constexpr std::size_t most_edits = 8;

Edit edit_in(ByteView octets) {
  const std::size_t object = octets[1];
  return {static_cast<Kind>(octets[0] % Edit::kinds),
          object / MutatedRepository::types % MutatedRepository::cas,
          static_cast<ObjectType>(object % MutatedRepository::types),
          octets[2],
          octets[3],
          octets[4]};
}

Bytes input_of(std::initializer_list<Edit> edits) {
  Bytes input;
  for (const auto& [kind, ca, type, a, b, c] : edits) {
    net::ByteWriter(input)
        .u8(std::to_underlying(kind))
        .u8(ca * MutatedRepository::types + std::to_underlying(type))
        .u8(a)
        .u8(b)
        .u8(c);
  }
  return input;
}

/// Both validators, each with the last good copies of its earlier runs.
class Comparison {
 public:
  Comparison() {
    const Tal tal{.rsync_uris = {RsyncUri::parse(MutatedRepository::anchor_uri).value()},
                  .key = MutatedRepository::anchor_key()};
    io::make_directories(directory_).value();
    party_ = RelyingParty::open({.tals = {as_file(as_bytes(tal.text()))},
                                 .repository = directory_,
                                 .at = MutatedRepository::now,
                                 .threads = 1})
                 .value();
  }

  /// Returns how many bindings are valid.
  std::size_t run(const reference::Files& files, bool keeps_to_profile) {
    io::discard(directory_);
    for (const auto& [uri, contents] : files) {
      const Path file = directory_ / RsyncUri::parse(uri)->path();
      io::make_directories(file.parent_path()).value();
      io::write_file(file, contents).value();
    }
    const Report report = party_->run().value();
    const reference::Bindings allowed = reference_.run(files);
    std::string findings;
    for (const auto& list : {report.rejected, report.warnings}) {
      for (const auto& [uri, reason] : list) findings += fmt::format("; {}: {}", uri, reason);
    }
    require_printable(findings + '.');
    require(!findings.contains("during the run"), "what has expired is rejected by its name");
    for (const auto& [binding, expires] : report.authorisations) {
      const auto found = allowed.find({binding.block, binding.mapping_prefix.prefix()});
      require(found != allowed.end(), "a binding is authorised by its chain" + findings);
      require(expires == found->second || (!keeps_to_profile && expires < found->second),
              "a binding ends with the first link of its chain");
    }
    require(!keeps_to_profile || report.authorisations.size() == allowed.size(),
            "each authorised binding comes out" + findings);
    return allowed.size();
  }

 private:
  Scratch scratch_;
  Path directory_ = scratch_.path / "repository";
  std::optional<RelyingParty> party_;
  reference::Validator reference_{std::string(MutatedRepository::anchor_uri),
                                  MutatedRepository::anchor_key().info(), MutatedRepository::now};
};

}  // namespace

std::vector<Bytes> seeds() {
  using enum ObjectType;
  std::vector<Bytes> all;
  for (const ObjectType type : {certificate, crl, manifest, moa}) {
    // A second too late, a second too early, and an end before that of the other objects.
    for (const auto& [kind, time] :
         {std::pair<Kind, std::uint8_t>{Kind::begin, 1}, {Kind::end, 2}, {Kind::end, 0}}) {
      all.push_back(input_of({{kind, 1, type, time}}));
    }
    for (const Kind kind : {Kind::revoke, Kind::forge, Kind::other_issuer, Kind::unlist,
                            Kind::withhold, Kind::substitute}) {
      all.push_back(input_of({{kind, 2, type}}));
    }
    all.push_back(input_of({{Kind::signed_der, 2, type, 20, 4, 1}}));
  }
  const Edit run{Kind::validate}, revoke{Kind::revoke, 1, moa};
  all.insert(
      all.end(),
      {input_of({{Kind::this_update, 1, manifest, 1}}),
       input_of({{Kind::next_update, 1, manifest, 2}}),
       input_of({{Kind::next_update, 1, manifest, 3}}), input_of({{Kind::end, 0, certificate, 2}}),
       input_of({{Kind::forge, 0, certificate}}),
       input_of({{Kind::resources, 0, certificate, 0, 3}}),
       input_of({{Kind::resources, 2, moa, 0, 1}}), input_of({{Kind::resources, 2, moa, 4}}),
       input_of({{Kind::block, 2, moa, 2}}), input_of({{Kind::reuse_key, 2, certificate, 0}}),
       input_of({{Kind::swap_content, 1, moa}}),
       input_of({{Kind::content_der, 1, moa, 4, 4, 0x10}}),
       input_of({{Kind::content_der, 1, manifest, 8, 0}}), input_of({run, revoke}),
       input_of({run, revoke, {Kind::withhold, 1, crl}}),
       input_of({revoke, run, revoke, {Kind::number, 1, manifest, 100}}),
       input_of({run, {Kind::withhold, 2, manifest}, {Kind::revoke, 2, certificate}})});
  return all;
}

void check(ByteView input) {
  [[maybe_unused]] static const bool checked_once = [] {
    fix_openssl_random();
    require(Comparison().run(MutatedRepository().publish(), true) == 2 * MutatedRepository::cas,
            "without edits, all is valid");
    return true;
  }();
  std::vector<Edit> edits;
  for (; input.size() >= edit_size && edits.size() < most_edits; input = input.subspan(edit_size)) {
    edits.push_back(edit_in(input));
  }
  const bool keeps_to_profile = std::ranges::none_of(edits, [](const Edit& edit) {
    return edit.kind == Kind::signed_der || edit.kind == Kind::content_der;
  });
  MutatedRepository repository;
  Comparison comparison;
  for (const Edit& edit : edits) {
    repository.apply(edit);
    // Where only fourmap refuses a publication point, only fourmap would use an earlier copy.
    if (edit.kind == Kind::validate && keeps_to_profile) comparison.run(repository.publish(), true);
  }
  comparison.run(repository.publish(), keeps_to_profile);
}

}  // namespace fourmap::fuzz
