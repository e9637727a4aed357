// Where an expat parser is in its input. Expat 2.9 has new names for this, and warns of the old.
#pragma once

#include <expat.h>

#include <cstdint>

namespace fourmap::validation {

#if XML_MAJOR_VERSION > 2 || XML_MINOR_VERSION >= 9
inline std::uint64_t line_number(XML_Parser parser) { return XML_GetCurrentLineNumber64(parser); }
inline std::int64_t byte_index(XML_Parser parser) { return XML_GetCurrentByteIndex64(parser); }
#else
inline std::uint64_t line_number(XML_Parser parser) { return XML_GetCurrentLineNumber(parser); }
inline std::int64_t byte_index(XML_Parser parser) { return XML_GetCurrentByteIndex(parser); }
#endif

}  // namespace fourmap::validation
