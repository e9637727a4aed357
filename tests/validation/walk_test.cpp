// Whole runs over repositories that an honest signer would not make.
#include <sys/resource.h>

#include <csignal>
#include <future>
#include <random>

#include "io/time.hpp"
#include "tests/validation/support.hpp"
#include "validation/fetch/scheduler.hpp"
#include "validation/object_results.hpp"
#include "validation/objects/envelope.hpp"
#include "validation/publication_point.hpp"
#include "validation/walk.hpp"

namespace fourmap::validation {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr net::UnixTime now = 2'000'000'000;
constexpr std::string_view pe = "2001:db8:100::/40";
constexpr std::string_view moa_type = net::provisional::moa_content_type;

std::vector<std::string> blocks(const Report& report) {
  std::vector<std::string> out;
  out.reserve(report.authorisations.size());
  for (const auto& found : report.authorisations) out.push_back(found.binding.block.to_string());
  return out;
}

/// "FILE: REASON" for each.
std::vector<std::string> lines(const std::vector<Finding>& findings) {
  std::vector<std::string> out;
  out.reserve(findings.size());
  for (const auto& [uri, reason] : findings)
    out.push_back(Path(uri).filename().native() + ": " + reason);
  return out;
}

/// The same value with an indefinite outer length in place of one of two octets.
net::Bytes as_ber(const net::Bytes& der) {
  net::Bytes ber;
  net::ByteWriter(ber).u8(der.at(0)).u8(0x80).bytes(net::ByteView(der).subspan(4)).u16(0);
  return ber;
}

class Walk : public testing::Test {
 protected:
  Path publish(lab::Ca& ca) const { return ca.publish(scratch.path); }
  Report validate() const { return RelyingParty::open(options).value().run().value(); }

  Scratch scratch;
  Resources ten = lab::resources("10.0.0.0/8");
  lab::Ca anchor = lab::Ca::anchor(scratch.path, lab::resources("10.0.0.0/8,2001:db8::/32"),
                                   {now - 100, now + 1000});
  Options options{
      .tals = {scratch.path / "ta.tal"}, .repository = scratch.path / "repository", .at = now};
};

TEST_F(Walk, EachBadMoaIsRejectedWithItsReasonAndCostsNoOther) {
  const Moa sample = moa(pe, {"10.9.0.0/16"});
  anchor.add("good.moa", moa(pe, {"10.1.0.0/16"}));
  anchor.add("a.moa", moa(pe, {"11.0.0.0/8"}));
  anchor.add("b.moa", moa_type, sample.content(), lab::resources("10.9.0.0/17"));
  anchor.add("c.moa", moa_type, sample.content(), Resources::all_inherited());
  anchor.add("d.moa", Roa::content_type, sample.content(), ten);
  anchor.add("e.moa", sample);
  anchor.revoke("e.moa");
  lab::Ca other = anchor;
  other.period = {now - 100, now - 1};
  other.add("f.moa", sample);
  other.period = {now + 1, now + 100};
  other.add("g.moa", sample);
  other.period = anchor.period;
  other.signer.key = lab::key(1);
  other.add("h.moa", sample);
  anchor.files = other.files;
  anchor.files["i.moa"] = as_ber(anchor.files["good.moa"]);
  anchor.files["j.moa"] = {};
  anchor.files["unknown.xyz"] = {1, 2, 3};
  publish(anchor);

  const Report report = validate();
  EXPECT_THAT(blocks(report), ElementsAre("10.1.0.0/16"));
  EXPECT_THAT(lines(report.rejected),
              ElementsAre(HasSubstr("a.moa: the certificate claims 11.0.0.0/8"),
                          HasSubstr("b.moa: 10.9.0.0/16 is not among"), HasSubstr("not inherit"),
                          HasSubstr("d.moa: the content type"), HasSubstr("revoked at"),
                          HasSubstr("expired at"), HasSubstr("not valid before"),
                          HasSubstr("h.moa: the authority key"),
                          HasSubstr("i.moa: the CMS wrapper is not DER"),
                          HasSubstr("j.moa: it is not CMS")));
}

TEST_F(Walk, ASignedObjectNeedsASigningTimeAndNoBinaryOne) {
  const PrivateKey key = lab::key(1);
  const auto add = [&](const std::string& name, std::string_view type, const auto& payload,
                       const auto& alter) {
    const auto info = decode_ber<asn1::ContentInfo>(
        anchor.signer.sign({name, type, payload.content(), ten, anchor.period}, key));
    asn1::SignerInfo& signer = *elements(info->data->signers).at(0);
    alter(signer);
    assign(signer.signature, key.sign(asn1::digest_of(signer.signed_attributes)));
    anchor.files[name] = encode(*info);
  };
  constexpr int time_index = 1;  // DER sorts the three attributes by their length.
  const auto without = [](asn1::SignerInfo& signer) {
    auto* attributes = reinterpret_cast<OPENSSL_STACK*>(signer.signed_attributes);
    const Owned<asn1::Attribute> time(
        static_cast<asn1::Attribute*>(OPENSSL_sk_delete(attributes, time_index)));
    EXPECT_EQ(OBJ_obj2nid(time->type), NID_pkcs9_signingTime);
  };
  const auto with_binary = [](asn1::SignerInfo& signer) {
    asn1::Attribute& binary = append(signer.signed_attributes, create<asn1::Attribute>());
    binary.type = OBJ_txt2obj("1.2.840.113549.1.9.16.2.46", 1);
    ASN1_INTEGER* seconds = ASN1_INTEGER_new();
    ASN1_INTEGER_set(seconds, now);
    ASN1_TYPE_set(&append(binary.values, ASN1_TYPE_new()), V_ASN1_INTEGER, seconds);
  };
  const auto with_null = [](asn1::SignerInfo& signer) {
    const asn1::Attribute* time = elements(signer.signed_attributes).at(time_index);
    ASN1_TYPE_set(elements(time->values).at(0), V_ASN1_NULL, nullptr);
  };
  const Roa roa{{{net::IpPrefix::parse("10.0.0.0/8").value(), 8, 64496}}};
  add("a.roa", Roa::content_type, roa, without);
  add("b.roa", Roa::content_type, roa, with_binary);
  add("c.roa", Roa::content_type, roa, with_null);
  add("d.moa", "1.3.6.1.4.1.32473.1", moa(pe, {"10.1.0.0/16"}), without);
  add("e.moa", "1.3.6.1.4.1.32473.1", moa(pe, {"10.2.0.0/16"}), [](auto&) {});
  options.moa_content_type = "1.3.6.1.4.1.32473.1";
  publish(anchor);
  const Report report = validate();
  EXPECT_THAT(blocks(report), ElementsAre("10.2.0.0/16"));
  EXPECT_THAT(lines(report.rejected),
              ElementsAre(HasSubstr("signingTime is missing"), HasSubstr("16.2.46 is not allowed"),
                          HasSubstr("the signing time is not a time"),
                          HasSubstr("signingTime is missing")));
}

TEST_F(Walk, AMoaMayHaveSeveralMappingsAndAnyOrder) {
  Moa several = moa(pe, {"10.2.0.0/16", "10.1.0.0/16", "10.2.0.0/16"});
  several.mappings.push_back(moa("2001:db8:200::/40", {"10.3.0.0/16"}).mappings[0]);
  anchor.add("a.moa", several);
  publish(anchor);
  const Report report = validate();
  EXPECT_THAT(blocks(report), ElementsAre("10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16"));
  EXPECT_THAT(lines(report.warnings), ElementsAre(HasSubstr("unsorted or repeated")));
}

TEST_F(Walk, ABindingLastsAsItsBestChainAndAChainAsItsWeakestLink) {
  anchor.period.until = now + 300;
  lab::Ca child = anchor.child("child", 1, Resources::all_inherited());
  anchor.period.until = now + 200;
  anchor.add("a.moa", moa(pe, {"10.1.0.0/16", "10.2.0.0/16"}));
  anchor.period.until = child.period.until = now + 900;
  child.add("b.moa", moa(pe, {"10.2.0.0/16"}));
  publish(anchor);
  const auto expiries = [&] {
    const auto found = validate().authorisations;
    return std::pair(found.at(0).expires - now, found.at(1).expires - now);
  };
  publish(child);
  EXPECT_THAT(expiries(), testing::Pair(200, 300));
  child.publish(scratch.path, Period{now, now + 250});
  EXPECT_THAT(expiries(), testing::Pair(200, 250));
}

TEST_F(Walk, ALoopEnds) {
  lab::Ca one = anchor.child("one", 1, ten);
  lab::Ca two = one.child("two", 2, ten);
  two.child("back", 1, ten);
  two.add("a.moa", moa(pe, {"10.1.0.0/16"}));
  for (lab::Ca* ca : {&anchor, &one, &two}) publish(*ca);
  const Report report = validate();
  EXPECT_THAT(blocks(report), ElementsAre("10.1.0.0/16"));
  EXPECT_THAT(lines(report.rejected), ElementsAre(HasSubstr("back.cer: it closes a loop")));
}

TEST_F(Walk, DepthIsLimitedAndDoubledPathsDoNotMultiplyTheWork) {
  constexpr std::size_t depth = 20;
  lab::Ca ca = anchor;
  for (std::size_t level = 1; level <= depth; ++level) {
    ca.child("left", level, ten);
    const lab::Ca next = ca.child("right", level, ten);
    publish(ca);
    ca = next;
  }
  ca.add("deep.moa", moa(pe, {"10.1.0.0/16"}));
  publish(ca);
  const Report report = validate();
  EXPECT_THAT(blocks(report), ElementsAre("10.1.0.0/16"));
  EXPECT_EQ(report.objects, 4 * depth + 3);

  options.limits.depth = depth - 1;
  EXPECT_THAT(lines(validate().rejected), testing::Contains(HasSubstr("past the limit of 19 CAs")));
}

TEST_F(Walk, ACaThatSignsWithoutEndLeavesRoomForItsSiblings) {
  lab::Ca honest = anchor.child("honest", 1, lab::resources("10.1.0.0/16"));
  honest.add("a.moa", moa(pe, {"10.1.0.0/16"}));
  const Resources held = lab::resources("10.2.0.0/16");
  lab::Ca greedy = anchor.child("greedy", 2, held);
  for (std::uint32_t child = 0; child < 20; ++child) {
    Moa hosts = moa(pe, {});
    for (std::uint32_t host = 0; host < 200; ++host) {
      hosts.mappings[0].blocks.push_back(
          net::Ipv4Prefix::containing({0x0a020000 | child << 8 | host}, 32));
    }
    lab::Ca ca = greedy.child(std::to_string(child), 3 + child, held);
    ca.add("a.moa", hosts);
    publish(ca);
  }
  for (lab::Ca* ca : {&anchor, &honest, &greedy}) publish(*ca);
  EXPECT_EQ(validate().authorisations.size(), 4001U);

  options.limits.entries = 2000;
  const Report report = validate();
  EXPECT_THAT(blocks(report), testing::Contains("10.1.0.0/16"));
  EXPECT_LE(report.authorisations.size(), 1001U);
  EXPECT_THAT(
      lines(report.rejected),
      testing::AllOf(testing::SizeIs(testing::Ge(16)),
                     testing::Each(HasSubstr("greedy.cer is past its limit of 1000 entries"))));
}

/// Two that take half each would leave nothing. One holder may have both, under two keys.
TEST_F(Walk, TwoGreedyCasLeaveTheirSiblingsAReserve) {
  for (const auto& [name, index] : {std::pair{"a", 1U}, {"z", 2U}}) {  // Whichever end is first.
    const std::string block = fmt::format("10.{}.0.0/16", index);
    lab::Ca honest = anchor.child(name, index, lab::resources(block));
    honest.add("a.moa", moa(pe, {block}));
    publish(honest);
  }
  for (unsigned index = 3; index < 5; ++index) {
    lab::Ca greedy =
        anchor.child(fmt::format("greedy{}", index), index, lab::resources("10.3.0.0/16"));
    for (unsigned file = 0; file < 300; ++file) greedy.files[fmt::format("{}.xyz", file)] = {};
    publish(greedy);
  }
  publish(anchor);
  options.limits.entries = 400;
  options.threads = 1;
  const Report report = validate();
  EXPECT_THAT(blocks(report), ElementsAre("10.1.0.0/16", "10.2.0.0/16"));
  EXPECT_THAT(lines(report.rejected),
              ElementsAre(HasSubstr("past its limit"), HasSubstr("past its limit")));
}

TEST_F(Walk, AVerdictThatIsTakenOverCountsAgainstTheQuota) {
  const auto add_child = [&](unsigned index) {
    lab::Ca child = anchor.child(std::to_string(index), index, ten);
    for (unsigned file = 0; file < 100; ++file) child.files[fmt::format("{}.xyz", file)] = {};
    publish(child);
    publish(anchor);
  };
  options.limits.entries = 300;
  options.threads = 1;
  RelyingParty party = RelyingParty::open(options).value();
  for (unsigned index = 1; index < 5; ++index) {
    add_child(index);
    EXPECT_EQ(party.run()->rejected.size(), std::max(index, 2U) - 2) << index;
  }
}

/// The model is a first run, which has nothing to take over.
TEST_F(Walk, ALaterRunGivesWhatAFirstRunWould) {
  std::mt19937 random(9286);
  std::vector<lab::Ca> cas{anchor};
  const auto parent_of = [](std::size_t index) { return (index - 1) / 2; };
  const auto certify = [&](std::size_t index, const Resources& held) {
    return cas[parent_of(index)].child(fmt::format("child{}", index), index, held);
  };
  for (std::size_t index = 1; index < 7; ++index) cas.push_back(certify(index, ten));
  for (lab::Ca& ca : cas) publish(ca);
  const std::array holdings{ten, ten, lab::resources("10.0.0.0/9"), Resources::all_inherited()};
  RelyingParty party = RelyingParty::open(options).value();
  std::size_t most_rejected = 0;
  for (int step = 0; step < 60; ++step) {
    const std::size_t index = 1 + random() % (cas.size() - 1);
    const auto change = random() % 6;
    lab::Ca& ca = cas[change < 2 ? parent_of(index) : index];
    const std::string block = fmt::format("10.{}.0.0/16", random() % 256);
    const std::string name = fmt::format("{}.moa", random() % 2);
    ca.period.until = now + 1 + static_cast<net::UnixTime>(random() % 1000);
    if (change == 0) certify(index, holdings.at(random() % holdings.size()));
    if (change == 1 && index > 2) ca.revoke(fmt::format("child{}.cer", index));
    if (change == 2 && ca.files.contains(name)) ca.revoke(name);
    if (change == 3) ca.add("a.roa", Roa{{{net::IpPrefix::parse(block).value(), 24, 64496}}});
    if (change > 3) ca.add(name, moa(pe, {block}));
    publish(ca);
    const Report later = party.run().value();
    const Report first = validate();
    ASSERT_TRUE(later.authorisations == first.authorisations && later.roas == first.roas) << step;
    ASSERT_EQ(lines(later.rejected), lines(first.rejected)) << step;
    ASSERT_EQ(later.objects, first.objects) << step;
    most_rejected = std::max(most_rejected, later.rejected.size());
  }
  EXPECT_GT(most_rejected, 2U);
}

TEST_F(Walk, AVerdictIsTakenOverUntilACertificateBeginsOrEnds) {
  anchor.period.until = now + 20;
  anchor.add("ending.moa", moa(pe, {"10.1.0.0/16"}));
  anchor.period = {now + 10, now + 1000};
  anchor.child("beginning", 1, ten);
  anchor.period = {now - 100, now + 30};
  publish(anchor);
  const auto collector = collect_from(options.repository, {}).value();
  const std::vector tals{Tal::read(options.tals[0]).value()};
  Verdicts verdicts;
  const auto validated_at = [&](net::UnixTime offset) {
    options.at = now + offset;
    walk(tals, options, *collector, nullptr, verdicts, {});
    return verdicts.empty() ? -1 : verdicts.begin()->second->validated_at - now;
  };
  for (const auto& [asked, expected] :
       {std::pair{1, 1}, {9, 1}, {0, 0}, {10, 10}, {20, 10}, {21, 21}, {30, 21}, {31, -1}}) {
    EXPECT_EQ(validated_at(asked), expected) << asked;
  }
}

TEST_F(Walk, ABlockHasALimitedNumberOfMappingPrefixes) {
  Moa crowded;
  for (unsigned i = 0; i < 300; ++i) {
    crowded.mappings.push_back(
        moa(fmt::format("2001:db8:{:x}::/48", i), {"10.1.0.0/16"}).mappings[0]);
  }
  anchor.add("a.moa", crowded);
  anchor.add("b.moa", moa(pe, {"10.0.0.0/8", "10.2.0.0/16"}));
  publish(anchor);
  options.explain = crowded.mappings[0].blocks[0];
  const Report report = validate();
  ASSERT_EQ(report.authorisations.size(), 258U);
  EXPECT_EQ(report.authorisations[256].binding.mapping_prefix.to_string(), "2001:db8:ff::/48");
  EXPECT_EQ(blocks(report).back(), "10.2.0.0/16");
  EXPECT_EQ(report.evidence.size(), 257U);
  EXPECT_THAT(lines(report.warnings), ElementsAre(HasSubstr("only its lowest 256")));
}

TEST_F(Walk, ARoaMayNotWriteIpv4AsIpv6) {
  anchor = lab::Ca::anchor(scratch.path, lab::resources("::/0"), anchor.period);
  anchor.add("a.roa", Roa{{{net::IpPrefix::parse("::ffff:10.0.0.0/104").value(), 104, 64496}}});
  anchor.add("b.roa", Roa{{{net::IpPrefix::parse("::/0").value(), 128, 64496}}});
  publish(anchor);
  const Report report = validate();
  EXPECT_EQ(report.roas.size(), 1U);
  EXPECT_THAT(lines(report.rejected),
              ElementsAre(HasSubstr("a.roa: ::ffff:10.0.0.0/104 is an IPv4")));
}

TEST_F(Walk, CertifyingAnothersKeyTakesNothingFromThem) {
  lab::Ca victim = anchor.child("victim", 1, lab::resources("10.1.0.0/16"));
  victim.add("a.moa", moa(pe, {"10.1.0.0/16"}));
  lab::Ca stranger = anchor.child("stranger", 2, lab::resources("10.2.0.0/16"));
  stranger.child("shadow", 1, lab::resources("10.2.0.0/16"));
  for (lab::Ca* ca : {&anchor, &victim, &stranger}) publish(*ca);
  EXPECT_THAT(blocks(validate()), ElementsAre("10.1.0.0/16"));
}

TEST_F(Walk, TheLastGoodCopyOutlivesDamageAndReplayButNotARevocation) {
  anchor.add("a.moa", moa(pe, {"10.1.0.0/16"}));
  lab::Ca earlier = anchor;
  anchor.add("b.moa", moa(pe, {"10.2.0.0/16"}));
  anchor.number = 5;
  const Path point = publish(anchor);
  RelyingParty party = RelyingParty::open(options).value();
  EXPECT_THAT(party.run()->warnings, IsEmpty());
  EXPECT_FALSE(party.repository_changed());

  const auto expect_kept = [&](const std::string& cause) {
    const Report report = party.run().value();
    EXPECT_THAT(blocks(report), ElementsAre("10.1.0.0/16", "10.2.0.0/16")) << cause;
    EXPECT_THAT(lines(report.warnings), testing::Contains(HasSubstr(cause)));
  };
  io::write_file(point / "b.moa", as_bytes("half")).value();
  expect_kept("b.moa differs from its hash");
  EXPECT_THAT(blocks(validate()), IsEmpty()) << "without a copy, the whole point is lost";
  io::discard(point / "b.moa");
  expect_kept("the manifest lists b.moa");
  publish(earlier);
  expect_kept("number 1 is not newer than number 6");
  const Path moved = scratch.path / "moved";
  rename(options.repository, moved);
  EXPECT_TRUE(party.repository_changed());
  expect_kept("ta.cer: cannot read");
  rename(moved, options.repository);

  anchor.revoke("b.moa");
  publish(anchor);
  EXPECT_THAT(blocks(party.run().value()), ElementsAre("10.1.0.0/16"));
}

TEST_F(Walk, AFullDiskDoesNotBringBackWhatWasRevoked) {
  const Path good = scratch.path / "good";
  io::make_directories(good).value();
  const auto store = store_in(good);
  const auto collector = collect_from(options.repository, {}).value();
  const std::vector tals{Tal::read(options.tals[0]).value()};
  const auto run = [&](Store& copies) {
    Verdicts verdicts;
    return walk(tals, options, *collector, &copies, verdicts, {});
  };
  anchor.add("a.moa", moa(pe, {"10.1.0.0/16"}));
  anchor.add("b.moa", moa(pe, {"10.2.0.0/16"}));
  publish(anchor);
  EXPECT_THAT(blocks(run(*store)), ElementsAre("10.1.0.0/16", "10.2.0.0/16"));
  anchor.revoke("b.moa");
  const Path point = publish(anchor);

  rlimit usual{};
  getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit no_room{0, usual.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &no_room);
  const Report on_full_disk = run(*store), still_full = run(*store);
  setrlimit(RLIMIT_FSIZE, &usual);
  std::signal(SIGXFSZ, handler);
  EXPECT_THAT(lines(on_full_disk.warnings), ElementsAre(HasSubstr("no copy was kept")));
  EXPECT_EQ(lines(still_full.warnings).size(), 1) << "each run tries again";

  io::discard(point / "a.moa");
  EXPECT_THAT(blocks(run(*store_in(good))), testing::SizeIs(2)) << "the disk has the older copy";
  EXPECT_THAT(blocks(run(*store)), ElementsAre("10.1.0.0/16"));
  store->drop_expired(now);
  EXPECT_THAT(blocks(run(*store_in(good))), ElementsAre("10.1.0.0/16"));
}

TEST_F(Walk, APointFallsWithItsManifest) {
  anchor.add("a.moa", moa(pe, {"10.1.0.0/16"}));
  const auto error_of = [&](lab::Ca ca) {
    publish(ca);
    const Report report = validate();
    EXPECT_THAT(blocks(report), IsEmpty());
    return report.anchors.at(0).error;
  };
  lab::Ca faulty = anchor;
  faulty.files["second.crl"] = {};
  EXPECT_THAT(error_of(faulty), HasSubstr("one CRL, not 2"));
  faulty = anchor;
  faulty.files["../outside.roa"] = {};
  EXPECT_THAT(error_of(faulty), HasSubstr("'../outside.roa' is not allowed"));
  faulty = anchor;
  faulty.period = {now, now};
  EXPECT_THAT(error_of(faulty), HasSubstr("nextUpdate must lie after thisUpdate"));
  options.limits.point_bytes = 1000;
  EXPECT_THAT(error_of(anchor), HasSubstr("exceed the limit of 1000 bytes"));
  options.limits.object_bytes = 1500;
  EXPECT_THAT(error_of(anchor), HasSubstr("larger than the limit of 1500 bytes"));
}

TEST_F(Walk, AStopIsNoReport) {
  publish(anchor);
  const std::stop_source stop;
  stop.request_stop();
  EXPECT_THAT(RelyingParty::open(options)->run(stop.get_token()), FailsWith("stopped"));
}

TEST_F(Walk, NoAlteredByteMakesAnotherAuthorisationOrAnotherCa) {
  anchor.add("a.moa", moa(pe, {"10.1.0.0/16"}));
  anchor.child("b", 1, ten);
  const Path point = publish(anchor);
  const auto read = [&](const std::string& name) { return io::read_file(point / name, 1 << 20); };
  const auto authority = std::make_shared<Authority>(
      accept_anchor(read("../ta.cer").value(), "", lab::key(0).public_key(), now).value());
  open_accounts(*authority, {});
  const Issuer issuer = load_point(authority, read, {}, now).value().issuer;
  std::mt19937 random(6488);
  for (const auto& [name, whole] : anchor.files) {
    for (std::size_t at = 0; at < whole.size(); ++at) {
      net::Bytes altered = whole;
      altered[at] ^= 1 << random() % 8;
      ObjectResults results;
      results.add(name, altered, issuer, options, now);
      results.add(name, net::ByteView(whole).first(at), issuer, options, now);
      ASSERT_TRUE(results.children.empty() && results.report.authorisations.empty() &&
                  !accept_crl(altered, issuer, now))
          << name << " at " << at;
    }
  }
}

TEST(FairTurns, TheBranchWithFewerFetchesGoesFirstAndMayStopAnothers) {
  const Lineage greedy{1, 2, 3};
  const Lineage child_a{1, 2, 3, 10};
  const Lineage child_b{1, 2, 3, 11};
  const Lineage child_c{1, 2, 3, 12};
  const Lineage sibling{1, 2, 4};
  const Lineage cousin{1, 5, 6};
  const std::array running{&greedy, &child_a, &child_b, &sibling};
  EXPECT_EQ(next_turn(std::array{&child_c, &sibling}, running), 1U);
  EXPECT_EQ(next_turn(std::array{&child_c, &sibling, &cousin, &cousin}, running), 2U);
  EXPECT_EQ(unfair_turn(std::array{&cousin}, running), 2U)
      << "not the sibling's, though it is last";
  EXPECT_EQ(unfair_turn(std::array{&sibling}, running), 2U);
  EXPECT_EQ(unfair_turn(std::array{&child_c}, running), std::nullopt);
  EXPECT_EQ(unfair_turn(std::array{&sibling}, std::span(running).subspan(1)), std::nullopt);
}

TEST(FetchScheduler, TheFirstRunGivesUpOnAFetchThatGetsNoTurn) {
  FetchScheduler scheduler({.fetches = 1, .fetch_time = {}, .fetch_patience = {}});
  std::promise<void> started;
  std::promise<void> release;
  const auto hang = [&](const auto&, auto&) {
    started.set_value();
    release.get_future().wait();
    return Result<>{};
  };
  std::vector<FetchScheduler::Outcome> outcomes;
  const auto note = [&](auto outcome, const std::string&) { outcomes.push_back(outcome); };
  scheduler.begin_run();
  scheduler.await("running", {}, hang, note);
  started.get_future().wait();
  scheduler.await("waiting", {}, [](const auto&, auto&) { return Result<>{}; }, note);
  scheduler.deliver({});
  release.set_value();
  scheduler.deliver({});
  EXPECT_THAT(outcomes,
              ElementsAre(FetchScheduler::Outcome::late, FetchScheduler::Outcome::fetched));
}

TEST(FetchScheduler, ALaterRunGoesOnWithoutASlowRepositoryAndTakesItsResultNextTime) {
  using Outcome = FetchScheduler::Outcome;
  FetchScheduler scheduler({.fetch_patience = std::chrono::seconds(0)});
  std::promise<void> release;
  std::shared_future<void> released;
  int fetches = 0;
  const auto run = [&] {
    std::optional<Outcome> outcome;
    scheduler.begin_run();
    const auto work = [&](const auto&, auto&) {
      if (++fetches > 1) released.wait();
      return Result<>{};
    };
    for (int asker = 0; asker < 2; ++asker) {
      scheduler.await("slow", {}, work, [&](Outcome got, const std::string&) { outcome = got; });
    }
    while (scheduler.deliver({})) {
    }
    scheduler.end_run();
    return outcome;
  };
  released = release.get_future().share();
  EXPECT_EQ(run(), Outcome::fetched);
  EXPECT_EQ(run(), Outcome::late);
  EXPECT_EQ(run(), Outcome::late);
  EXPECT_FALSE(scheduler.has_late_result());
  release.set_value();
  while (!scheduler.has_late_result()) std::this_thread::yield();
  EXPECT_EQ(run(), Outcome::fetched);
  EXPECT_FALSE(scheduler.has_late_result());
  EXPECT_EQ(fetches, 2);
}

}  // namespace
}  // namespace fourmap::validation
