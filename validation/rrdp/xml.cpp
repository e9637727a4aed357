#include "validation/rrdp/xml.hpp"

#include <expat.h>
#include <fcntl.h>

#include <memory>

#include "net/text.hpp"
#include "validation/common/expat_position.hpp"

namespace fourmap::validation::rrdp {
namespace {

/// Expat keeps the name of each open element.
constexpr unsigned deepest_nesting = 8;

struct Reader {
  XML_Parser parser;
  const OnElement& on_root;
  const OnElement& on_child;
  std::size_t element_bytes;
  Element element;
  unsigned depth = 0;
  XML_Index last_event = 0;  ///< Its place in the input.
  Result<> outcome;

  /// Expat may call a handler once more after it was stopped.
  void stop_on_error(Result<> result) {
    if (result || !outcome) return;
    outcome = std::move(result);
    XML_StopParser(parser, XML_FALSE);
  }

  void start(std::string_view name, const char** attributes) {
    last_event = byte_index(parser);
    if (++depth > deepest_nesting) return stop_on_error(fail("elements are nested too deeply"));
    if (depth > 2) {
      element.error = "another element is nested in it";
      return;
    }
    const std::size_t space = name.find(' ');
    if (space == std::string_view::npos || name.substr(0, space) != xml_namespace) {
      return stop_on_error(fail("<{}> is not in the namespace of RRDP", net::printable(name)));
    }
    element = {.name = net::printable(name.substr(space + 1))};
    for (; *attributes != nullptr; attributes += 2) {
      element.attributes[attributes[0]] = attributes[1];
    }
    if (depth == 1) stop_on_error(on_root(element));
  }

  void end() {
    if (depth-- == 2 && outcome) stop_on_error(on_child(element));
  }

  void text(std::string_view piece) {
    last_event = byte_index(parser);
    if (depth < 2) {
      if (!net::trim(piece).empty()) stop_on_error(fail("there is text between the elements"));
    } else if (element.text.size() + piece.size() <= element_bytes) {
      element.text += piece;
    } else if (element.error.empty()) {
      element.error = fmt::format("its text is larger than the limit of {} bytes", element_bytes);
    }
  }
};

Reader& reader_at(void* context) { return *static_cast<Reader*>(context); }

void install_handlers(Reader& reader) {
  XML_SetUserData(reader.parser, &reader);
  XML_SetElementHandler(
      reader.parser,
      [](void* context, const char* name, const char** attributes) {
        reader_at(context).start(name, attributes);
      },
      [](void* context, const char*) { reader_at(context).end(); });
  XML_SetCharacterDataHandler(reader.parser, [](void* context, const char* text, int size) {
    reader_at(context).text({text, text + size});
  });
  XML_SetStartDoctypeDeclHandler(
      reader.parser, [](void* context, const char*, const char*, const char*, int) {
        reader_at(context).stop_on_error(fail("a DOCTYPE is not allowed"));
      });
}

}  // namespace

Result<std::string_view> Element::attribute(std::string_view key) const {
  const auto found = attributes.find(key);
  if (found == attributes.end()) return fail("<{}> lacks the attribute {}", name, key);
  return found->second;
}

Result<> read_xml(const Path& file, std::size_t element_bytes, const OnElement& on_root,
                  const OnElement& on_child) {
  const io::Fd input(::open(file.c_str(), O_RDONLY | O_CLOEXEC));
  if (!input) return io::fail_errno("read", file);
  // RRDP is in US-ASCII. Read as Latin-1, another byte spoils the URI or Base64 that it is in, and
  // not the whole file.
  const std::unique_ptr<XML_ParserStruct, decltype(&XML_ParserFree)> parser(
      XML_ParserCreateNS("ISO-8859-1", ' '), XML_ParserFree);
  if (!parser) throw std::bad_alloc();
  Reader reader{parser.get(), on_root, on_child, element_bytes};
  install_handlers(reader);

  std::vector<char> buffer(64 << 10);
  for (XML_Index fed = 0;;) {
    const ssize_t size = ::read(input.get(), buffer.data(), buffer.size());
    if (size < 0) return io::fail_errno("read", file);
    if (XML_Parse(parser.get(), buffer.data(), static_cast<int>(size), size == 0) !=
        XML_STATUS_OK) {
      return fail("line {}: {}", line_number(parser.get()),
                  reader.outcome ? XML_ErrorString(XML_GetErrorCode(parser.get()))
                                 : reader.outcome.error());
    }
    if (size == 0) return {};
    // Measured on the input, since expat holds a tag or comment back until it ends.
    if (std::cmp_greater(fed - reader.last_event, element_bytes)) {
      return fail("a tag or comment is larger than the limit of {} bytes", element_bytes);
    }
    fed += size;
  }
}

}  // namespace fourmap::validation::rrdp
