#include "validation/rtr/tls.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>

#include <array>
#include <chrono>
#include <span>

#include "io/fd.hpp"

namespace fourmap::validation::rtr {
namespace {

using Bio = std::unique_ptr<BIO, decltype(&BIO_free_all)>;

constexpr auto handshake_time = std::chrono::seconds(10);
/// How soon a request to stop is seen.
constexpr int poll_milliseconds = 250;

std::string last_error() {
  const unsigned long code = ERR_peek_error();
  const char* reason = ERR_reason_error_string(code);
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(code)) return io::error_text(ERR_GET_REASON(code));
  return reason != nullptr ? reason : "the connection ended";
}

Bio socket_bio(int fd) { return {BIO_new_socket(fd, BIO_NOCLOSE), BIO_free_all}; }

/// What to wait for after a call that could not go on, or nothing if it failed for good.
pollfd wait_of(BIO* bio) {
  if (!BIO_should_retry(bio)) return {.fd = -1};
  return {static_cast<int>(BIO_get_fd(bio, nullptr)),
          static_cast<short>(BIO_should_write(bio) ? POLLOUT : POLLIN)};
}

/// One direction of a relay.
struct Flow {
  /// Copies until it must wait.
  pollfd advance() {
    for (;;) {
      if (held.empty()) {
        const int size = BIO_read(from, buffer.data(), static_cast<int>(buffer.size()));
        if (size <= 0) return wait_of(from);
        held = std::span(buffer).first(size);
      }
      const int size = BIO_write(to, held.data(), static_cast<int>(held.size()));
      if (size <= 0) return wait_of(to);
      held = held.subspan(size);
    }
  }

  BIO* from;
  BIO* to;
  std::array<char, 16384> buffer{};
  std::span<char> held;
};

Result<> relay(BIO* remote, int local_fd, const std::stop_token& stop) {
  const Bio local = socket_bio(local_fd);
  Flow out{local.get(), remote};
  Flow in{remote, local.get()};
  while (!stop.stop_requested()) {
    std::array waits{out.advance(), in.advance()};
    if (waits[0].fd < 0 || waits[1].fd < 0) break;
    poll(waits.data(), waits.size(), poll_milliseconds);
  }
  if (ERR_peek_error() != 0) return fail("{}", last_error());
  return {};
}

/// The server's end if there is no `host`.
Result<> run(SSL_CTX* context, int remote, int local, const char* host,
             const std::stop_token& stop) {
  const Bio tls(BIO_new_ssl(context, host != nullptr ? 1 : 0), BIO_free_all);
  SSL* ssl = nullptr;
  if (!tls || BIO_get_ssl(tls.get(), &ssl) <= 0) return fail("TLS: {}", last_error());
  BIO_push(tls.get(), socket_bio(remote).release());
  if (host != nullptr) {
    // Section 9.2: the name is in subjectAltName, never in the common name.
    SSL_set_hostflags(ssl, X509_CHECK_FLAG_NEVER_CHECK_SUBJECT);
    if (SSL_set1_host(ssl, host) != 1) return fail("TLS: {}", last_error());
  }

  const auto deadline = std::chrono::steady_clock::now() + handshake_time;
  while (BIO_do_handshake(tls.get()) <= 0) {
    pollfd wait = wait_of(tls.get());
    if (const long verdict = SSL_get_verify_result(ssl); verdict != X509_V_OK) {
      return fail("TLS: the certificate is refused: {}", X509_verify_cert_error_string(verdict));
    }
    if (wait.fd < 0) return fail("TLS: {}", last_error());
    if (stop.stop_requested() || std::chrono::steady_clock::now() > deadline) {
      return fail("TLS: the handshake timed out");
    }
    poll(&wait, 1, poll_milliseconds);
  }
  return relay(tls.get(), local, stop);
}

}  // namespace

Result<Tls> Tls::open(const TlsFiles& files) {
  Tls tls;
  tls.context_.reset(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  SSL_CTX* context = tls.context_.get();
  if (context == nullptr) return fail("TLS: {}", last_error());
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  // RTR has its own end marker, so a connection that is cut cannot pass for a whole answer.
  SSL_CTX_set_options(context, SSL_OP_IGNORE_UNEXPECTED_EOF | SSL_OP_NO_TICKET);
  SSL_CTX_set_num_tickets(context, 0);
  const auto unusable = [](const std::filesystem::path& path) {
    return fail("cannot use {} for TLS: {}", path.native(), last_error());
  };
  if (SSL_CTX_load_verify_file(context, files.ca.c_str()) != 1) return unusable(files.ca);
  if (SSL_CTX_use_certificate_chain_file(context, files.certificate.c_str()) != 1) {
    return unusable(files.certificate);
  }
  if (SSL_CTX_use_PrivateKey_file(context, files.key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context) != 1) {
    return unusable(files.key);
  }
  return tls;
}

Result<> Tls::accept(int remote, int local, const std::stop_token& stop) const {
  return run(context_.get(), remote, local, nullptr, stop);
}

Result<> Tls::connect(int remote, int local, const std::string& host) const {
  return run(context_.get(), remote, local, host.c_str(), {});
}

Result<> relay_plain(int remote, int local) { return relay(socket_bio(remote).get(), local, {}); }

}  // namespace fourmap::validation::rtr
