#include "apps/ctl/table.hpp"

#include <nlohmann/json.hpp>

#include "io/time.hpp"

namespace fourmap::ctl {
namespace {

constexpr std::size_t rows_held = 1000;

}  // namespace

std::string cell(const Json& item, const std::string& field, Style style) {
  const Json::json_pointer pointer(field);
  if (!item.contains(pointer)) return "-";
  const Json& value = item.at(pointer);
  if (value.is_null() || (value.is_string() && value.get_ref<const std::string&>().empty()))
    return "-";
  if (style == Style::time) return io::format_time(value.get<net::UnixTime>());
  if (style == Style::list) {
    const auto words = value.get<std::vector<std::string>>();
    return words.empty() ? "-" : net::printable(fmt::format("{}", fmt::join(words, " ")), 1000);
  }
  if (value.is_boolean()) return value.get<bool>() ? "yes" : "no";
  return value.is_string() ? net::printable(value.get<std::string>(), 1000) : value.dump();
}

std::string duration_text(net::UnixTime seconds) {
  if (seconds >= io::day) return fmt::format("{}d {}h", seconds / io::day, seconds / 3600 % 24);
  if (seconds >= 3600) return fmt::format("{}h {}m", seconds / 3600, seconds / 60 % 60);
  if (seconds >= 60) return fmt::format("{}m {}s", seconds / 60, seconds % 60);
  return fmt::format("{}s", seconds);
}

void print_json(const Json& value) {
  fmt::print("{}\n", value.dump(2, ' ', false, Json::error_handler_t::replace));
}

Table::Table(std::vector<Column> columns)
    : columns_(std::move(columns)), widths_(columns_.size()), rows_(1) {
  for (const Column& column : columns_) rows_[0].emplace_back(column.heading);
}

void Table::add(const Json& item) {
  auto& row = rows_.emplace_back();
  for (const Column& column : columns_) row.push_back(cell(item, column.field, column.style));
  if (rows_.size() >= rows_held) flush();
}

void Table::flush() {
  for (const auto& row : rows_) {
    for (std::size_t i = 0; i < row.size(); ++i) widths_[i] = std::max(widths_[i], row[i].size());
  }
  for (const auto& row : std::exchange(rows_, {})) {
    std::string line;
    for (std::size_t i = 0; i + 1 < row.size(); ++i) {
      line += fmt::format("{:{}}  ", row[i], widths_[i]);
    }
    fmt::print("{}{}\n", line, row.back());
  }
}

void print_table(std::vector<Column> columns, const Json& items) {
  Table table(std::move(columns));
  for (const Json& item : items) table.add(item);
  table.flush();
}

std::vector<Column> columns_of(std::string_view name) {
  if (name == "rules") {
    return {{"BLOCK", "/ipv4"},        {"MAPPING PREFIX", "/mapping_prefix"},
            {"TYPE", "/forwarding"},   {"ORIGIN", "/origin"},
            {"SOURCE", "/source"},     {"PEER", "/peer"},
            {"VALIDITY", "/validity"}, {"STATE", "/state"}};
  }
  if (name == "blackholes") {
    return {
        {"ADDRESS", "/address"}, {"MAPPING PREFIX", "/mapping_prefix"}, {"ASKED BY", "/asked_by"},
        {"PEER", "/peer"},       {"EXPIRES", "/expires", Style::time},  {"STATE", "/state"}};
  }
  if (name == "moas") {
    return {{"BLOCK", "/ipv4"},
            {"MAPPING PREFIX", "/mapping_prefix"},
            {"EXPIRES", "/expires", Style::time},
            {"SOURCE", "/source"},
            {"IGNORED", "/ignored"}};
  }
  if (name == "exceptions") {
    return {{"BLOCK", "/ipv4"},
            {"MAPPING PREFIX", "/mapping_prefix"},
            {"OR LONGER", "/or_longer"},
            {"STATE", "/state"},
            {"ADDRESSES", "/addresses"},
            {"RULES", "/rules"},
            {"SENT", "/traffic/sent_packets"},
            {"BYTES", "/traffic/sent_bytes"},
            {"RECEIVED", "/traffic/received_packets"},
            {"BYTES", "/traffic/received_bytes"}};
  }
  if (name == "peers") {
    return {{"PEER", "/name"},
            {"ADDRESS", "/address"},
            {"AS", "/asn"},
            {"STATE", "/state"},
            {"SINCE", "/since", Style::time},
            {"RULES", "/families/4map6/received"},
            {"ROUTES", "/families/ipv4/received"},
            {"LAST ERROR", "/last_error"}};
  }
  if (name == "bfd") {
    return {{"NEIGHBOUR", "/address"},        {"PEER", "/peer"},
            {"MULTIHOP", "/multihop"},        {"STATE", "/state"},
            {"SINCE", "/since", Style::time}, {"DETECT MS", "/detection_ms"},
            {"FAILURES", "/failures"},        {"LAST ERROR", "/last_error"}};
  }
  if (name == "ports") {
    return {{"PORT", "/name"},       {"ROLE", "/role"},       {"DRIVER", "/driver"},
            {"LINK", "/link"},       {"MAC", "/mac"},         {"RECEIVED", "/rx_packets"},
            {"SENT", "/tx_packets"}, {"MISSED", "/rx_missed"}};
  }
  if (name == "circuits") {
    return {{"CIRCUIT", "/name"},     {"PORT", "/port"},          {"VLAN", "/vlan"},
            {"IN", "/in/packets"},    {"BYTES", "/in/bytes"},     {"FORGED", "/in/forged"},
            {"DENIED", "/in/denied"}, {"POLICED", "/in/policed"}, {"OUT", "/out/packets"},
            {"BYTES", "/out/bytes"},  {"DENIED", "/out/denied"},  {"POLICED", "/out/policed"}};
  }
  if (name == "acls") {
    return {{"ACL", "/acl"},         {"ENTRY", "/entry"}, {"ACTION", "/action"},
            {"PACKETS", "/packets"}, {"BYTES", "/bytes"}, {"MATCH", "/match"}};
  }
  if (name == "traffic") {
    return {{"MAPPING PREFIX", "/mapping_prefix"},
            {"SENT", "/sent_packets"},
            {"BYTES", "/sent_bytes"},
            {"RECEIVED", "/received_packets"},
            {"BYTES", "/received_bytes"}};
  }
  if (name == "neighbours") {
    return {{"PORT", "/port"},
            {"VLAN", "/vlan"},
            {"ADDRESS", "/address"},
            {"MAC", "/mac"},
            {"STATE", "/state"}};
  }
  return {{"REASON", "/reason"}, {"PACKETS", "/packets"}, {"MEANING", "/meaning"}};
}

}  // namespace fourmap::ctl
