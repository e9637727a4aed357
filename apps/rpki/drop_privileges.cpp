#include "apps/rpki/drop_privileges.hpp"

#include <fcntl.h>
#include <linux/capability.h>

#include <algorithm>

#include "io/fd.hpp"
#include "io/log.hpp"
#include "io/privileges.hpp"
#include "net/try.hpp"

namespace fourmap::rpki {

Result<> drop_privileges(const std::string& user,
                         const std::vector<std::filesystem::path>& inputs) {
  if (!user.empty()) TRY(io::become(user));
  const auto reading = user.empty() ? io::set_of({CAP_DAC_READ_SEARCH, CAP_DAC_OVERRIDE}) : 0;
  if (!io::keep_only(reading, 0)) return fail("cannot drop capabilities: {}", io::error_text());

  const auto closed = std::ranges::find_if(inputs, [](const std::filesystem::path& path) {
    return faccessat(AT_FDCWD, path.c_str(), R_OK, AT_EACCESS) != 0 && errno == EACCES;
  });
  const bool needed = closed != inputs.end() && geteuid() == 0;
  if (needed) log::warning("keeping root's access to files, for the sake of {}", closed->native());
  if (!io::keep_only(needed ? reading : 0)) {
    return fail("cannot drop capabilities: {}", io::error_text());
  }
  return {};
}

}  // namespace fourmap::rpki
