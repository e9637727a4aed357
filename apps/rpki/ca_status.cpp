// `ca status`.
#include "apps/rpki/ca_commands.hpp"
#include "apps/rpki/output.hpp"
#include "apps/rpki/products.hpp"
#include "net/try.hpp"
#include "validation/delegation/upkeep.hpp"

namespace fourmap::rpki {
namespace {

using validation::delegation::CaStatus;

std::string_view role_of(const CaStatus::Key& key) {
  return validation::CaInstance::role_names.at(static_cast<std::size_t>(key.role));
}

std::string json_strings(std::vector<std::string> texts) {
  for (std::string& text : texts) text = json_string(text);
  return fmt::format("[{}]", fmt::join(texts, ", "));
}

void print_status_json(const CaStatus& status) {
  const auto time = [](std::optional<net::UnixTime> t) { return t ? std::to_string(*t) : "null"; };
  const auto uri = [](const std::string& text) {
    return text.empty() ? "null" : json_string(text);
  };
  fmt::print(
      "{{\n  \"parent\": {},\n  \"publication_server\": {},\n  \"published\": {},\n  "
      "\"next_update\": {},\n",
      uri(status.parent), uri(status.publication_server), status.is_published,
      time(status.next_update != 0 ? std::optional(status.next_update) : std::nullopt));
  print_json_array("keys", status.keys, [&](const CaStatus::Key& key) {
    return fmt::format(
        R"({{"id": "{}", "class": {}, "role": "{}", "role_ends": {}, "expires": {}, "resources": {}}})",
        key.id, json_string(key.class_name), role_of(key), time(key.role_ends), time(key.expires),
        json_strings(key.resources));
  });
  fmt::print(",\n");
  print_json_array("withdrawn", status.withdrawn, json_string);
  fmt::print(",\n");
  print_json_array("children", status.children, [](const validation::delegation::Child& child) {
    return fmt::format(R"({{"handle": {}, "resources": {}}})", json_string(child.handle),
                       json_strings(child.grant.to_strings()));
  });
  fmt::print("\n}}\n");
}

void print_status_text(const CaStatus& status) {
  if (!status.parent.empty()) fmt::print("Parent       {}\n", status.parent);
  if (!status.publication_server.empty()) {
    fmt::print("Publication  {}, {}\n", status.publication_server,
               status.is_published ? "up to date" : "NOT up to date");
  }
  if (status.next_update != 0) {
    fmt::print("Manifest     current until {}\n", io::format_time(status.next_update));
  }
  if (status.keys.empty()) fmt::print("Key          none: no parent has granted anything\n");
  for (const CaStatus::Key& key : status.keys) {
    fmt::print("Key          {}, class {}, {}{}\n", key.id, key.class_name, role_of(key),
               key.role_ends ? " until " + io::format_time(*key.role_ends) : "");
    if (key.expires) {
      fmt::print("             certified until {} for {}\n", io::format_time(*key.expires),
                 fmt::join(key.resources, ", "));
    } else {
      fmt::print("             waits for its certificate\n");
    }
  }
  for (const std::string& payload : status.withdrawn) fmt::print("Withdrawn    {}\n", payload);
  for (const auto& child : status.children) {
    const auto ranges = child.grant.to_strings();
    fmt::print("Child        {}: {}{}\n", child.handle, fmt::join(ranges, ", "),
               ranges.empty() ? "nothing" : "");
  }
}

}  // namespace

void add_ca_status(Command& group) {
  const auto directory = std::make_shared<Path>();
  const auto json = std::make_shared<bool>();
  Command command =
      group.subcommand("status", "Show keys, resources, withdrawals and delegated children");
  add_ca_option(command, *directory);
  command.flag("--json", *json, "Print JSON");
  command.action([directory, json]() -> Result<int> {
    (*json ? print_status_json : print_status_text)(TRY(CaStatus::read(*directory)));
    return 0;
  });
}

}  // namespace fourmap::rpki
