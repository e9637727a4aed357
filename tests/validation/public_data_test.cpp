// Other people's objects: BBN's conformance cases, and files of the RIPE NCC.
#include <map>

#include "io/time.hpp"
#include "net/try.hpp"
#include "tests/support/data.hpp"
#include "tests/validation/support.hpp"
#include "validation/object_results.hpp"
#include "validation/objects/tal.hpp"
#include "validation/publication_point.hpp"
#include "validation/rrdp/document.hpp"

namespace fourmap::validation {
namespace {

namespace fs = std::filesystem;

Path data(const Path& name) { return test::data_directory() / "rpki" / name; }

net::Bytes contents(const Path& file) { return io::read_file(file, 1 << 20).value(); }

FileReader reader(const Path& directory) {
  return [directory](const std::string& name) { return io::read_file(directory / name, 1 << 20); };
}

AuthorityPtr as_anchor(Authority valid) {
  open_accounts(valid, {});
  return std::make_shared<Authority>(std::move(valid));
}

AuthorityPtr child_of(const Issuer& issuer, net::ByteView der, net::UnixTime now) {
  const auto ca = std::make_shared<CertifiedCa>(
      accept_child(Certificate::parse(der).value(), {}, issuer, now).value());
  const std::array child{descend(issuer.authority, issuer.authority->chain, ca).value()};
  open_accounts(child, {});
  return std::make_shared<Authority>(child[0]);
}

/// Each case is validated by itself, since many of them share one manifest URI.
class Conformance {
 public:
  Conformance()
      : key_(Tal::read(data("conformance.tal")).value().key),
        issuer_{as_anchor(anchor(data("conformance/root.cer")).value())} {
    issuer_.crl = accept_crl(contents(top_ / "root.crl"), issuer_, now).value();
    issuer_.crl_uri = issuer_.authority->certificate().publication.repository / "root.crl";
  }

  [[nodiscard]] Result<> validate(const Path& file) const {
    const Path directory = file.parent_path();
    if (directory == top_.parent_path()) {
      TRY(anchor(file));
      return {};
    }
    if (directory == top_) return validate_listed(file, issuer_);
    // A CRL, manifest or certificate of a child CA, whose certificate is named like the directory.
    const auto child = child_of(issuer_, contents(directory.native() + ".cer"), now);
    if (file.extension() == ".crl") {
      TRY(accept_crl(contents(file), {child}, now));
      return {};
    }
    const PublicationPoint point = TRY(load_point(child, reader(directory), {}, now));
    return file.extension() == ".mft" ? Result<>{} : validate_listed(file, point.issuer);
  }

 private:
  static constexpr net::UnixTime now = 1'600'000'000;

  [[nodiscard]] Result<Authority> anchor(const Path& file) const {
    // The other self-signed certificates are offered with their own key, as their TAL would.
    const bool is_root = file.filename() == "root.cer";
    return accept_anchor(contents(file), "",
                         is_root ? key_ : TRY(Certificate::parse(contents(file))).key, now);
  }

  static Result<> validate_listed(const Path& file, const Issuer& issuer) {
    ObjectResults results;
    results.add(file.filename().native(), contents(file), issuer, {}, now);
    const auto& warnings = results.report.warnings;
    if (!warnings.empty()) return fail("accepted, but {}", warnings[0].reason);
    if (results.report.rejected.empty()) return {};
    return std::unexpected(results.report.rejected[0].reason);
  }

  Path top_ = data("conformance/root");
  PublicKey key_;
  Issuer issuer_;
};

// docs/validator.md explains each case whose verdict is not the one in its name.
TEST(Conformance, CasesGetTheVerdictsOfTheCurrentRfcs) {
  REQUIRE_TEST_DATA();
  // These rules are checked last, so an object that fails on one has passed every other.
  const std::string only_time = "signingTime is missing (RFC 9589";
  const std::string only_as = "must not have AS resources (RFC 9582";
  const Conformance suite;
  std::map<std::string, int> counts;
  for (const auto& entry : fs::recursive_directory_iterator(data("conformance"))) {
    const Path& file = entry.path();
    const std::string name = file.filename();
    if (!name.starts_with("good") && !name.starts_with("bad")) continue;
    SCOPED_TRACE(name);
    const Result<> verdict = suite.validate(file);
    if (name.ends_with(".gbr")) {
      EXPECT_TRUE(verdict);
      ++counts["ignored"];
    } else if (name == "badMFTStartCrossed.mft" || name == "badMFTEndCrossed.mft" ||
               name.starts_with("goodMFTNum")) {
      EXPECT_THAT(verdict, FailsWith(only_time));
      ++counts["good but for the signing time"];
    } else if (name == "badCertSubjectUtf.cer") {
      EXPECT_THAT(verdict, FailsWith("accepted, but the subject should be a PrintableString"));
      ++counts["tolerated"];
    } else if (name == "goodCertCRLDP2DistPt.cer") {
      EXPECT_THAT(verdict, FailsWith("one CRL distribution point"));
      ++counts["now bad"];
    } else if (name == "goodMFTUnkownFileExtension.mft") {
      EXPECT_THAT(verdict, FailsWith("lists foo.nul, but: cannot read"));
      ++counts["now bad"];
    } else if (name == "badCMSSigInfoWrongSigAlg.roa" ||
               (name.starts_with("good") && name.ends_with(".roa"))) {
      EXPECT_THAT(verdict, FailsWith(only_as));
      ++counts["good but for AS resources"];
    } else if (name.starts_with("good")) {
      EXPECT_TRUE(verdict) << verdict.error();
      ++counts["good"];
    } else {
      EXPECT_THAT(verdict, testing::AllOf(FailsWith(""), testing::Not(FailsWith(only_as)),
                                          testing::Not(FailsWith(only_time)),
                                          testing::Not(FailsWith("accepted, but"))));
      ++counts["bad"];
    }
  }
  EXPECT_EQ(counts, (std::map<std::string, int>{{"good", 31},
                                                {"bad", 273},
                                                {"tolerated", 1},
                                                {"good but for AS resources", 37},
                                                {"good but for the signing time", 4},
                                                {"now bad", 2},
                                                {"ignored", 9}}));
}

TEST(Ripe, TheChainOf2019WasValidThenAndIsNotNow) {
  REQUIRE_TEST_DATA();
  const auto file = [](const char* name) { return contents(data("ripe-2019") / name); };
  const net::UnixTime then = io::parse_time("2019-04-06T12:00:00Z").value();
  const Tal tal = Tal::read(data("ripe-2019/ripe.tal")).value();
  const auto anchor = as_anchor(accept_anchor(file("ta.cer"), "", tal.key, then).value());
  const FileReader published = [&](const std::string& name) {
    return file(name.ends_with(".mft") ? "ta.mft" : name.ends_with(".crl") ? "ta.crl" : "ca1.cer");
  };
  const PublicationPoint point = load_point(anchor, published, {}, then).value();
  const auto child = child_of(point.issuer, file("ca1.cer"), then);
  EXPECT_TRUE(accept_crl(file("ca1.crl"), {child}, then));
  EXPECT_THAT(accept_crl(file("ca1.crl"), {anchor}, then), FailsWith("authority key identifier"));

  // The child's manifest is valid, but lists files that we lack.
  const FileReader incomplete = [&](const std::string& name) -> Result<net::Bytes> {
    if (name.ends_with(".mft")) return file("ca1.mft");
    return fail("absent");
  };
  EXPECT_THAT(load_point(child, incomplete, {}, then),
              FailsWith("lists HGp1AESLbyiopScGy7yW4b6s_T4.cer, but: absent"));
  EXPECT_THAT(load_point(anchor, published, {}, then + 365 * io::day), FailsWith("stale"));
}

TEST(Ripe, ARoaIsReadAndOtherTypesArePassedOver) {
  REQUIRE_TEST_DATA();
  const auto object = SignedObject::parse(contents(data("ripe-2019/example-ripe.roa"))).value();
  const net::Roa expected{net::IpPrefix::parse("2a0c:b642:fc0::/43").value(), 43, 209870};
  EXPECT_TRUE(Roa::parse(object).value().payloads == std::vector{expected});
  EXPECT_THAT(Moa::parse(object, net::provisional::moa_content_type), FailsWith("content type"));

  const Issuer nobody{as_anchor({.ca = std::make_shared<CertifiedCa>()}), {}};
  ObjectResults results;
  for (const char* name : {"router.cer", "aspa-bm.asa"}) {
    results.add(name, contents(data("ripe-2019") / name), nobody, {}, 0);
  }
  EXPECT_TRUE(results.report.rejected.empty());
  EXPECT_TRUE(results.children.empty());
}

TEST(Ripe, NotificationsGiveTheDeltasWithoutAGap) {
  REQUIRE_TEST_DATA();
  for (const auto& [name, count] : {std::pair{"ripe-notification.xml", 91U},
                                    {"ripe-notification-unsorted.xml", 91U},
                                    {"ripe-notification-with-gaps.xml", 5U}}) {
    const auto notification = rrdp::Notification::read(data("rrdp") / name).value();
    EXPECT_EQ(notification.version.serial, 1742U);
    EXPECT_EQ(notification.deltas.size(), count) << name;
    EXPECT_EQ(notification.deltas.begin()->first, 1743U - count) << name;
    EXPECT_TRUE(to_hex(notification.snapshot.hash).starts_with("c047e305"));
  }
}

TEST(Ripe, EveryObjectInASnapshotAndADeltaKeepsToItsProfile) {
  REQUIRE_TEST_DATA();
  std::map<std::string, int> counts;
  const auto parse = [&](const rrdp::Change& change) -> Result<> {
    if (!change.error.empty()) return std::unexpected(change.error);
    const std::string type = Path(change.uri.path()).extension();
    ++counts[!change.contents ? "withdrawn" : change.contents->empty() ? "empty" : type];
    if (!change.contents || change.contents->empty()) return {};
    if (type == ".cer") TRY(Certificate::parse(*change.contents));
    if (type == ".crl") TRY(Crl::parse(*change.contents));
    if (type == ".mft") TRY(Manifest::parse(TRY(SignedObject::parse(*change.contents))));
    if (type == ".roa") TRY(Roa::parse(TRY(SignedObject::parse(*change.contents))));
    return {};
  };
  const std::string session = "a2d845c4-5b91-4015-a2b7-988c03ce232a";
  for (const auto& outcome :
       {rrdp::read_changes(data("rrdp/ripe-snapshot.xml"), rrdp::Kind::snapshot, {session, 1742},
                           1 << 20, parse),
        rrdp::read_changes(data("rrdp/ripe-delta.xml"), rrdp::Kind::delta, {session, 1739}, 1 << 20,
                           parse)}) {
    EXPECT_TRUE(outcome) << outcome.error();
  }
  EXPECT_EQ(counts, (std::map<std::string, int>{{".cer", 66},
                                                {".crl", 93},
                                                {".mft", 101},
                                                {".roa", 78},
                                                {"empty", 4},
                                                {"withdrawn", 1}}));
}

}  // namespace
}  // namespace fourmap::validation
