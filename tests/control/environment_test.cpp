// Config values that come from the environment.
#include <gmock/gmock.h>

#include "control/config/config.hpp"

namespace fourmap::control::test {
namespace {

class Environment : public testing::Test {
 protected:
  void TearDown() override {
    for (const char* name : names_) unsetenv(name);
  }
  void set(const char* name, const std::string& value) {
    setenv(name, value.c_str(), 1);
    names_.push_back(name);
  }
  /// After three lines of [pe].
  static std::string whole(std::string_view rest) {
    return fmt::format("[pe]\nipv4 = '192.0.2.1'\nipv6 = '2001:db8::1'\n{}", rest);
  }
  static Result<Config> read(std::string_view rest) { return parse_config(whole(rest), "/pe"); }
  static std::string refusal(const Result<Config>& read) { return read ? "none" : read.error(); }
  static std::string peer(std::string_view password) {
    return fmt::format(
        "[bgp]\nasn = 1\nrouter-id = '192.0.2.1'\n"
        "[[bgp.peer]]\naddress = '2001:db8::2'\nasn = 1\npassword = {}\n",
        password);
  }

 private:
  std::vector<const char*> names_;
};

TEST_F(Environment, GivesTextsNumbersBooleansAndLists) {
  set("NAME", "x\" \\ = 1 # $HOME");
  set("MTU", " 1400\n");
  set("ON", "True");
  set("CORES", "3, 1,");
  set("HOSTS", "a.example,b.example");
  const auto config = read(R"(
    name = { env = "NAME" }
    ipv4-mtu = { env = "MTU", default = 9000 }
    ipv6-mtu = { env = "UNSET", default = { env = "MTU" } }
    clamp-mss.env = "ON"
    [dataplane]
    cores = { env = "CORES" }
    eal-arguments = [{ env = "CORES" }, "-v"]
    [domain]
    ipv4 = { env = "UNSET", default = ["10.0.0.0/8", "192.0.2.0/24"] }
    [rpki]
    caches = { env = "HOSTS", suffix = ":8324" })");
  ASSERT_EQ(refusal(config), "none");
  EXPECT_EQ(config->name, "x\" \\ = 1 # $HOME");
  EXPECT_EQ(config->pe.ipv4_mtu, 1400);
  EXPECT_EQ(config->pe.ipv6_mtu, 1400);
  EXPECT_TRUE(config->pe.clamp_mss);
  EXPECT_THAT(config->host.dataplane.cores, testing::ElementsAre(3, 1));
  EXPECT_THAT(config->host.dataplane.eal_arguments, testing::ElementsAre("3, 1,", "-v"));
  EXPECT_EQ(config->policy.domain_ipv4.size(), 2);
  EXPECT_EQ(config->rpki.caches,
            read("[rpki]\ncaches = ['a.example:8324', 'b.example:8324']")->rpki.caches);
  EXPECT_THAT(config->secret_variables, testing::IsEmpty());
}

TEST_F(Environment, NamesTheDevicesOfTheSriovPlugin) {
  set("PCIDEVICE_MY-LAB_NET_VF", "0000:03:02.1,0000:03:04.3");
  set("PCIDEVICE_INTEL_COM_LAG", "0000:04:02.0,0000:05:02.0");
  const auto config = read(R"(
    [[port]]
    role = "core"
    device = { env = "PCIDEVICE_MY-LAB_NET_VF", index = 1, suffix = ",rxq_cqe_comp_en=0" }
    [[port]]
    role = "customer"
    device = "net_bonding0,mode=1"
    members = { env = "PCIDEVICE_INTEL_COM_LAG" })");
  ASSERT_EQ(refusal(config), "none");
  const auto& ports = config->host.dataplane.ports;
  EXPECT_EQ(ports[0].device, "0000:03:04.3,rxq_cqe_comp_en=0");
  EXPECT_THAT(ports[1].members, testing::ElementsAre("0000:04:02.0", "0000:05:02.0"));
}

TEST_F(Environment, AnErrorNamesThePlaceAndTheVariable) {
  set("EMPTY", " ");
  set("TWO", "0000:03:02.1,0000:03:04.3");
  set("TOML", "1400\ndscp = 1");
  set("LATIN", "f\xfcr");
  for (const auto& [text, error] : std::map<std::string, std::string>{
           {"name = { env = 'UNSET' }", "4: pe.name: the environment variable UNSET is not set"},
           {"name = { env = 'EMPTY' }", "EMPTY is not set, or is empty"},
           {"name = { env = 'LATIN' }", "LATIN is not UTF-8"},
           {"name = { env = '$TWO' }", "4: pe.name.env: a variable's name has"},
           {"name = { env = 'TWO', indx = 1 }", "unknown key pe.name.indx; did you mean index?"},
           {"name = { env = 'TWO', index = 2 }", "TWO has 2 items, so none has index 2"},
           {"ipv4-mtu = { env = 'TOML' }", "4: pe.ipv4-mtu (from $TOML): must be a whole number"},
           {"clamp-mss = { env = 'TWO' }", "must be true or false"},
           {"[dataplane]\ncores = { env = 'TWO' }", "(from $TWO): must be \"auto\", or numbers"},
           {"env = 'TWO'", "4: unknown key pe.env"},
           {"[rpki]\ncaches = 'a:1'\ntls = { env = 'TWO' }", "must be a table"},
           {"[[port]]\nrole = 'core'\ndevice = { env = 'TWO' }",
            "6: port.device (from $TWO): lists several devices; choose one with `index`"}}) {
    EXPECT_THAT(refusal(read(text)), testing::HasSubstr(error));
  }
}

TEST_F(Environment, AnOrdinaryTextIsLeftAlone) {
  set("KEY", "other");
  const auto config = read(peer("'$KEY ${KEY} $(KEY) $$ env:KEY'"));
  EXPECT_EQ(config.value().bgp->peers[0].session.password, "$KEY ${KEY} $(KEY) $$ env:KEY");
}

TEST_F(Environment, ValuesAreNeitherShownNorStored) {
  set("KEY", "sesame, ");
  const auto config = read(peer("{ env = 'KEY', default = 'fallback' }"));
  EXPECT_EQ(config.value().bgp->peers[0].session.password, "sesame, ");
  EXPECT_THAT(config->secret_variables, testing::ElementsAre("KEY"));
  std::string shown = print_config(*config->sources, config::Syntax::toml).value();
  EXPECT_THAT(shown, testing::HasSubstr(R"x(password = { default = "(hidden)", env = "KEY" })x"));
  shown += print_config(*config->sources, config::Syntax::json).value();
  for (const std::string& line : differences(*read(""), *config)) shown += line;
  EXPECT_THAT(shown, testing::Not(testing::ContainsRegex("sesame|fallback")));

  set("KEY", "next");
  EXPECT_EQ(restore_config(*config->sources).value().bgp->peers[0].session.password, "next");
}

TEST_F(Environment, TheSocketHasOnlyWhatTheFileUsesInTheSamePlace) {
  set("KEY", "sesame");
  set("OTHER", "hidden");
  const std::string used = peer("{ env = 'KEY' }");
  const auto apply = [grants = read(used).value().grants](const std::string& rest) {
    return refusal(load_applied_config(whole(rest), "/pe", grants));
  };
  EXPECT_EQ(apply("dscp = 1\n" + used), "none");
  for (const std::string& text :
       {"name = { env = 'KEY' }\n" + used, peer("{ env = 'OTHER' }"), peer("{ env = 'UNSET' }"),
        peer("{ env = 'UNSET', default = 'a' }"), peer("{ env = 'KEY', index = 1 }"),
        peer("{ env = 'KEY', suffix = 'a' }"), peer("{ env = { env = 'KEY' } }")}) {
    EXPECT_THAT(apply(text), testing::EndsWith("can bring in a new use of the environment"))
        << text;
  }
}

TEST_F(Environment, VariablesCountTowardsTheSizeOfTheConfig) {
  set("LARGE", std::string(100'000, 'a'));
  const std::vector<std::string> uses(700, "{ env = 'LARGE' }");
  EXPECT_THAT(refusal(read(fmt::format("[dataplane]\neal-arguments = [{}]", fmt::join(uses, ",")))),
              testing::HasSubstr("LARGE takes the config past the limit"));
}

}  // namespace
}  // namespace fourmap::control::test
