// A chain of three CAs with a MOA each, which is edited and then signed, so that no signature
// shields an edit from the checks behind it.
#pragma once

#include "tests/fuzz/reference_validator.hpp"
#include "tests/validation/lab_ca.hpp"

namespace fourmap::fuzz {

enum class ObjectType : std::uint8_t { certificate, crl, manifest, moa };

/// Five octets of a fuzzer's input.
struct Edit {
  enum class Kind : std::uint8_t {
    begin,         ///< Of a certificate or CRL: one of the times around `now`, by `a`.
    end,           ///< Likewise.
    this_update,   ///< Of the CA's manifest.
    next_update,   ///< Likewise.
    number,        ///< Likewise.
    resources,     ///< Of a CA's or a MOA's certificate.
    block,         ///< In the CA's MOA.
    revoke,        ///< Or take the revocation back.
    forge,         ///< Sign with another key in the issuer's name.
    other_issuer,  ///< Let another CA issue it.
    reuse_key,     ///< Give the CA the key of another.
    unlist,        ///< Leave it off the manifest.
    withhold,      ///< List it, but do not publish it.
    substitute,    ///< Publish another valid object than the listed one.
    swap_content,  ///< Of a MOA, after the EE key has signed it.
    signed_der,    ///< Change one element of a certificate or CRL.
    content_der,   ///< Change one element of a manifest's or a MOA's content.
    validate,      ///< No edit: a run, whose last good copies the next one has.
  };
  static constexpr std::size_t kinds = static_cast<std::size_t>(Kind::validate) + 1;

  Kind kind;
  std::size_t ca;
  ObjectType type;
  std::uint8_t a, b, c;
};

class MutatedRepository {
 public:
  static constexpr std::size_t cas = 3;
  static constexpr std::size_t types = 4;
  static constexpr net::UnixTime now = 2'000'000'000;
  static constexpr std::string_view anchor_uri = "rsync://lab.invalid/m/ta.cer";

  MutatedRepository();
  static const validation::PublicKey& anchor_key();

  void apply(const Edit& edit);
  /// Signs the objects as they now are, with the next manifest numbers.
  reference::Files publish();

 private:
  struct Object {
    validation::Period period{now - 1000, now + 1000};
    validation::Resources resources;
    std::optional<std::size_t> other_issuer;
    bool revoked = false, forged = false, unlisted = false, withheld = false, substituted = false;
    bool content_swapped = false;
    std::vector<Edit> signed_edits, content_edits;
    Bytes history;  ///< Of all its edits.
  };
  struct Ca {
    std::size_t key = 0;
    std::array<Object, types> objects;
    validation::Period manifest_period{now - 1000, now + 1000};
    std::uint64_t number = 100;
    validation::Moa moa;

    Object& operator[](ObjectType type) { return objects.at(static_cast<std::size_t>(type)); }
  };

  [[nodiscard]] validation::Signer signer(std::size_t ca) const;
  /// `content` is for a manifest or a MOA, and `revoked` for a CRL.
  Bytes issue(std::size_t ca, ObjectType type, const validation::LongNumber& serial,
              const Bytes& content, const std::vector<validation::Revocation>& revoked);
  /// The same, without looking whether it has been issued before.
  Bytes sign(std::size_t ca, ObjectType type, const validation::LongNumber& serial,
             const Bytes& content, const std::vector<validation::Revocation>& revoked);
  void publish_point(std::size_t ca, reference::Files& files);

  std::array<Ca, cas> cas_;
};

}  // namespace fourmap::fuzz
