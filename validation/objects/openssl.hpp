// Owning handles for OpenSSL's types, and its ASN.1 coder behind one pair of functions.
#pragma once

#include <openssl/asn1t.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <memory>
#include <vector>

#include "net/bytes.hpp"
#include "net/mapping.hpp"

namespace fourmap::validation {

/// One of our own ASN.1 structures, which names its template.
template <class T>
concept Templated = requires { T::item(); };

struct Free {
  void operator()(ASN1_OBJECT* p) const { ASN1_OBJECT_free(p); }
  void operator()(ASN1_STRING* p) const { ASN1_STRING_free(p); }
  void operator()(ASIdentifiers* p) const { ASIdentifiers_free(p); }
  void operator()(AUTHORITY_INFO_ACCESS* p) const { AUTHORITY_INFO_ACCESS_free(p); }
  void operator()(AUTHORITY_KEYID* p) const { AUTHORITY_KEYID_free(p); }
  void operator()(BASIC_CONSTRAINTS* p) const { BASIC_CONSTRAINTS_free(p); }
  void operator()(BIGNUM* p) const { BN_free(p); }
  void operator()(BIO* p) const { BIO_free(p); }
  void operator()(CERTIFICATEPOLICIES* p) const { CERTIFICATEPOLICIES_free(p); }
  void operator()(CRL_DIST_POINTS* p) const { CRL_DIST_POINTS_free(p); }
  void operator()(EVP_PKEY_CTX* p) const { EVP_PKEY_CTX_free(p); }
  void operator()(EXTENDED_KEY_USAGE* p) const { EXTENDED_KEY_USAGE_free(p); }
  void operator()(IPAddrBlocks* p) const { sk_IPAddressFamily_pop_free(p, IPAddressFamily_free); }
  void operator()(X509* p) const { X509_free(p); }
  void operator()(X509_CRL* p) const { X509_CRL_free(p); }
  void operator()(X509_NAME* p) const { X509_NAME_free(p); }
  template <Templated T>
  void operator()(T* p) const {
    ASN1_item_free(reinterpret_cast<ASN1_VALUE*>(p), T::item());
  }
};

template <class T>
using Owned = std::unique_ptr<T, Free>;

/// For calls that fail only when memory or the library itself does. Throws.
void must(bool succeeded);
template <class T>
T* must(T* made) {
  must(made != nullptr);
  return made;
}

/// A SEQUENCE OF or SET OF in one of our templates. OpenSSL keeps it as a stack.
template <class T>
struct List;

/// The elements of a `List` or of one of OpenSSL's `STACK_OF`; none for null.
template <class T>
std::vector<T*> elements_of(const void* stack) {
  const auto* untyped = static_cast<const OPENSSL_STACK*>(stack);
  std::vector<T*> out(std::max(OPENSSL_sk_num(untyped), 0));
  for (int i = 0; auto& element : out) element = static_cast<T*>(OPENSSL_sk_value(untyped, i++));
  return out;
}
template <class T>
std::vector<T*> elements(const List<T>* list) {
  return elements_of<T>(list);
}

/// The list takes the element over.
template <class T>
T& append(List<T>*& list, T* element) {
  if (list == nullptr) list = reinterpret_cast<List<T>*>(must(OPENSSL_sk_new_null()));
  must(OPENSSL_sk_push(reinterpret_cast<OPENSSL_STACK*>(list), must(element)) > 0);
  return *element;
}

template <Templated T>
T* create() {
  return reinterpret_cast<T*>(must(ASN1_item_new(T::item())));
}

net::Bytes encode(const void* value, const ASN1_ITEM* item);
template <Templated T>
net::Bytes encode(const T& value) {
  return encode(&value, T::item());
}

/// Takes BER too. Null if the bytes are not exactly one value of the type.
template <class T>
Owned<T> decode_ber(net::ByteView bytes, const ASN1_ITEM* item = T::item()) {
  const std::uint8_t* at = bytes.data();
  Owned<T> value(
      reinterpret_cast<T*>(ASN1_item_d2i(nullptr, &at, static_cast<long>(bytes.size()), item)));
  if (!value) ERR_clear_error();
  if (at != bytes.data() + bytes.size()) value.reset();
  return value;
}

/// DER has one encoding for each value, so whatever encodes to other bytes was not DER.
template <class T>
Result<Owned<T>> decode(net::ByteView bytes, std::string_view what,
                        const ASN1_ITEM* item = T::item()) {
  Owned<T> value = decode_ber<T>(bytes, item);
  if (!value) return fail("{} is malformed", what);
  if (!std::ranges::equal(encode(value.get(), item), bytes)) return fail("{} is not DER", what);
  return value;
}

inline net::ByteView view(const ASN1_STRING* string) {
  return {string->data, static_cast<std::size_t>(string->length)};
}
inline net::Bytes copy(const ASN1_STRING* string) {
  return {string->data, string->data + string->length};
}
void assign(ASN1_STRING* string, net::ByteView contents);

/// The bytes of a field of type ANY, if it holds a SEQUENCE; else none.
net::ByteView sequence_bytes(const ASN1_TYPE* any);
ASN1_TYPE* sequence_of(net::ByteView der);

/// The length of a BIT STRING in bits, or more than any limit if it is malformed.
std::size_t bit_count(const ASN1_BIT_STRING* bits);
void assign_bits(ASN1_BIT_STRING* bits, net::ByteView octets, std::size_t count);

/// A prefix as a BIT STRING (RFC 3779 section 2.1.1).
template <class Address>
Result<net::Prefix<Address>> read_prefix(const ASN1_BIT_STRING* bits) {
  if (bit_count(bits) > Address::bits)
    return fail("a prefix is longer than {} bits", Address::bits);
  return net::Prefix<Address>::containing(Address::from_bytes(view(bits)), bit_count(bits));
}
template <class Address>
void write_prefix(ASN1_BIT_STRING* bits, const net::Prefix<Address>& prefix) {
  assign_bits(bits, prefix.address().to_bytes(), prefix.length());
}

/// In dotted numbers.
std::string oid_text(const ASN1_OBJECT* oid);
/// Whether the algorithm is `nid`, with no parameters or NULL.
bool is_algorithm(const X509_ALGOR* algorithm, int nid);

/// A time of either type, in the form that RFC 5280 section 4.1.2.5 gives it.
Result<net::UnixTime> read_time(const ASN1_TIME* time, std::string_view what);
/// The same in a certificate or CRL, where the year decides the type.
Result<net::UnixTime> read_x509_time(const ASN1_TIME* time, std::string_view what);

}  // namespace fourmap::validation
