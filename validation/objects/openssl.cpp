#include "validation/objects/openssl.hpp"

#include <ctime>
#include <limits>
#include <stdexcept>

#include "net/try.hpp"

namespace fourmap::validation {

void must(bool succeeded) {
  if (succeeded) return;
  const char* reason = ERR_reason_error_string(ERR_get_error());
  throw std::runtime_error(fmt::format("OpenSSL failed: {}", reason ? reason : "no reason given"));
}

net::Bytes encode(const void* value, const ASN1_ITEM* item) {
  unsigned char* der = nullptr;
  const int size = ASN1_item_i2d(static_cast<const ASN1_VALUE*>(value), &der, item);
  net::Bytes out(der, der + std::max(size, 0));
  OPENSSL_free(der);
  return out;
}

void assign(ASN1_STRING* string, net::ByteView contents) {
  must(ASN1_STRING_set(string, contents.data(), static_cast<int>(contents.size())) == 1);
}

net::ByteView sequence_bytes(const ASN1_TYPE* any) {
  return any->type == V_ASN1_SEQUENCE ? view(any->value.sequence) : net::ByteView{};
}

ASN1_TYPE* sequence_of(net::ByteView der) {
  const std::uint8_t* at = der.data();
  return must(d2i_ASN1_TYPE(nullptr, &at, static_cast<long>(der.size())));
}

std::size_t bit_count(const ASN1_BIT_STRING* bits) {
  const std::size_t unused = bits->flags & 7;
  if (bits->length == 0 && unused != 0) return std::numeric_limits<std::size_t>::max();
  return view(bits).size() * 8 - unused;
}

void assign_bits(ASN1_BIT_STRING* bits, net::ByteView octets, std::size_t count) {
  assign(bits, octets.first((count + 7) / 8));
  // Without this flag OpenSSL drops trailing zero bits.
  bits->flags = ASN1_STRING_FLAG_BITS_LEFT | static_cast<long>(-count & 7);
}

std::string oid_text(const ASN1_OBJECT* oid) {
  std::array<char, 256> text{};
  OBJ_obj2txt(text.data(), text.size(), oid, 1);
  return text.data();
}

bool is_algorithm(const X509_ALGOR* algorithm, int nid) {
  return OBJ_obj2nid(algorithm->algorithm) == nid &&
         (algorithm->parameter == nullptr || algorithm->parameter->type == V_ASN1_NULL);
}

Result<net::UnixTime> read_time(const ASN1_TIME* time, std::string_view what) {
  const std::size_t size = time != nullptr && time->type == V_ASN1_UTCTIME ? 13 : 15;
  std::tm fields{};
  if (time == nullptr || view(time).size() != size || view(time).back() != 'Z' ||
      ASN1_TIME_to_tm(time, &fields) != 1) {
    return fail("{} is not a time in UTC to the second", what);
  }
  return timegm(&fields);
}

Result<net::UnixTime> read_x509_time(const ASN1_TIME* time, std::string_view what) {
  constexpr net::UnixTime year_2050 = 2'524'608'000;
  const net::UnixTime seconds = TRY(read_time(time, what));
  if (seconds < year_2050 && time->type != V_ASN1_UTCTIME) {
    return fail("{} must be a UTCTime before 2050 (RFC 5280 section 4.1.2.5)", what);
  }
  return seconds;
}

}  // namespace fourmap::validation
