// Fields and extensions that certificates, CRLs and manifests have in common.
#pragma once

#include "validation/objects/certificate.hpp"
#include "validation/objects/openssl.hpp"

namespace fourmap::validation {

/// From zero to what twenty octets hold.
Result<LongNumber> read_number(const ASN1_INTEGER* integer, std::string_view what);
/// The same without zero.
Result<LongNumber> read_serial(const ASN1_INTEGER* integer);
void write_number(ASN1_INTEGER* integer, const LongNumber& number);

/// One common name, and perhaps one serial number (RFC 6487 section 4.4).
Result<Name> read_name(const X509_NAME* name, std::string_view what);
Result<KeyId> read_key_id(const ASN1_OCTET_STRING* id, std::string_view what);

/// The extensions of a certificate or CRL, which the profile allows by name.
class Extensions {
 public:
  struct Allowed {
    int nid;
    bool critical;
  };

  /// Refuses any other, any that comes twice, and any whose critical flag is wrong.
  static Result<Extensions> read(const STACK_OF(X509_EXTENSION) * stack,
                                 std::initializer_list<Allowed> allowed);

  [[nodiscard]] bool has(int nid) const { return X509v3_get_ext_by_NID(stack_, nid, -1) >= 0; }

  /// `T` is the type that OpenSSL has for the extension.
  template <class T>
  [[nodiscard]] Result<Owned<T>> get(int nid) const {
    X509_EXTENSION* found = X509v3_get_ext(stack_, X509v3_get_ext_by_NID(stack_, nid, -1));
    const std::string what = std::string("the extension ") + OBJ_nid2sn(nid);
    if (found == nullptr) return fail("{} is missing", what);
    return decode<T>(view(X509_EXTENSION_get_data(found)), what,
                     ASN1_ITEM_ptr(X509V3_EXT_get_nid(nid)->it));
  }

  [[nodiscard]] Result<KeyId> authority_key_id() const;
  /// Both extensions of RFC 3779.
  [[nodiscard]] Result<Resources> resources() const;

 private:
  explicit Extensions(const STACK_OF(X509_EXTENSION) * stack) : stack_(stack) {}

  const STACK_OF(X509_EXTENSION) * stack_;
};

}  // namespace fourmap::validation
