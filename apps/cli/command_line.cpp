#include "apps/cli/command_line.hpp"

#include <CLI/CLI.hpp>
#include <cstdio>

#include "net/text.hpp"

namespace fourmap {
namespace {

Result<int> parse_and_run(const Program& about, int argc, char** argv,
                          const std::function<void(Command&)>& declare) {
  CLI::App app(about.summary, about.name);
  app.set_version_flag("--version", about.name + " " FOURMAP_VERSION);
  app.get_formatter()->column_width(38);
  Command::Action chosen;
  Command program(app, chosen);
  declare(program);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  const Result<int> outcome = chosen();
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) return fail("cannot write the output");
  return outcome;
}

/// An unset shell variable must not pass for an option that was left out.
std::string check_not_empty(const std::string& value) { return value.empty() ? "it is empty" : ""; }

}  // namespace

Option& Option::required() {
  option_->required();
  return *this;
}

Option& Option::value_name(const std::string& name) {
  option_->type_name(name);
  return *this;
}

Option& Option::excludes(const std::string& other) {
  option_->excludes(other);
  return *this;
}

Command Command::subcommand(const std::string& name, const std::string& help) {
  app_->require_subcommand(1);
  return {*app_->add_subcommand(name, help)->require_subcommand(0, 0), *chosen_};
}

Option Command::option(const std::string& name, std::string& value, const std::string& help) {
  return Option(app_->add_option(name, value, help)->default_str(value)->check(check_not_empty));
}

Option Command::option(const std::string& name, std::filesystem::path& value,
                       const std::string& help) {
  const auto set = [&value](const std::string& text) { value = text; };
  return Option(app_->add_option_function<std::string>(name, set, help)
                    ->type_name("PATH")
                    ->check(check_not_empty));
}

Option Command::option(const std::string& name, unsigned& value, const std::string& help) {
  return Option(app_->add_option(name, value, help)->capture_default_str()->type_name("N"));
}

Option Command::option(const std::string& name, std::vector<std::string>& values,
                       const std::string& help) {
  // A named option takes one word each time, and leaves the next to the positional ones.
  return Option(app_->add_option(name, values, help)->allow_extra_args(!name.starts_with('-')));
}

Option Command::flag(const std::string& name, bool& value, const std::string& help) {
  return Option(app_->add_flag(name, value, help));
}

void Command::action(Action action) {
  app_->callback([chosen = chosen_, action = std::move(action)] { *chosen = action; });
}

int run_program(const Program& about, int argc, char** argv,
                const std::function<void(Command&)>& declare) {
  Result<int> outcome;
  try {
    outcome = parse_and_run(about, argc, argv, declare);
  } catch (const std::exception& error) {
    outcome = std::unexpected(net::printable(error.what(), 1024));
  }
  if (!outcome) std::fputs((about.name + ": " + outcome.error() + '\n').c_str(), stderr);
  return outcome.value_or(1);
}

}  // namespace fourmap
