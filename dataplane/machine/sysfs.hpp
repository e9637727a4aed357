// Reads the numbers in sysfs. What is missing or is no number gives the fallback.
#pragma once

#include <charconv>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <vector>

namespace fourmap::dataplane::sysfs {

template <class T>
T to_number(std::string_view text, T fallback) {
  std::from_chars(text.begin(), text.end(), fallback);
  return fallback;
}

inline std::string read_word(const std::filesystem::path& file) {
  std::string word;
  std::ifstream(file) >> word;
  return word;
}

template <class T>
T read_number(const std::filesystem::path& file, T fallback) {
  return to_number(read_word(file), fallback);
}

/// Of a list such as `0-3,8`.
inline std::vector<unsigned> read_list(const std::filesystem::path& file) {
  std::vector<unsigned> numbers;
  std::istringstream list(read_word(file));
  for (std::string range; std::getline(list, range, ',');) {
    const unsigned first = to_number(range, 0U);
    const unsigned last = to_number(std::string_view(range).substr(range.find('-') + 1), first);
    for (unsigned number = first; number <= last; ++number) numbers.push_back(number);
  }
  return numbers;
}

/// What follows `prefix` in the names of a directory's entries that begin with it, in no order.
inline std::vector<std::string> names_after(const std::filesystem::path& directory,
                                            std::string_view prefix) {
  std::vector<std::string> names;
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(directory, ignored)) {
    const std::string name = entry.path().filename();
    if (name.starts_with(prefix)) names.push_back(name.substr(prefix.size()));
  }
  return names;
}

}  // namespace fourmap::dataplane::sysfs
