#include "tests/fuzz/reference_validator.hpp"

#include <openssl/cms.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

#include <algorithm>

#include "net/provisional.hpp"
#include "tests/fuzz/der_tree.hpp"
#include "tests/fuzz/memo.hpp"

namespace fourmap::fuzz::reference {
namespace {

using net::UnixTime;
using Cert = std::shared_ptr<X509>;

/// An object is refused by a `std::out_of_range`, which `at` throws too for a field that it lacks.
void need(bool condition) {
  if (!condition) throw std::out_of_range("refused");
}

template <class Step>
auto attempt(Step step) -> std::optional<decltype(step())> {
  try {
    return step();
  } catch (const std::out_of_range&) {
    ERR_clear_error();
    return std::nullopt;
  }
}

template <class T, class Deleter>
std::shared_ptr<T> own(T* made, Deleter deleter) {
  need(made != nullptr);
  return {made, deleter};
}

template <class T>
std::shared_ptr<T> parse(const Bytes& bytes, T* (*decoder)(T**, const std::uint8_t**, long),
                         void (*deleter)(T*)) {
  static Memo<std::shared_ptr<T>> parsed;
  const std::uint8_t* at = bytes.data();
  return parsed.get(bytes, [&] { return own(decoder(nullptr, &at, std::ssize(bytes)), deleter); });
}

ByteView bytes_in(const ASN1_STRING* string) {
  return {string->data, string->data + string->length};
}

std::string key_of(const Cert& cert) {
  return std::string(as_text(bytes_in(X509_get0_pubkey_bitstr(cert.get()))));
}

UnixTime seconds(const ASN1_TIME* time) {
  std::tm fields{};
  need(time != nullptr && ASN1_TIME_to_tm(time, &fields) == 1);
  return timegm(&fields);
}

UnixTime seconds(const der::Element& time) {
  return seconds(parse(der::join({time}), d2i_ASN1_TIME, ASN1_TIME_free).get());
}

template <class Address>
net::Prefix<Address> prefix_in(const der::Element& bits) {
  const std::size_t length = 8 * (bits.contents.size() - 1) - bits.contents.at(0);
  need(length <= Address::bits && bits.contents.size() - 1 <= Address::bits / 8);
  return net::Prefix<Address>::containing(Address::from_bytes(ByteView(bits.contents).subspan(1)),
                                          length);
}

std::string manifest_uri(const Cert& ca) {
  const auto list = own(static_cast<AUTHORITY_INFO_ACCESS*>(
                            X509_get_ext_d2i(ca.get(), NID_sinfo_access, nullptr, nullptr)),
                        AUTHORITY_INFO_ACCESS_free);
  for (int i = 0; i < sk_ACCESS_DESCRIPTION_num(list.get()); ++i) {
    const ACCESS_DESCRIPTION* each = sk_ACCESS_DESCRIPTION_value(list.get(), i);
    if (OBJ_obj2nid(each->method) != NID_rpkiManifest || each->location->type != GEN_URI) continue;
    // All our URIs are in lower case, and a scheme or host in capitals means the same.
    return net::lower_case(as_text(bytes_in(each->location->d.uniformResourceIdentifier)));
  }
  return {};
}

auto addresses_of(const Cert& cert) {
  return own(static_cast<IPAddrBlocks*>(
                 X509_get_ext_d2i(cert.get(), NID_sbgp_ipAddrBlock, nullptr, nullptr)),
             [](IPAddrBlocks* all) { sk_IPAddressFamily_pop_free(all, IPAddressFamily_free); });
}

/// `inherit` does not count.
bool lists(const Cert& cert, const der::Element& block) {
  const auto wanted = own(sk_IPAddressFamily_new_null(), [](IPAddrBlocks* all) {
    sk_IPAddressFamily_pop_free(all, IPAddressFamily_free);
  });
  const auto prefix = prefix_in<net::Ipv4Address>(block);
  auto octets = prefix.address().to_bytes();
  need(X509v3_addr_add_prefix(wanted.get(), IANA_AFI_IPV4, nullptr, octets.data(),
                              static_cast<int>(prefix.length())) == 1);
  return X509v3_addr_subset(wanted.get(), addresses_of(cert).get()) == 1;
}

struct SignedContent {
  Cert ee;
  der::Elements fields;
};

SignedContent verify_cms(const Bytes& file, std::string_view type) {
  const auto cms = parse(file, d2i_CMS_ContentInfo, CMS_ContentInfo_free);
  const auto wanted = own(OBJ_txt2obj(std::string(type).c_str(), 1), ASN1_OBJECT_free);
  need(CMS_verify(cms.get(), nullptr, nullptr, nullptr, nullptr,
                  CMS_NO_SIGNER_CERT_VERIFY | CMS_BINARY) == 1);
  need(OBJ_cmp(CMS_get0_eContentType(cms.get()), wanted.get()) == 0);
  const auto all = own(CMS_get1_certs(cms.get()), [](STACK_OF(X509) * s) { sk_X509_free(s); });
  return {own(sk_X509_value(all.get(), 0), X509_free),
          der::split(der::split(bytes_in(*CMS_get0_content(cms.get()))).at(0).contents)};
}

/// A valid CA, and once its manifest is read, its publication point.
struct CaState {
  std::vector<Cert> path;  ///< From the trust anchor down to the CA.
  UnixTime expires = 0;
  std::shared_ptr<X509_CRL> crl;
  Files files;  ///< The manifest, and what it lists.
};

class Descent {
 public:
  Descent(Validator& validator, const Files& repository)
      : validator_(validator), repository_(repository) {}

  Bindings from_anchor() {
    const std::string& uri = validator_.anchor_uri;
    Files& stored = validator_.last_good[uri];
    auto anchor = attempt([&] { return check_anchor(repository_.at(uri)); });
    if (anchor) stored[uri] = repository_.at(uri);
    if (!anchor) anchor = attempt([&] { return check_anchor(stored.at(uri)); });
    if (anchor) attempt([&] { return descend(*anchor); });
    return found_;
  }

 private:
  /// Both ends count (RFC 5280 section 4.1.2.5), which OpenSSL's own check does not grant.
  [[nodiscard]] UnixTime check_period(UnixTime from, UnixTime until) const {
    need(from <= validator_.now && validator_.now <= until);
    return until;
  }

  [[nodiscard]] UnixTime check_period(const Cert& cert) const {
    return check_period(seconds(X509_get0_notBefore(cert.get())),
                        seconds(X509_get0_notAfter(cert.get())));
  }

  [[nodiscard]] CaState check_anchor(const Bytes& file) const {
    const Cert cert = parse(file, d2i_X509, X509_free);
    const auto key = parse(validator_.anchor_key, d2i_PUBKEY, EVP_PKEY_free);
    need(EVP_PKEY_eq(key.get(), X509_get0_pubkey(cert.get())) == 1 &&
         X509_verify(cert.get(), key.get()) == 1);
    const auto inherits = attempt([&] { return X509v3_addr_inherits(addresses_of(cert).get()); });
    need(inherits != 1);
    return {{cert}, check_period(cert)};
  }

  /// Returns when its chain expires. Only the CA's own CRL is given, so no other issuer will do.
  [[nodiscard]] UnixTime check_issued(const Cert& cert, const CaState& ca) const {
    const auto stack_of = [](std::span<const Cert> certs) {
      const auto stack = own(sk_X509_new_null(), [](STACK_OF(X509) * s) { sk_X509_free(s); });
      for (const Cert& each : certs) sk_X509_push(stack.get(), each.get());
      return stack;
    };
    const auto trusted = stack_of(std::span(ca.path).first(1));
    const auto between = stack_of(std::span(ca.path).subspan(1));
    const auto crls = own(sk_X509_CRL_new_null(), [](auto* s) { sk_X509_CRL_free(s); });
    sk_X509_CRL_push(crls.get(), ca.crl.get());
    const auto context = own(X509_STORE_CTX_new(), X509_STORE_CTX_free);
    need(X509_STORE_CTX_init(context.get(), nullptr, cert.get(), between.get()) == 1);
    X509_STORE_CTX_set0_trusted_stack(context.get(), trusted.get());
    X509_STORE_CTX_set0_crls(context.get(), crls.get());
    X509_STORE_CTX_set_flags(context.get(), X509_V_FLAG_CRL_CHECK | X509_V_FLAG_NO_CHECK_TIME);
    need(X509_verify_cert(context.get()) == 1);
    need(sk_X509_num(X509_STORE_CTX_get0_chain(context.get())) == std::ssize(ca.path) + 1);
    return std::min(ca.expires, check_period(cert));
  }

  /// RFC 9286 section 6.
  [[nodiscard]] CaState read_point(CaState ca, const std::string& uri, const Files& from) const {
    const auto [ee, fields] = verify_cms(ca.files[uri] = from.at(uri), manifest_oid);
    for (const der::Element& entry : der::split(fields.at(4).contents)) {
      const der::Elements pair = der::split(entry.contents);
      const std::string listed =
          uri.substr(0, uri.rfind('/') + 1).append(as_text(pair.at(0).contents));
      const Bytes& file = ca.files[listed] = from.at(listed);
      Bytes hash(1 + SHA256_DIGEST_LENGTH);  // Behind the count of unused bits.
      SHA256(file.data(), file.size(), &hash[1]);
      need(hash == pair.at(1).contents);
      if (!listed.ends_with(".crl")) continue;
      need(ca.crl == nullptr);
      ca.crl = parse(file, d2i_X509_CRL, X509_CRL_free);
    }
    need(ca.crl != nullptr && seconds(fields.at(1)) < seconds(fields.at(2)));
    ca.expires =
        std::min({check_issued(ee, ca), check_period(seconds(fields.at(1)), seconds(fields.at(2))),
                  check_period(seconds(X509_CRL_get0_lastUpdate(ca.crl.get())),
                               seconds(X509_CRL_get0_nextUpdate(ca.crl.get())))});
    return ca;
  }

  static bool is_step_back(const Bytes& manifest, const Bytes& earlier) {
    const der::Elements next = verify_cms(manifest, manifest_oid).fields;
    const der::Elements last = verify_cms(earlier, manifest_oid).fields;
    const auto number = [](const Bytes& octets) { return std::pair(octets.size(), octets); };
    return manifest != earlier && (number(next.at(0).contents) <= number(last.at(0).contents) ||
                                   seconds(next.at(1)) < seconds(last.at(1)));
  }

  bool descend(const CaState& ca) {
    const std::string uri = manifest_uri(ca.path.back());
    Files& stored = validator_.last_good[key_of(ca.path.back()) + uri];
    auto point = attempt([&] { return read_point(ca, uri, repository_); });
    if (point && (stored.empty() || !is_step_back(repository_.at(uri), stored.at(uri)))) {
      stored = point->files;
    } else {
      point = read_point(ca, uri, stored);
    }
    for (const auto& [name, file] : point->files) {
      if (name.ends_with(".moa")) attempt([&] { return add_moa(file, *point); });
      if (name.ends_with(".cer")) attempt([&] { return descend(check_child(file, *point)); });
    }
    return true;
  }

  [[nodiscard]] CaState check_child(const Bytes& file, const CaState& parent) const {
    const Cert cert = parse(file, d2i_X509, X509_free);
    need(X509_check_ca(cert.get()) == 1 &&
         std::ranges::count(parent.path, key_of(cert), key_of) == 0);
    CaState child{parent.path, check_issued(cert, parent)};
    child.path.push_back(cert);
    return child;
  }

  bool add_moa(const Bytes& file, const CaState& ca) {
    const auto [ee, fields] = verify_cms(file, net::provisional::moa_content_type);
    const UnixTime expires = check_issued(ee, ca);
    std::vector<Bindings::key_type> bindings;
    for (const der::Element& mapping : der::split(fields.at(0).contents)) {
      const der::Elements pair = der::split(mapping.contents);
      for (const der::Element& block : der::split(pair.at(1).contents)) {
        need(lists(ee, block));
        bindings.emplace_back(prefix_in<net::Ipv4Address>(block),
                              prefix_in<net::Ipv6Address>(pair.at(0)));
      }
    }
    for (const auto& binding : bindings) found_[binding] = std::max(found_[binding], expires);
    return true;
  }

  static constexpr std::string_view manifest_oid = "1.2.840.113549.1.9.16.1.26";

  Validator& validator_;
  const Files& repository_;
  Bindings found_;
};

}  // namespace

Bindings Validator::run(const Files& repository) {
  return Descent(*this, repository).from_anchor();
}

}  // namespace fourmap::fuzz::reference
