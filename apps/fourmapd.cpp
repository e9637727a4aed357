// fourmapd: the PE. It also checks configs and replays captures.
#include "apps/rpki/command_line.hpp"
#include "control/daemon/run.hpp"
#include "net/try.hpp"

int main(int argc, char** argv) {
  using namespace fourmap;
  using namespace fourmap::rpki;
  std::filesystem::path config;
  std::filesystem::path input;
  std::filesystem::path output;
  bool check = false;
  bool json = false;

  const auto act = [&]() -> Result<int> {
    if (input.empty() && (json || !output.empty())) return fail("--write and --json need --replay");
    TRY(check           ? control::check(config)
        : input.empty() ? control::run(config)
                        : control::replay(config, input, output, json));
    return 0;
  };
  return run_program({"fourmapd", "A 4map6 PE router."}, argc, argv, [&](Command& program) {
    program.option("-c,--config", config, "The config file").value_name("FILE").required();
    program.option("--replay", input, "Forward a pcap or pcapng capture, and report on it")
        .value_name("FILE");
    program.option("--write", output, "Write what the replay would send, as pcap")
        .value_name("FILE");
    program.flag("--json", json, "Report on the replay as JSON");
    program.flag("--check", check, "Check the config, and do nothing else").excludes("--replay");
    program.action(act);
  });
}
