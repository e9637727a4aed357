#include "validation/sign/block_list.hpp"

#include <algorithm>

#include "net/try.hpp"

namespace fourmap::validation {
namespace {

constexpr auto none = std::string_view::npos;

struct Row {
  std::vector<std::string> blocks;
  std::vector<std::string> mapping_prefixes;
  bool has_other_text = false;
};

/// Takes the next line's cells from `text`. A cell in quotes may hold separators and line ends.
Result<std::vector<std::string>> take_cells(std::string_view& text) {
  std::vector<std::string> cells(1);
  bool quoted = false;
  bool comment = false;
  for (char previous = 0; !text.empty();) {
    const char c = text.front();
    text.remove_prefix(1);
    if (c == '\n' && !quoted) break;
    if (comment) continue;
    if (c == '"' && (quoted || previous == '"' || net::trim(cells.back()).empty())) {
      quoted = !quoted;
    } else if (!quoted && std::string_view(",;\t|").contains(c)) {
      cells.emplace_back();
    } else if (!quoted && c == '#' && (previous == 0 || previous == ' ' || previous == '\t')) {
      comment = true;
    } else {
      cells.back() += c;
    }
    previous = c;
  }
  if (quoted) return fail("a quote is not closed");
  return cells;
}

/// Spaces around a slash do not part words.
std::vector<std::string> words_of(std::string_view cell) {
  std::vector<std::string> words;
  while (!(cell = net::trim(cell)).empty()) {
    const std::size_t end =
        std::min({cell.find_first_of(" \t\n,;"), cell.find("\xc2\xa0"), cell.size()});
    const std::string_view word = cell.substr(0, end);
    cell.remove_prefix(std::max<std::size_t>(end, 1));
    if (!words.empty() && (word.starts_with('/') || words.back().ends_with('/'))) {
      words.back() += word;
    } else if (!word.empty()) {
      words.emplace_back(word);
    }
  }
  return words;
}

// These two are wide on purpose: a mistyped address must be an error, and not pass for a remark.
bool looks_like_ipv4(std::string_view word) {
  const auto dots = std::ranges::count(word, '.');
  return word.find_first_of("0123456789") != none && !word.contains(':') &&
         (dots >= 3 || (dots >= 1 && word.contains('/')));
}

bool looks_like_ipv6(std::string_view word) {
  return word.contains("::") || std::ranges::count(word, ':') > 3;
}

Result<> read_cell(std::string_view cell, Row& row) {
  const auto is_address = [](const auto& w) { return looks_like_ipv4(w) || looks_like_ipv6(w); };
  std::vector<std::string> words = words_of(cell);
  const auto remark = std::ranges::find_if_not(words, is_address);
  row.has_other_text |= remark != words.end();
  const auto stray = std::find_if(remark, words.end(), is_address);
  if (stray != words.end()) {
    return fail("cannot tell whether '{}' is to be signed; put remarks behind a #",
                net::printable(*stray));
  }
  for (auto word = words.begin(); word != remark; ++word) {
    (looks_like_ipv6(*word) ? row.mapping_prefixes : row.blocks).push_back(std::move(*word));
  }
  return {};
}

Result<net::MappingPrefix> mapping_prefix_of(const Row& row,
                                             std::optional<net::MappingPrefix> common) {
  if (row.mapping_prefixes.size() > 1) return fail("there is more than one mapping prefix");
  if (row.mapping_prefixes.empty()) {
    if (common) return *common;
    return fail("there is no mapping prefix; add one to the line, or give --mapping-prefix");
  }
  const auto own = TRY(net::MappingPrefix::parse(row.mapping_prefixes[0]));
  if (common && own != *common) return fail("{} contradicts --mapping-prefix {}", own, *common);
  return own;
}

Result<> read_line(std::string_view& text, std::optional<net::MappingPrefix> common,
                   std::vector<net::Binding>& bindings) {
  Row row;
  for (const std::string& cell : TRY(take_cells(text))) TRY(read_cell(cell, row));
  if (row.blocks.empty()) {
    const bool heading_or_blank = bindings.empty() || !row.has_other_text;
    if (heading_or_blank && row.mapping_prefixes.empty()) return {};
    return fail("there is no IPv4 block; put remarks behind a #");
  }
  if (row.has_other_text && row.blocks.size() > 1) {
    return fail("cannot tell which of {} and {} is the block", net::printable(row.blocks[0]),
                net::printable(row.blocks[1]));
  }
  const net::MappingPrefix mapping_prefix = TRY(mapping_prefix_of(row, common));
  for (const std::string& word : row.blocks) {
    const auto block = TRY(net::Ipv4Prefix::parse(word));
    // The next word may be its length or its mask.
    if (!word.contains('/') && (row.has_other_text || row.blocks.size() > 1)) {
      return fail("{} needs its length after a slash, such as /24 or /32", net::printable(word));
    }
    bindings.push_back({block, mapping_prefix});
  }
  return {};
}

}  // namespace

Result<std::vector<net::Binding>> parse_block_list(std::string_view text,
                                                   std::optional<net::MappingPrefix> common) {
  std::vector<net::Binding> bindings;
  for (std::string_view rest = text; !rest.empty();) {
    const std::string_view before = text.substr(0, text.size() - rest.size());
    const auto done = read_line(rest, common, bindings);
    if (!done) return fail("line {}: {}", std::ranges::count(before, '\n') + 1, done.error());
  }
  if (bindings.empty()) return fail("it lists no IPv4 block");
  return bindings;
}

}  // namespace fourmap::validation
