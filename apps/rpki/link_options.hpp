// What `serve` and `relay` share: the options for TLS, and for being fourmapd's child.
#pragma once

#include <fcntl.h>

#include <optional>

#include "apps/cli/command_line.hpp"
#include "apps/rpki/drop_privileges.hpp"
#include "io/fd.hpp"
#include "net/try.hpp"
#include "validation/rtr/tls.hpp"

namespace fourmap::rpki {

struct LinkOptions {
  validation::rtr::TlsFiles tls;
  unsigned socket_fd = 0;
  std::string user;

  void declare(Command& command) {
    command.option("--tls-certificate", tls.certificate, "Our certificate chain, as PEM");
    command.option("--tls-key", tls.key, "Its private key");
    command.option("--tls-ca", tls.ca, "The other end's certificate must chain to this");
    command.option("--socket-fd", socket_fd, "An inherited connection to a PE; end when it ends");
    add_user_option(command, user);
  }

  /// Empty if TLS was not asked for.
  [[nodiscard]] Result<std::optional<validation::rtr::Tls>> open_tls() const {
    if (tls.certificate.empty() && tls.key.empty() && tls.ca.empty()) return std::nullopt;
    if (tls.certificate.empty() || tls.key.empty() || tls.ca.empty()) {
      return fail("TLS needs all of --tls-certificate, --tls-key and --tls-ca");
    }
    return TRY(validation::rtr::Tls::open(tls));
  }

  /// A copy, so that the parent sees the end only when we have printed our last word.
  [[nodiscard]] Result<io::Fd> inherited_socket() const {
    const int fd = static_cast<int>(socket_fd);
    if (fcntl(fd, F_SETFD, FD_CLOEXEC) != 0 || fcntl(fd, F_SETFL, O_NONBLOCK) != 0) {
      return fail("--socket-fd {}: {}", fd, io::error_text());
    }
    return io::Fd::duplicate(fd);
  }
};

}  // namespace fourmap::rpki
