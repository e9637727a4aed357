#include "validation/fetch/https.hpp"

#include <curl/curl.h>
#include <openssl/ssl.h>

#include <csignal>
#include <cstdio>

#include "net/try.hpp"
#include "validation/fetch/trust_store.hpp"

namespace fourmap::validation {
namespace {

constexpr int most_redirects = 5;
constexpr long connect_seconds = 15;

struct Sink {
  const Path& path;
  std::FILE* file;
  std::size_t limit;
  std::size_t size = 0;
  Hasher hasher;
  Result<> outcome;
};

std::size_t receive(char* data, std::size_t /*one*/, std::size_t size, void* context) {
  Sink& sink = *static_cast<Sink*>(context);
  sink.size += size;
  if (sink.size > sink.limit) {
    sink.outcome = fail("it is larger than the limit of {} bytes", sink.limit);
  } else if (std::fwrite(data, 1, size, sink.file) != size) {
    sink.outcome = io::fail_errno("write", sink.path);
  }
  sink.hasher.add(as_bytes({data, size}));
  return sink.outcome ? size : CURL_WRITEFUNC_ERROR;
}

/// libcurl calls this about once a second even while nothing arrives.
int should_abort(void* transfer, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
  return static_cast<const Transfer*>(transfer)->check_time() ? 0 : 1;
}

template <class T>
T info(CURL* curl, CURLINFO what) {
  T value{};
  curl_easy_getinfo(curl, what, &value);
  return value;
}

/// With CURLOPT_NOSIGNAL, libcurl does not promise that a server's hang-up raises none.
void block_sigpipe_in_this_thread() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

CURLcode use_trust_store(CURL* /*curl*/, void* tls, void* store) {
  const bool set = SSL_CTX_set1_verify_cert_store(static_cast<SSL_CTX*>(tls), store) == 1;
  return set ? CURLE_OK : CURLE_OUT_OF_MEMORY;
}

/// Null if libcurl must read the certificates itself, and so can say what is wrong with them.
std::shared_ptr<void> share_trust_store(CURL* curl) {
  const auto by_default = [&](CURLINFO what) {
    const char* path = info<char*>(curl, what);
    return std::string(path != nullptr ? path : "");
  };
  const auto store = trust_store(by_default(CURLINFO_CAINFO), by_default(CURLINFO_CAPATH));
  if (!store || curl_easy_setopt(curl, CURLOPT_SSL_CTX_FUNCTION, use_trust_store) != CURLE_OK)
    return nullptr;
  curl_easy_setopt(curl, CURLOPT_SSL_CTX_DATA, store.get());
  curl_easy_setopt(curl, CURLOPT_CAINFO, nullptr);
  curl_easy_setopt(curl, CURLOPT_CAPATH, nullptr);
  return store;
}

CURL* new_handle() {
  static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
  CURL* curl = started == CURLE_OK ? curl_easy_init() : nullptr;
  if (curl == nullptr) throw std::runtime_error("libcurl did not start");
  return curl;
}

}  // namespace

HttpsClient::HttpsClient(const Transfer& transfer)
    : transfer_(transfer), curl_(new_handle(), curl_easy_cleanup) {
  block_sigpipe_in_this_thread();
  CURL* curl = curl_.get();
  curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "https");
  curl_easy_setopt(curl, CURLOPT_USERAGENT, "fourmap-rpki/" FOURMAP_VERSION);
  curl_easy_setopt(curl, CURLOPT_ACCEPT_ENCODING, "gzip");
  curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl, CURLOPT_FILETIME, 1L);
  curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, connect_seconds);
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
  curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
  curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, should_abort);
  curl_easy_setopt(curl, CURLOPT_XFERINFODATA, &transfer);
  if (!transfer.https_ca_file.empty()) {
    // We may be able to read a file that libcurl cannot. If neither can, libcurl says so.
    curl_easy_setopt(curl, CURLOPT_CAINFO, transfer.https_ca_file.c_str());
    if (auto trusted = io::read_file(transfer.https_ca_file, 16 << 20)) {
      curl_blob blob{trusted->data(), trusted->size(), CURL_BLOB_COPY};
      curl_easy_setopt(curl, CURLOPT_CAINFO_BLOB, &blob);
    }
    curl_easy_setopt(curl, CURLOPT_CAPATH, nullptr);
  } else {
    trusted_ = share_trust_store(curl);
  }
}

Result<Download> HttpsClient::get(HttpsUri uri, const Path& file, std::size_t limit,
                                  net::UnixTime if_modified_since) {
  CURL* curl = curl_.get();
  const long condition = if_modified_since > 0 ? CURL_TIMECOND_IFMODSINCE : CURL_TIMECOND_NONE;
  curl_easy_setopt(curl, CURLOPT_TIMECONDITION, condition);
  curl_easy_setopt(curl, CURLOPT_TIMEVALUE_LARGE, curl_off_t{if_modified_since});
  for (int redirects = 0; redirects <= most_redirects; ++redirects) {
    Download download = TRY(request(uri, file, limit));
    const auto status = info<long>(curl, CURLINFO_RESPONSE_CODE);
    download.unchanged = if_modified_since > 0 && info<long>(curl, CURLINFO_CONDITION_UNMET) != 0;
    download.modified = std::max<curl_off_t>(info<curl_off_t>(curl, CURLINFO_FILETIME_T), 0);
    if (status == 200 || download.unchanged) return download;

    const char* location = info<char*>(curl, CURLINFO_REDIRECT_URL);
    if (location == nullptr) return fail("the server answered with HTTP status {}", status);
    const HttpsUri next = TRY(within("redirect", HttpsUri::parse(location)));
    if (next.origin() != uri.origin()) return fail("it redirects to another origin, {}", next);
    uri = next;
  }
  return fail("it redirects more than {} times", most_redirects);
}

Result<Download> HttpsClient::request(const HttpsUri& uri, const Path& file, std::size_t limit) {
  TRY(transfer_.check_time());
  const auto close = [](std::FILE* open) { std::fclose(open); };
  const std::unique_ptr<std::FILE, decltype(close)> output(std::fopen(file.c_str(), "wbe"));
  if (!output) return io::fail_errno("write", file);
  Sink sink{file, output.get(), limit};
  std::array<char, CURL_ERROR_SIZE> error{};
  CURL* curl = curl_.get();
  curl_easy_setopt(curl, CURLOPT_URL, uri.to_string().c_str());
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &sink);
  curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, error.data());
  const CURLcode code = curl_easy_perform(curl);
  curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, nullptr);
  TRY(sink.outcome);
  if (code != CURLE_OK) {
    TRY(transfer_.check_time());
    return fail("{}", net::printable(error[0] != '\0' ? error.data() : curl_easy_strerror(code)));
  }
  if (std::fflush(output.get()) != 0) return io::fail_errno("write", file);
  return Download{.hash = sink.hasher.finish()};
}

}  // namespace fourmap::validation
