// What the process that keeps root's access to files will open for the validator.
#include <gmock/gmock.h>

#include "io/reader_process.hpp"
#include "tests/validation/scratch.hpp"

namespace fourmap::io {
namespace {

class Reader : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_TRUE(make_directories(top / "repository/host"));
    ASSERT_TRUE(make_directories(top / "repository-2"));
    for (const char* name : {"repository/host/a.cer", "repository-2/a.cer", "local.json", "key"}) {
      ASSERT_TRUE(write_file(top / name, {}, {.secret = true}));
    }
    ASSERT_TRUE(write_file(top / "public.cer", {}));
  }

  [[nodiscard]] bool opens(const char* name) const {
    return static_cast<bool>(open_if_among({top / "repository/", top / "local.json"}, top / name));
  }

  const validation::Scratch scratch;
  const Path top = scratch.path;
};

TEST_F(Reader, OpensWhatWasNamedAndWhatIsBelowIt) {
  for (const char* name :
       {"local.json", "repository/", "repository/host/", "repository//host/a.cer"}) {
    EXPECT_TRUE(opens(name)) << name;
  }
  EXPECT_FALSE(opens("repository/host/b.cer"));
  EXPECT_EQ(errno, ENOENT);
}

TEST_F(Reader, OpensNothingBesideIt) {
  for (const char* name : {"", "key", "public.cer", "repository-2/a.cer", "repository/../key",
                           "repository/host/../../public.cer", "local.json/../key"}) {
    EXPECT_FALSE(opens(name)) << name;
  }
}

TEST_F(Reader, FollowsALinkOutwardsOnlyToWhatAllMayRead) {
  create_symlink(Path("host/a.cer"), top / "repository/inside");
  create_symlink(top / "public.cer", top / "repository/public");
  create_symlink(Path("../key"), top / "repository/secret");
  create_symlink(top, top / "repository/top");
  EXPECT_TRUE(opens("repository/inside"));
  EXPECT_TRUE(opens("repository/public"));
  EXPECT_FALSE(opens("repository/secret"));
  EXPECT_FALSE(opens("repository/top/key"));
}

}  // namespace
}  // namespace fourmap::io
