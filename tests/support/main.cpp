// The entry point of every GoogleTest program. A skip is reported to Meson, and under
// FOURMAP_NO_SKIP it is a failure.
#include <gmock/gmock.h>

#include <cstdio>
#include <cstdlib>

int main(int argc, char** argv) {
  constexpr int meson_skip = 77;
  testing::InitGoogleMock(&argc, argv);
  if (RUN_ALL_TESTS() != 0) return EXIT_FAILURE;
  if (testing::UnitTest::GetInstance()->skipped_test_count() == 0) return EXIT_SUCCESS;
  if (std::getenv("FOURMAP_NO_SKIP") == nullptr) return meson_skip;
  std::puts("Tests were skipped, and FOURMAP_NO_SKIP is set.");
  return EXIT_FAILURE;
}
