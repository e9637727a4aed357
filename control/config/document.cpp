#include "control/config/document.hpp"

#include <algorithm>

#include "control/config/include.hpp"
#include "control/config/secrets.hpp"
#include "net/text.hpp"

namespace fourmap::control::config {
namespace {

/// toml++ bounds the nesting of values, but recurses without bound on dotted keys.
constexpr std::size_t max_key_depth = 256;

[[noreturn]] void raise(const std::string& file, std::size_t line, std::string_view cause) {
  throw Document::Error(fmt::format("{}:{}: {}", io::shown(file), std::max<std::size_t>(line, 1),
                                    without_secrets(cause)));
}

/// Just past the string that starts at `at`, of any of TOML's four kinds.
std::size_t end_of_string(std::string_view text, std::size_t at) {
  const char quote = text[at];
  const std::string triple(3, quote);
  const std::string_view closer =
      std::string_view(triple).substr(0, text.substr(at).starts_with(triple) ? 3 : 1);
  for (at += closer.size(); at < text.size(); ++at) {
    if (text.substr(at).starts_with(closer)) {
      // A string of several lines may end in quotes of its own.
      return closer.size() == 1 ? at + 1 : text.find_first_not_of(quote, at);
    }
    if (quote == '"' && text[at] == '\\') ++at;
  }
  return text.size();
}

/// Counts the dots of all keys that lead to a value, through the arrays and tables around it.
void refuse_deep_keys(std::string_view text, const std::string& name) {
  std::vector<std::size_t> dots_at_bracket{0};
  std::size_t dots = 0;
  for (std::size_t at = 0, next = 0; at < text.size(); at = next) {
    const char letter = text[at];
    next = at + 1;
    if (letter == '"' || letter == '\'') next = end_of_string(text, at);
    if (letter == '#') next = text.find('\n', at);
    if (letter == '[' || letter == '{') dots_at_bracket.push_back(dots);
    if ((letter == ']' || letter == '}') && dots_at_bracket.size() > 1) dots_at_bracket.pop_back();
    if (letter == ',' || letter == '\n') dots = dots_at_bracket.back();
    if (dots_at_bracket.size() > TOML_MAX_NESTED_VALUES + 1) return;  // toml++ stops here.
    if (letter == '.' && ++dots > max_key_depth) {
      raise(name, 1 + std::ranges::count(text.substr(0, at), '\n'),
            fmt::format("keys nest more than {} deep", max_key_depth));
    }
  }
}

std::string_view line_of(std::string_view text, std::size_t number) {
  while (number-- > 1) text.remove_prefix(std::min(text.find('\n'), text.size() - 1) + 1);
  return text.substr(0, text.find('\n'));
}

toml::table parse_toml(std::string_view text, const std::string& name) {
  refuse_deep_keys(text, name);
  try {
    return toml::parse(text, std::string_view(name));
  } catch (const toml::parse_error& error) {
    const std::size_t line = error.source().begin.line;
    // toml++ quotes what it could not read.
    if (may_hold_secret(line_of(text, line)) && !error.description().contains("cannot redefine")) {
      raise(name, line,
            fmt::format("not valid TOML at column {}, which may be in a secret; check the quotes",
                        error.source().begin.column));
    }
    raise(name, line, net::printable(error.description()));
  }
}

bool is_list_of_tables(const toml::node& node) {
  return node.is_array() && (node.as_array()->empty() || node.is_array_of_tables());
}

Path without_links(const Path& path) {
  std::error_code error;
  const Path real = std::filesystem::canonical(path, error);
  return error ? path : real;
}

}  // namespace

Document::Document(Input& input) : input_(input) {
  const Path main = input.sources.toml.at(0).path;
  main_name_ = input.sources.replaced ? "(applied config)" : main.native();
  input.sources.toml[0].path = std::filesystem::absolute(main);
  main_folder_ = input.sources.toml[0].path.parent_path();
  if (input.follow_includes) open_.push_back(without_links(main));
  const std::size_t given = input.sources.toml.size();
  add_file(main, 0);
  for (std::size_t index = 1; index < given; ++index) {
    add_file(input.sources.toml[index].path, index);
  }
}

/// `path` is spelt as the user would know it, and so may be relative.
void Document::add_file(const Path& path, std::size_t index) {
  const std::string& text = input_.sources.toml[index].text;
  size_ += text.size();
  toml::table table = parse_toml(text, index == 0 ? main_name_ : path.native());
  toml::array entries;
  if (toml::node* const include = table.get("include")) {
    if (include->is_array()) {
      entries = std::move(*include->as_array());
    } else {
      entries.push_back(std::move(*include));
    }
    table.erase("include");
  }
  if (index == 0) {
    root_ = std::move(table);
  } else {
    merge(root_, table, "");
  }
  for (const toml::node& entry : entries) include_entry(path, entry);
}

void Document::include_entry(const Path& from, const toml::node& entry) {
  const std::string text(net::trim(entry.value_or(std::string_view())));
  if (text.empty() || text.contains('\0')) {
    refuse(entry.source(), R"(include: must be files in quotes, as in ["customers/*.toml"])");
  }
  grant(entry, "include", (folder_of(entry) / text).native());
  if (!input_.follow_includes) return;
  const bool wildcard = has_wildcard(text);
  if (wildcard && ++wildcard_entries_ > max_wildcard_entries) {
    refuse(entry.source(),
           fmt::format("include: more than {} entries have wildcards", max_wildcard_entries));
  }
  const auto files = files_to_include(from.parent_path(), text);
  if (wildcard) input_.stamps.add_listing(from.parent_path(), text, files);
  if (!files) refuse(entry.source(), "include: " + files.error());
  for (const Path& file : *files) {
    // `*.toml` means the others.
    if (!wildcard || without_links(file) != open_.back()) include_file(file, entry);
  }
}

void Document::include_file(const Path& path, const toml::node& entry) {
  const auto refuse_file = [&](std::string_view cause) {
    refuse(entry.source(), fmt::format("include: {} {}", io::shown(path), cause));
  };
  input_.stamps.add_file(path);
  const Path real = without_links(path);
  if (std::ranges::count(open_, real) != 0) refuse_file("includes this file, so this is a cycle");
  if (const auto [first, is_new] = included_.emplace(real, name_of(entry.source())); !is_new) {
    refuse_file("is included twice: also at " + first->second);
  }
  if (open_.size() > max_include_depth) {
    refuse_file(fmt::format("is nested more than {} deep", max_include_depth));
  }
  if (included_.size() > max_included_files) {
    refuse_file(fmt::format("is past the limit of {} files", max_included_files));
  }
  const auto contents = io::read_file(path, Sources::max_size);
  if (!contents) refuse(entry.source(), "include: " + contents.error());
  if (size_ + contents->size() > Sources::max_size) {
    refuse_file(fmt::format("takes the config past the limit of {} bytes", Sources::max_size));
  }
  auto& files = input_.sources.toml;
  files.push_back({std::filesystem::absolute(path), net::clean_text(as_text(*contents))});
  open_.push_back(real);
  add_file(path, files.size() - 1);
  open_.pop_back();
}

/// Values are moved, since toml++ forgets the place of a copy.
void Document::merge(toml::table& into, toml::table& from, const std::string& prefix) {
  for (auto&& [key, value] : from) {
    const std::string name = prefix + net::printable(key.str());
    toml::node* const earlier = into.get(key.str());
    if (earlier == nullptr) {
      into.insert(key, std::move(value));
    } else if (earlier->is_table() && value.is_table()) {
      merge(*earlier->as_table(), *value.as_table(), name + ".");
    } else if (is_list_of_tables(*earlier) && is_list_of_tables(value)) {
      for (toml::node& element : *value.as_array()) {
        if (name == "port" && extend_port(*earlier->as_array(), *element.as_table())) continue;
        earlier->as_array()->push_back(std::move(element));
      }
    } else {
      refuse(value.source(),
             fmt::format("{}: is set twice: also at {}", name, name_of(earlier->source())));
    }
  }
}

/// Customers share a port, so a file may name an earlier port only to add VLANs or next hops to it.
bool Document::extend_port(toml::array& ports, toml::table& port) {
  const char* const key = port.contains("name") ? "name" : "interface";
  const auto name = port[key].value<std::string_view>();
  const auto lists = std::size_t(port.contains("vlan")) + std::size_t(port.contains("next-hop"));
  if (!name || lists == 0 || port.size() != lists + 1) return false;
  for (toml::node& earlier : ports) {
    if ((*earlier.as_table())[key].value<std::string_view>() != name) continue;
    port.erase(key);
    merge(*earlier.as_table(), port, "port.");
    return true;
  }
  return false;
}

bool Document::is_in_main_file(const toml::node& value) const {
  return !value.source().path || *value.source().path == main_name_;
}

Path Document::folder_of(const toml::node& value) const {
  if (is_in_main_file(value)) return main_folder_;
  return std::filesystem::absolute(*value.source().path).parent_path();
}

bool Document::is_in_main_folder(const toml::node& value) const {
  return folder_of(value) == main_folder_;
}

bool Document::may_have(const toml::node& value, std::string_view key, std::string_view text) {
  const bool is_new = input_.grants.insert(fmt::format("{} = {}", key, text)).second;
  return !is_new || !input_.restricted || !is_in_main_file(value);
}

void Document::grant(const toml::node& value, std::string_view key, std::string_view text) {
  if (!may_have(value, key, text)) {
    refuse(value.source(), fmt::format("{}: only the config file can bring in a new file, device "
                                       "string or user, such as {}",
                                       key, net::printable(without_secrets(text))));
  }
}

void Document::grant_variable(const toml::node& value, std::string_view key,
                              std::string_view spelling) {
  if (may_have(value, fmt::format("{} from the environment", key), spelling)) return;
  refuse(value.source(),
         fmt::format("{}: only the config file can bring in a new use of the environment", key));
}

void Document::add_variable(const toml::node& value, const std::string& name, std::size_t size,
                            bool is_secret) {
  if (is_secret) input_.secret_variables.insert(name);
  size_ += size;
  if (size_ <= Sources::max_size) return;
  refuse(value.source(), fmt::format("the environment variable {} takes the config past the limit "
                                     "of {} bytes",
                                     name, Sources::max_size));
}

std::string Document::name_of(const toml::source_region& place) const {
  return fmt::format("{}:{}", io::shown(place.path ? *place.path : main_name_), place.begin.line);
}

void Document::refuse(const toml::source_region& place, std::string_view cause) const {
  raise(place.path ? *place.path : main_name_, place.begin.line, cause);
}

}  // namespace fourmap::control::config
