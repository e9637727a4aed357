#include "validation/objects/manifest.hpp"

#include "io/file.hpp"
#include "net/try.hpp"
#include "validation/objects/fields.hpp"

namespace fourmap::validation {
namespace {

struct FileAndHash {
  ASN1_IA5STRING* name;
  ASN1_BIT_STRING* hash;
  static const ASN1_ITEM* item();
};

struct Content {
  ASN1_INTEGER* version;
  ASN1_INTEGER* number;
  ASN1_GENERALIZEDTIME* this_update;
  ASN1_GENERALIZEDTIME* next_update;
  ASN1_OBJECT* algorithm;
  List<FileAndHash>* files;
  static const ASN1_ITEM* item();
};

// clang-format off
ASN1_SEQUENCE(FileAndHash) = {
    ASN1_SIMPLE(FileAndHash, name, ASN1_IA5STRING),
    ASN1_SIMPLE(FileAndHash, hash, ASN1_BIT_STRING),
} ASN1_SEQUENCE_END(FileAndHash)

ASN1_SEQUENCE(Content) = {
    ASN1_EXP_OPT(Content, version, ASN1_INTEGER, 0),
    ASN1_SIMPLE(Content, number, ASN1_INTEGER),
    ASN1_SIMPLE(Content, this_update, ASN1_GENERALIZEDTIME),
    ASN1_SIMPLE(Content, next_update, ASN1_GENERALIZEDTIME),
    ASN1_SIMPLE(Content, algorithm, ASN1_OBJECT),
    ASN1_SEQUENCE_OF(Content, files, FileAndHash),
} ASN1_SEQUENCE_END(Content)

const ASN1_ITEM* FileAndHash::item() { return FileAndHash_it(); }
const ASN1_ITEM* Content::item() { return Content_it(); }
// clang-format on

/// A stem, one dot and three letters (RFC 9286 section 4.2.2).
bool is_file_name(std::string_view name) {
  const auto is_letter = [](char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); };
  const auto in_stem = [&](char c) {
    return is_letter(c) || (c >= '0' && c <= '9') || c == '-' || c == '_';
  };
  if (name.size() < 5 || name.size() > 255) return false;
  const std::size_t dot = name.size() - 4;
  return name[dot] == '.' && std::ranges::all_of(name.substr(0, dot), in_stem) &&
         std::ranges::all_of(name.substr(dot + 1), is_letter);
}

Result<Manifest::Entry> read_entry(const FileAndHash& file) {
  const std::string_view name = as_text(view(file.name));
  if (!is_file_name(name)) {
    return fail("the file name '{}' is not allowed (RFC 9286 4.2.2)", net::printable(name));
  }
  if (bit_count(file.hash) != 8 * sizeof(Digest)) return fail("the hash of {} is no SHA-256", name);
  return Manifest::Entry{std::string(name), net::load_raw<Digest>(file.hash->data)};
}

}  // namespace

Result<Manifest> Manifest::parse(const SignedObject& object) {
  TRY(object.expect_type(content_type, "a manifest"));
  const auto fields = TRY(decode<Content>(object.content, "the manifest's content"));
  if (fields->version != nullptr) return fail("the version must be 0, which DER leaves out");
  if (OBJ_obj2nid(fields->algorithm) != NID_sha256) return fail("file hashes must be SHA-256");
  if (!object.certificate.resources.ranges().empty()) {
    return fail("the EE certificate of a manifest must inherit its resources (RFC 9286 5.1)");
  }
  Manifest out;
  out.number = TRY(read_number(fields->number, "the manifest number"));
  out.this_update = TRY(read_time(fields->this_update, "thisUpdate"));
  out.next_update = TRY(read_time(fields->next_update, "nextUpdate"));
  if (out.next_update <= out.this_update) return fail("nextUpdate must lie after thisUpdate");
  for (const auto* file : elements(fields->files)) out.files.push_back(TRY(read_entry(*file)));
  std::ranges::sort(out.files, {}, &Entry::name);
  const auto twice = std::ranges::adjacent_find(out.files, {}, &Entry::name);
  if (twice != out.files.end()) return fail("{} is listed twice", twice->name);
  return out;
}

net::Bytes Manifest::content() const {
  const Owned<Content> fields(create<Content>());
  write_number(fields->number, number);
  must(ASN1_GENERALIZEDTIME_set(fields->this_update, this_update));
  must(ASN1_GENERALIZEDTIME_set(fields->next_update, next_update));
  fields->algorithm = OBJ_nid2obj(NID_sha256);
  for (const Entry& entry : files) {
    const FileAndHash& file = append(fields->files, create<FileAndHash>());
    assign(file.name, as_bytes(entry.name));
    assign_bits(file.hash, entry.hash, 8 * sizeof(Digest));
  }
  return encode(*fields);
}

}  // namespace fourmap::validation
