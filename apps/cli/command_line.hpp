// A thin front for CLI11, whose header takes longer to compile than any command does.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "net/result.hpp"

namespace CLI {
class App;
class Option;
}  // namespace CLI

namespace fourmap {

class Option {
 public:
  explicit Option(CLI::Option* option) : option_(option) {}

  Option& required();
  /// What the help calls the value.
  Option& value_name(const std::string& name);
  Option& excludes(const std::string& other);

 private:
  CLI::Option* option_;
};

/// A name without hyphens is positional. The variables must outlive the action, which therefore
/// usually owns them.
class Command {
 public:
  /// Returns the exit code.
  using Action = std::function<Result<int>()>;

  Command(CLI::App& app, Action& chosen) : app_(&app), chosen_(&chosen) {}

  Command subcommand(const std::string& name, const std::string& help);
  Option option(const std::string& name, std::string& value, const std::string& help);
  Option option(const std::string& name, std::filesystem::path& value, const std::string& help);
  Option option(const std::string& name, unsigned& value, const std::string& help);
  /// May be given several times.
  Option option(const std::string& name, std::vector<std::string>& values, const std::string& help);
  Option flag(const std::string& name, bool& value, const std::string& help);
  void action(Action action);

 private:
  CLI::App* app_;
  Action* chosen_;
};

struct Program {
  std::string name;
  std::string summary;
};

/// Parses, runs the chosen action, and prints its error. Exits with 2 for bad usage.
int run_program(const Program& about, int argc, char** argv,
                const std::function<void(Command&)>& declare);

}  // namespace fourmap
