#include "tests/fuzz/mutated_repository.hpp"

#include "net/provisional.hpp"
#include "tests/fuzz/der_tree.hpp"
#include "tests/fuzz/memo.hpp"
#include "validation/objects/manifest.hpp"

namespace fourmap::fuzz {
namespace {

using namespace validation;
using enum ObjectType;

constexpr std::size_t ee_key = MutatedRepository::cas;
constexpr std::size_t forger_key = ee_key + 1;

const PrivateKey& key_at(std::size_t index) {
  static const std::array all{lab::key(0), lab::key(1), lab::key(2), lab::key(3), lab::key(4)};
  return all.at(index);
}

net::UnixTime time_at(std::uint8_t choice) {
  constexpr std::array offsets{0, 1, -1, 500, -500, 2000, -2000};
  return MutatedRepository::now + offsets.at(choice % offsets.size());
}

/// In and around 10.0.0.0/8, and so few that they often nest or touch.
net::Ipv4Prefix block_at(std::uint8_t choice) {
  constexpr std::array lengths{7U, 8U, 9U, 10U, 11U, 12U, 16U, 32U};
  return net::Ipv4Prefix::containing({0x0a000000U + (choice >> 3U << 20U)}, lengths.at(choice % 8));
}

Resources resources_at(const Edit& edit) {
  const Range one = Range::of(block_at(edit.b)), other = Range::of(block_at(edit.c));
  switch (edit.a % 5) {
    case 0:
      return Resources({one});
    case 1:
      return Resources({one, other});
    case 2:  // No prefix, and one address short of one.
      return Resources({{Family::ipv4, one.first, std::max(one.first + 1, other.last) - 1}});
    case 3:
      return lab::resources("2001:db8::/32");
    default:
      return Resources::all_inherited();
  }
}

Bytes with_der_edits(Bytes bytes, const std::vector<Edit>& edits) {
  for (const Edit& edit : edits) {
    const auto change = [&](der::Elements& siblings, der::Elements::iterator at) {
      Bytes& contents = at->contents;
      const unsigned how = edit.b % 8;
      if (how == 0) {
        siblings.erase(at);
      } else if (how == 1) {
        siblings.insert(at, der::Element(siblings[edit.c % siblings.size()]));
      } else if (how == 2) {
        at->tag = edit.c;
      } else if (how == 3 || contents.empty()) {
        contents.resize(edit.c % (contents.size() + 2));
      } else {
        contents[contents.size() - 1 - edit.b / 8 % contents.size()] ^= edit.c;
      }
    };
    // The outermost element stays.
    const std::size_t inner = der::count(bytes) - 1;
    if (inner > 0) bytes = der::changed(bytes, 1 + edit.a % inner, change);
  }
  return bytes;
}

/// Replaces the contents of the element that `path` leads to, by its index at each level.
Bytes with_contents(ByteView bytes, std::span<const std::size_t> path,
                    const std::function<Bytes(const Bytes&)>& replace) {
  der::Elements elements = der::split(bytes);
  Bytes& contents = elements.at(path[0]).contents;
  contents =
      path.size() == 1 ? replace(contents) : with_contents(contents, path.subspan(1), replace);
  return der::join(elements);
}

using Indices = std::vector<std::size_t>;
const Indices outermost{0}, certificate_in_cms{0, 1, 0, 3, 0}, content_in_cms{0, 1, 0, 2, 1, 0};

/// The same each time, so that a CRL can list what is issued after it.
LongNumber serial_of(std::size_t ca, ObjectType type) {
  return long_number(1 + ca * MutatedRepository::types + static_cast<std::size_t>(type));
}

}  // namespace

MutatedRepository::MutatedRepository() {
  for (std::size_t index = 0; Ca& ca : cas_) {
    ca.key = index;
    ca[certificate].resources =
        index == 1 ? Resources::all_inherited()
                   : lab::resources(index == 0 ? "10.0.0.0/8,2001:db8::/32" : "10.0.0.0/9");
    ca[manifest].resources = Resources::all_inherited();
    ca[moa].resources = lab::resources("10.0.0.0/10");
    ca.moa.mappings = {
        {net::MappingPrefix::parse(fmt::format("2001:db8:{}00::/40", ++index)).value(),
         {block_at(5), block_at(8 + 6)}}};
  }
}

const PublicKey& MutatedRepository::anchor_key() { return key_at(0).public_key(); }

void MutatedRepository::apply(const Edit& edit) {
  using enum Edit::Kind;
  Ca& ca = cas_.at(edit.ca);
  Object& object = ca[edit.type];
  const Edit::Kind kind = edit.kind;
  net::ByteWriter(object.history).u8(std::to_underlying(kind)).u8(edit.a).u8(edit.b).u8(edit.c);
  if (kind == begin) object.period.from = time_at(edit.a);
  if (kind == end) object.period.until = time_at(edit.a);
  if (kind == this_update) ca.manifest_period.from = time_at(edit.a);
  if (kind == next_update) ca.manifest_period.until = time_at(edit.a);
  if (kind == number) ca.number = edit.a;
  if (kind == resources && edit.type != manifest) object.resources = resources_at(edit);
  if (kind == block) ca.moa.mappings[0].blocks.at(edit.b % 2) = block_at(edit.a);
  if (kind == other_issuer) object.other_issuer = edit.a % cas;
  if (kind == reuse_key) ca.key = edit.a % cas;
  if (kind == signed_der) object.signed_edits.push_back(edit);
  if (kind == content_der) object.content_edits.push_back(edit);
  object.revoked ^= kind == revoke;
  object.forged ^= kind == forge;
  object.unlisted ^= kind == unlist;
  object.withheld ^= kind == withhold;
  object.substituted ^= kind == substitute;
  object.content_swapped ^= kind == swap_content;
}

Signer MutatedRepository::signer(std::size_t ca) const {
  const RsyncUri anchor = RsyncUri::parse(anchor_uri).value();
  const auto point = [&](std::size_t index) {
    return (anchor.module() / std::to_string(index)).as_directory();
  };
  const PrivateKey& key = key_at(cas_.at(ca).key);
  return {key,
          name_for(key.public_key()),
          ca == 0 ? anchor : point(ca - 1) / "child.cer",
          {point(ca), point(ca) / "ca.mft", {}}};
}

Bytes MutatedRepository::issue(std::size_t ca, ObjectType type, const LongNumber& serial,
                               const Bytes& content, const std::vector<Revocation>& revoked) {
  static Memo<Bytes> issued;
  Bytes rest{serial.back()};
  net::ByteWriter writer(rest);
  writer.u8(ca).u8(std::to_underlying(type)).u32(cas_.at(ca).number);
  for (const Ca& each : cas_) writer.u8(each.key);
  if (type == crl) {
    for (const Revocation& revocation : revoked) writer.u8(revocation.serial.back());
  }
  return issued.get(joined({rest, cas_.at(ca)[type].history, content}),
                    [&] { return sign(ca, type, serial, content, revoked); });
}

Bytes MutatedRepository::sign(std::size_t ca, ObjectType type, const LongNumber& serial,
                              const Bytes& content, const std::vector<Revocation>& revoked) {
  const Object& object = cas_.at(ca)[type];
  const Signer own = signer(ca);
  const Signer issuer =
      signer(object.other_issuer.value_or(type == certificate && ca > 0 ? ca - 1 : ca));
  const auto edit_and_sign = [&](const Bytes& contents) {
    der::Elements parts = der::split(contents);  // What is signed, the algorithm, the signature.
    Bytes body = der::join({parts.at(0)});
    if (type != crl) {
      body = with_contents(body, Indices{0, 1}, [&](const Bytes&) { return Bytes{serial.back()}; });
    }
    body = with_der_edits(body, object.signed_edits);
    parts[0] = der::split(body).at(0);
    parts.at(2).contents = (object.forged ? key_at(forger_key) : issuer.key).sign(sha256(body));
    parts[2].contents.insert(parts[2].contents.begin(), 0);
    return der::join(parts);
  };
  if (type == crl || type == certificate) {
    const Bytes plain = type == crl ? issuer.crl(cas_.at(ca).number, object.period, revoked)
                                    : issuer.certify({own.key.public_key(), object.resources,
                                                      own.publication, object.period});
    return with_contents(plain, outermost, edit_and_sign);
  }
  const bool is_moa = type == moa;
  Bytes cms =
      issuer.sign({is_moa ? "a.moa" : "ca.mft",
                   is_moa ? net::provisional::moa_content_type : Manifest::content_type,
                   with_der_edits(content, object.content_edits), object.resources, object.period},
                  key_at(ee_key));
  if (is_moa && object.content_swapped) {
    cms = with_contents(cms, content_in_cms, [&](const Bytes&) {
      return Moa{{{net::MappingPrefix::parse("64:ff9b::/96").value(), {block_at(5)}}}}.content();
    });
  }
  return with_contents(cms, certificate_in_cms, edit_and_sign);
}

void MutatedRepository::publish_point(std::size_t index, reference::Files& files) {
  struct Entry {
    std::string name;
    std::size_t ca;
    ObjectType type;
  };
  std::vector<Entry> entries{{"ca.crl", index, crl}, {"a.moa", index, moa}};
  if (index + 1 < cas) entries.push_back({"child.cer", index + 1, certificate});
  entries.push_back({"ca.mft", index, manifest});  // Last, to list the others.

  std::vector<Revocation> revoked;
  for (const auto& [name, ca, type] : entries) {
    if (cas_.at(ca)[type].revoked) revoked.push_back({serial_of(ca, type), now - 1000});
  }
  Ca& owner = cas_.at(index);
  Manifest list{long_number(++owner.number), owner.manifest_period.from,
                owner.manifest_period.until};
  for (const auto& [name, ca, type] : entries) {
    const Object& object = cas_.at(ca)[type];
    const Bytes content = type == manifest ? list.content() : owner.moa.content();
    Bytes file = issue(ca, type, serial_of(ca, type), content, revoked);
    if (!object.unlisted) list.files.push_back({name, sha256(file)});
    // With a serial number that is never revoked, or as a CRL that revokes nothing.
    if (object.substituted) file = issue(ca, type, long_number(100), content, {});
    if (!object.withheld) files[(signer(index).publication.repository / name).to_string()] = file;
  }
}

reference::Files MutatedRepository::publish() {
  reference::Files files;
  if (!cas_[0][certificate].withheld) {
    files[std::string(anchor_uri)] = issue(0, certificate, serial_of(0, certificate), {}, {});
  }
  for (std::size_t ca = 0; ca < cas; ++ca) publish_point(ca, files);
  return files;
}

}  // namespace fourmap::fuzz
