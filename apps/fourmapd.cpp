// fourmapd: the PE. It also checks configs and replays captures.
#include "apps/cli/command_line.hpp"
#include "control/daemon/run.hpp"
#include "net/try.hpp"

int main(int argc, char** argv) {
  using namespace fourmap;
  std::filesystem::path config;
  control::ReplayOptions replay;
  control::StartOptions start;
  bool check = false;

  const auto act = [&]() -> Result<int> {
    const bool live = replay.input.empty();
    if (live && (replay.json || replay.trace || !replay.output.empty())) {
      return fail("--write, --json and --trace need --replay");
    }
    if (start.detach && !start.take_over) return fail("--detach needs --take-over");
    TRY(check  ? control::check(config)
        : live ? control::run(config, start)
               : control::replay(config, replay));
    return 0;
  };
  return run_program({"fourmapd", "A 4map6 PE router."}, argc, argv, [&](Command& program) {
    program.option("-c,--config", config, "The config file").value_name("FILE").required();
    program.option("--replay", replay.input, "Forward a pcap or pcapng capture, and report on it")
        .value_name("FILE");
    program.option("--write", replay.output, "Write what the replay would send, as pcap")
        .value_name("FILE");
    program.flag("--json", replay.json, "Report on the replay as JSON");
    program.flag("--trace", replay.trace, "Print what becomes of each packet of the replay")
        .excludes("--json");
    program.flag("--check", check, "Check the config, and do nothing else").excludes("--replay");
    program.flag("--take-over", start.take_over, "Take the PE over from the daemon that runs")
        .excludes("--check")
        .excludes("--replay");
    program.flag("--detach", start.detach, "Return when the take-over has worked or failed");
    program.action(act);
  });
}
