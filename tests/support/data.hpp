// Public test data, which lives outside the project.
#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <filesystem>

namespace fourmap::test {

/// Empty if FOURMAP_TEST_DATA is not set.
inline std::filesystem::path data_directory() {
  const char* directory = std::getenv("FOURMAP_TEST_DATA");
  return directory == nullptr ? "" : directory;
}

}  // namespace fourmap::test

#define REQUIRE_TEST_DATA() \
  if (fourmap::test::data_directory().empty()) GTEST_SKIP() << "FOURMAP_TEST_DATA is not set"
