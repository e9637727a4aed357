// Items of the API as text for people.
#pragma once

#include <vector>

#include "control/api/protocol.hpp"
#include "net/mapping.hpp"

namespace fourmap::ctl {

using control::api::Json;

enum class Style : std::uint8_t { plain, time, list };

struct Column {
  std::string_view heading;
  std::string field;  ///< A JSON pointer.
  Style style = Style::plain;
};

/// The field as printable text, or `-` if it is absent or empty.
std::string cell(const Json& item, const std::string& field, Style style = Style::plain);
/// As in `3d 4h` or `12s`.
std::string duration_text(net::UnixTime seconds);
void print_json(const Json& value);

/// The first rows set the widths, and the rest are printed as they come.
class Table {
 public:
  explicit Table(std::vector<Column> columns);
  void add(const Json& item);
  /// Prints what is held, and the headings even if there is no row.
  void flush();

 private:
  std::vector<Column> columns_;
  std::vector<std::size_t> widths_;
  std::vector<std::vector<std::string>> rows_;
};

void print_table(std::vector<Column> columns, const Json& items);

/// The columns of `show NAME`.
std::vector<Column> columns_of(std::string_view name);

}  // namespace fourmap::ctl
