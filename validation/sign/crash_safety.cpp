#include "validation/sign/crash_safety.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "net/number.hpp"
#include "net/try.hpp"

namespace fourmap::validation {

Result<> flush_directory(const Path& directory) {
  const Path path = directory.empty() ? "." : directory;
  const io::Fd opened(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  // A drop box may be written to, but not opened.
  if (opened && ::fsync(opened.get()) != 0) return io::fail_errno("flush", path);
  return {};
}

Result<> make_flushed_directories(const Path& directory) {
  std::error_code ignored;
  if (directory.empty() || std::filesystem::is_directory(directory, ignored)) return {};
  TRY(make_flushed_directories(directory.parent_path()));
  TRY(io::make_directories(directory));
  return flush_directory(directory.parent_path());
}

std::string target_of_temporary(const Path& file) {
  const std::string thread = file.stem().extension();
  const bool is_temporary = file.extension() == ".new" && !thread.empty() &&
                            net::parse_number<unsigned>(thread.substr(1)).has_value();
  return is_temporary ? file.stem().stem() : "";
}

}  // namespace fourmap::validation
