// A CA that has aged: what `renew` issues anew, drops and leaves.
#include "tests/validation/support.hpp"
#include "validation/relying_party.hpp"
#include "validation/sign/ca_setup.hpp"

namespace fourmap::validation {
namespace {

TEST(Renewal, IssuesWhatEndsSoonAndForgetsWhatHasEnded) {
  const Scratch scratch;
  const net::UnixTime now = io::clock_time();
  const auto ending_in = [&](int days) {
    return Period{now - 400 * io::day, now + days * io::day};
  };
  lab::Ca aged = lab::Ca::anchor(scratch.path, lab::resources("10.0.0.0/8"), ending_in(30));
  const auto add = [&](const char* name, const char* block, int days) {
    aged.period = ending_in(days);
    aged.add(name, moa("2001:db8:100::/40", {block}));
  };
  add("due.moa", "10.1.0.0/16", 100);
  add("lapsed.moa", "10.2.0.0/16", -1);
  add("young.moa", "10.3.0.0/16", 300);
  add("short-fixed.moa", "10.4.0.0/16", 1);
  add("over-fixed.moa", "10.5.0.0/16", -1);
  const LongNumber needed = new_serial(now + io::day);
  const LongNumber needless = new_serial(now - 10 * io::day);
  aged.files["ca.crl"] = aged.signer.crl(1, {now - 2 * io::day, now}, {{needed, 0}, {needless, 0}});

  const Path home = scratch.path / "ca";
  const RsyncUri& uri = aged.signer.certificate_uri;
  io::write_file(scratch.path / "key", as_bytes(aged.signer.key.to_pem())).value();
  import_ca(home, {scratch.path / "key", scratch.path / "repository" / uri.path(), uri}).value();
  io::replace_file(home / ca_file::issued, encode_bundle(aged.files)).value();

  Ca ca = Ca::open(home).value();
  EXPECT_EQ(ca.renew(false).value(), 3U) << "the trust anchor and two MOAs";
  ca.commit().value();
  EXPECT_GT(ca.certificate().not_after, now + 3000 * io::day);
  EXPECT_TRUE(exists(ca.published("young.moa")) && exists(ca.published("short-fixed.moa")));
  const Crl crl = Crl::parse(io::read_file(ca.published("ca.crl"), 1 << 20).value()).value();
  EXPECT_NE(crl.find(needed), nullptr);
  EXPECT_EQ(crl.find(needless), nullptr);

  const Report report =
      RelyingParty::open({.tals = {scratch.path / "ta.tal"}, .repository = home / "repository"})
          ->run()
          .value();
  EXPECT_EQ(report.authorisations.size(), 4U);
  EXPECT_TRUE(report.rejected.empty());
}

}  // namespace
}  // namespace fourmap::validation
