#include "validation/delegation/http_client.hpp"

#include <curl/curl.h>

#include <array>
#include <memory>

#include "io/file.hpp"
#include "net/text.hpp"

namespace fourmap::validation::delegation {
namespace {

constexpr std::size_t largest_reply = 64 << 20;
constexpr long connect_seconds = 15;
constexpr long silent_seconds = 60;
constexpr long total_seconds = 300;

std::size_t append_reply(char* data, std::size_t /*one*/, std::size_t size, void* context) {
  auto& reply = *static_cast<net::Bytes*>(context);
  reply.insert(reply.end(), data, data + size);
  return reply.size() <= largest_reply ? size : 0;
}

}  // namespace

Result<net::Bytes> post(const std::string& uri, std::string_view media_type, net::ByteView body) {
  static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
  const std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> headers(
      curl_slist_append(nullptr, fmt::format("Content-Type: {}", media_type).c_str()),
      curl_slist_free_all);
  net::Bytes reply;
  std::array<char, CURL_ERROR_SIZE> error{};
  const std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> owner(
      started == CURLE_OK ? curl_easy_init() : nullptr, curl_easy_cleanup);
  if (!owner || !headers) return fail("libcurl did not start");
  CURL* curl = owner.get();
  curl_easy_setopt(curl, CURLOPT_URL, uri.c_str());
  curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "http,https");
  curl_easy_setopt(curl, CURLOPT_USERAGENT, "fourmap-rpki/" FOURMAP_VERSION);
  curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, connect_seconds);
  curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
  curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, silent_seconds);
  curl_easy_setopt(curl, CURLOPT_TIMEOUT, total_seconds);
  curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers.get());
  curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body.data());
  curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(body.size()));
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, append_reply);
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &reply);
  curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, error.data());
  const CURLcode code = curl_easy_perform(curl);
  if (reply.size() > largest_reply) {
    return fail("the reply is larger than the limit of {} bytes", largest_reply);
  }
  if (code != CURLE_OK) {
    return fail("{}", net::printable(error[0] != '\0' ? error.data() : curl_easy_strerror(code)));
  }
  long status = 0;
  curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
  if (status == 200) return reply;
  return fail("HTTP status {}: {}", status, net::printable(net::trim(as_text(reply))));
}

}  // namespace fourmap::validation::delegation
