#include "control/config/section.hpp"

#include <algorithm>
#include <list>
#include <numeric>
#include <ranges>
#include <set>
#include <sstream>

#include "control/config/document.hpp"
#include "control/config/environment.hpp"
#include "control/config/secrets.hpp"
#include "dataplane/api/device_string.hpp"
#include "net/number.hpp"

namespace fourmap::control::config {

/// A TOML value that somebody has asked for, with the keys that were asked of it in turn.
struct Node {
  toml::node* value;
  Document* document;
  std::string name;  ///< As in `bgp.peer.address`.
  std::set<std::string, std::less<>> asked;
  std::list<Node> children;
  /// Set if `value` names a variable of the environment. `text` then stands for it.
  std::optional<Variable> variable;
  std::string text;
  bool is_item = false;  ///< Of a variable's list.

  Node& adopt(toml::node& child, std::string child_name);
  [[nodiscard]] std::string name_of(std::string_view key) const {
    return fmt::format("{}{}{}", name, name.empty() ? "" : ".", net::printable(key));
  }
  /// The child for a key, which is the same however often it is asked for.
  Node& child(toml::node& found, std::string_view key) {
    const std::string wanted = name_of(key);
    const auto known = std::ranges::find(children, wanted, &Node::name);
    return known != children.end() ? *known : adopt(found, wanted);
  }
  /// One child for each element of an array, or for each item of a variable.
  std::list<Node>& elements() {
    if (!children.empty()) return children;
    if (variable) {
      for (std::string& item : variable->items()) {
        children.push_back({value, document, name, {}, {}, variable, std::move(item), true});
      }
    } else {
      for (toml::node& element : *value->as_array()) adopt(element, name);
    }
    return children;
  }
};

namespace {

/// Past this, each VLAN or next hop of a port is a line of its own among the changes of a reload.
constexpr std::size_t most_tables_in_a_line = 8;
constexpr std::string_view secret_was_hidden = "`show config` hid this secret; put it back";

[[noreturn]] void raise(const Node& node, std::string_view name, std::string_view cause) {
  const std::string from = node.variable ? fmt::format(" (from ${})", node.variable->name) : "";
  node.document->refuse(node.value->source(), fmt::format("{}{}: {}", name, from, cause));
}

/// No table of ours has the key `env`. In a `[table]` with other keys, it is a mistake.
bool names_variable(const toml::node& node) {
  const toml::table* const table = node.as_table();
  if (table == nullptr || !table->contains("env")) return false;
  std::size_t known = 0;
  for (const char* key : {"env", "index", "suffix", "default"})
    known += table->contains(key) ? 1 : 0;
  return table->is_inline() || known == table->size();
}

bool is_plain_table(const toml::node& node) { return node.is_table() && !names_variable(node); }

bool has_plain_tables(const toml::node& node) {
  return node.is_array_of_tables() && is_plain_table(node.as_array()->front());
}

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t replaced = diagonal + (letter == to[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({replaced, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

/// The nearest of the keys that were asked for and are absent, if one is near.
std::string_view meant_by(const Node& table, std::string_view typed) {
  std::string_view nearest;
  std::size_t least = 2 + std::min<std::size_t>(typed.size() / 4, 2);
  for (const std::string& known : table.asked) {
    if (table.value->as_table()->contains(known)) continue;
    const std::size_t distance = edit_distance(net::lower_case(typed.substr(0, 100)), known);
    if (distance < least) std::tie(least, nearest) = std::pair(distance, std::string_view(known));
  }
  return nearest;
}

[[noreturn]] void raise_unknown(const Node& table, const toml::key& key) {
  const std::string_view meant = meant_by(table, key.str());
  std::string hint = meant.empty() ? "" : fmt::format("; did you mean {}?", meant);
  if (key.str() == "include") hint = "; include must come before the file's first table";
  table.document->refuse(key.source(),
                         fmt::format("unknown key {}{}", table.name_of(key.str()), hint));
}

void refuse_unknown_keys(const Node& node) {
  if (node.variable) return;
  if (const toml::table* table = node.value->as_table()) {
    for (const auto& [key, value] : *table) {
      if (!node.asked.contains(key.str())) raise_unknown(node, key);
    }
  }
  for (const Node& child : node.children) refuse_unknown_keys(child);
}

/// Paths need a grant too. A DPDK driver's arguments may name files, and even programs.
bool needs_grant(std::string_view key, std::string_view text) {
  if (key == "port.device" || key == "port.members") {
    const auto device = dataplane::DeviceString::parse(text);
    return !device || !device->is_pci() || !device->arguments().empty();
  }
  return key == "dataplane.eal-arguments" || key == "port.socket-group" || key.ends_with(".user");
}

void grant_texts(const Node& node) {
  const auto* const text = node.value->as_string();
  if (text != nullptr && needs_grant(node.name, text->get())) {
    node.document->grant(*node.value, node.name, text->get());
  }
  for (const Node& child : node.children) grant_texts(child);
}

void hide_secrets(toml::node& node, std::string_view key) {
  if (toml::table* const table = node.as_table()) {
    const bool is_variable = names_variable(node);
    for (auto&& [inner, value] : *table) {
      hide_secrets(value, is_variable && inner.str() != "env" ? key : inner.str());
    }
  } else if (toml::array* const array = node.as_array()) {
    for (toml::node& element : *array) hide_secrets(element, key);
  } else if (auto* const text = node.as_string()) {
    text->get() = is_secret_key(key) ? std::string(hidden_secret) : without_secrets(text->get());
  }
}

std::string one_line(const toml::node& node, bool hide) {
  std::vector<std::string> parts;
  if (const toml::table* table = node.as_table()) {
    for (const auto& [key, value] : *table) {
      const bool hidden = hide && is_secret_key(key.str());
      parts.push_back(fmt::format("{} = {}", key.str(),
                                  hidden ? std::string(hidden_secret) : one_line(value, hide)));
    }
    return fmt::format("{{ {} }}", fmt::join(parts, ", "));
  }
  if (const toml::array* array = node.as_array()) {
    for (const toml::node& element : *array) parts.push_back(one_line(element, hide));
    return fmt::format("[{}]", fmt::join(parts, ", "));
  }
  if (const auto* const text = node.as_string()) {
    return '"' + net::printable(hide ? without_secrets(text->get()) : text->get(), 4096) + '"';
  }
  if (node.is_boolean()) return node.as_boolean()->get() ? "true" : "false";
  // No key takes another type, and toml++ would convert a float that no integer can hold.
  return node.is_integer() ? std::to_string(node.as_integer()->get()) : "";
}

void add_lines(const toml::table& table, const std::string& prefix,
               std::map<std::string, std::string>& lines) {
  for (const auto& [key, value] : table) {
    const std::string name = prefix + std::string(key.str());
    const auto add = [&](const std::string& start, const toml::node& node) {
      lines.emplace(start + one_line(node, false), start + one_line(node, true));
    };
    if (is_plain_table(value)) {
      add_lines(*value.as_table(), name + ".", lines);
    } else if (has_plain_tables(value)) {
      for (const toml::node& element : *value.as_array()) {
        const toml::table& whole = *element.as_table();
        const toml::node* const of =
            whole.get(whole.contains("interface") ? "interface" : "device");
        toml::table rest;
        for (const auto& [inner, node] : whole) {
          if (of == nullptr || !has_plain_tables(node) ||
              node.as_array()->size() <= most_tables_in_a_line) {
            rest.insert(inner, node);
            continue;
          }
          const auto start =
              fmt::format("[[{}.{}]] of {} ", name, inner.str(), one_line(*of, true));
          for (const toml::node& each : *node.as_array()) add(start, each);
        }
        add("[[" + name + "]] ", rest);
      }
    } else {
      add(name + " = ", value);
    }
  }
}

/// Gives the node the text of its variable, or else makes it the default.
void read_variable(Node& node) {
  Node keys{node.value, node.document, node.name, {"default"}};
  const Section section(keys);
  Variable variable{section.get<std::string>("env"), section.find<std::uint16_t>("index"),
                    section.get<std::string>("suffix", "")};
  refuse_unknown_keys(keys);
  if (!variable.has_valid_name()) {
    section.refuse("env", "a variable's name has letters, digits, `_`, `-` and `.`, and no `$`");
  }
  if (has_hidden_secret(node.name, variable.suffix)) raise(node, node.name, secret_was_hidden);
  // Before any look at the environment, since even an error tells something of it.
  node.document->grant_variable(*node.value, node.name, one_line(*node.value, false));
  toml::node* const fallback = node.value->as_table()->get("default");
  if (fallback != nullptr && !variable.is_set()) {
    node.value = fallback;
    return;
  }
  auto text = variable.text();
  if (!text) raise(node, node.name, text.error());
  node.document->add_variable(*node.value, variable.name, text->size(),
                              is_secret_key(node.name) || without_secrets(*text) != *text);
  node.text = *std::move(text);
  node.variable = std::move(variable);
}

std::optional<bool> boolean_of(const Node& node) {
  if (!node.variable) return node.value->value_exact<bool>();
  const std::string word = net::lower_case(net::trim(node.text));
  return word == "true" || word == "false" ? std::optional(word == "true") : std::nullopt;
}

std::optional<std::int64_t> integer_of(const Node& node) {
  if (!node.variable) return node.value->value_exact<std::int64_t>();
  return net::parse_number<std::int64_t>(net::trim(node.text));
}

}  // namespace

Node& Node::adopt(toml::node& child, std::string child_name) {
  Node& adopted = children.emplace_back(&child, document, std::move(child_name));
  // A default may name another variable.
  while (!adopted.variable && names_variable(*adopted.value)) read_variable(adopted);
  return adopted;
}

void Value::refuse(std::string_view cause) const { raise(*node_, node_->name, cause); }

bool Value::is_boolean() const { return boolean_of(*node_).has_value(); }
bool Value::is_table() const { return is_plain_table(*node_->value); }
bool Value::is_text() const { return node_->variable || node_->value->is_string(); }

bool Value::boolean() const {
  const auto truth = boolean_of(*node_);
  if (!truth) refuse("must be true or false, without quotes");
  return *truth;
}

std::int64_t Value::integer(std::int64_t least, std::int64_t most) const {
  const auto number = integer_of(*node_);
  if (!number || *number < least || *number > most) {
    refuse(fmt::format("must be a whole number from {} to {}{}", least, most,
                       node_->value->is_string() ? ", without quotes" : ""));
  }
  return *number;
}

const std::string& Value::text() const {
  if (!is_text()) refuse("must be one value in quotes");
  const std::string& text = node_->variable ? node_->text : node_->value->as_string()->get();
  if (text.contains('\0')) refuse("must not hold a NUL character");
  if (has_hidden_secret(node_->name, text)) refuse(secret_was_hidden);
  return text;
}

std::filesystem::path Value::path() const {
  if (text().empty()) refuse("must not be empty");
  if (text().contains("://")) refuse("must be a path on this machine, not a URL");
  std::filesystem::path path = folder() / text();
  node_->document->grant(*node_->value, node_->name, path.native());
  show_resolved(path.native());
  return path;
}

std::filesystem::path Value::folder() const { return node_->document->folder_of(*node_->value); }

void Value::show_resolved(std::string resolved) const {
  if (node_->variable || node_->document->is_in_main_folder(*node_->value)) return;
  node_->value->as_string()->get() = std::move(resolved);
}

std::size_t Value::one_of(const std::vector<std::string_view>& names) const {
  const auto found = std::ranges::find(names, net::lower_case(net::trim(text())));
  if (found == names.end()) {
    refuse(fmt::format(R"("{}" is not one of "{}")", net::printable(text()),
                       fmt::join(names, R"(", ")")));
  }
  return found - names.begin();
}

std::vector<Value> Value::elements() const {
  if (!node_->value->is_array() && (!node_->variable || node_->is_item)) return {*this};
  std::vector<Value> values;
  for (Node& element : node_->elements()) values.emplace_back(element);
  return values;
}

std::optional<Value> Section::value(std::string_view key) const {
  node_->asked.emplace(key);
  toml::node* const found = node_->value->as_table()->get(key);
  if (found == nullptr) return std::nullopt;
  return Value(node_->child(*found, key));
}

Value Section::required(std::string_view key) const {
  if (const auto found = value(key)) return *found;
  for (const auto& [other, ignored] : *node_->value->as_table()) {
    if (!node_->asked.contains(other.str()) && meant_by(*node_, other.str()) == key &&
        edit_distance(net::lower_case(other.str()), key) <= key.size() / 5) {
      raise_unknown(*node_, other);
    }
  }
  refuse(key, "is missing");
}

Section Section::section(std::string_view key) const {
  static toml::table empty;  // Only texts are ever changed.
  toml::node& found = has(key) ? *node_->value->as_table()->get(key) : empty;
  Node& table = node_->child(found, key);
  if (!is_plain_table(*table.value)) refuse(key, fmt::format("must be a table: [{}]", table.name));
  return Section(table);
}

std::vector<Section> Section::sections(std::string_view key) const {
  std::vector<Section> tables;
  if (!has(key)) return tables;
  Node& list = node_->child(*node_->value->as_table()->get(key), key);
  const auto cause = fmt::format("must be a list of tables: [[{}]]", list.name);
  if (!list.value->is_array()) refuse(key, cause);
  for (Node& element : list.elements()) {
    if (!is_plain_table(*element.value)) refuse(key, cause);
    tables.emplace_back(element);
  }
  return tables;
}

std::map<std::string, std::string> Section::lines() const {
  std::map<std::string, std::string> all;
  add_lines(*node_->value->as_table(), "", all);
  return all;
}

std::string Section::text(Syntax syntax) const {
  toml::table shown = *node_->value->as_table();
  hide_secrets(shown, "");
  std::ostringstream out;
  if (syntax == Syntax::json) {
    out << toml::json_formatter(shown);
  } else {
    // Without `allow_unicode_strings`, so that no text can steer a terminal.
    out << toml::toml_formatter(shown, toml::format_flags::indent_array_elements);
  }
  out << '\n';
  return std::move(out).str();
}

void Section::refuse(std::string_view key, std::string_view cause) const {
  if (const auto found = value(key)) found->refuse(cause);
  raise(*node_, node_->name_of(key), cause);
}

Result<> read_document(Input& input, const std::function<void(const Section&)>& read) {
  try {
    Document document(input);
    Node root{&document.root(), &document, "", {"include"}};
    read(Section(root));
    refuse_unknown_keys(root);
    grant_texts(root);
    return {};
  } catch (const Document::Error& error) {
    return fail("{}", error.what());
  }
}

Result<> read_document(std::string_view text, const std::filesystem::path& file,
                       const std::function<void(const Section&)>& read) {
  Input input;
  input.sources.toml.push_back({file, net::clean_text(text)});
  return read_document(input, read);
}

}  // namespace fourmap::control::config
