// fourmapctl: shows and changes a running fourmapd.
#include "apps/ctl/commands.hpp"

int main(int argc, char** argv) {
  using namespace fourmap;
  using namespace fourmap::ctl;
  Client client;
  const Program about{"fourmapctl", "Shows and changes a running fourmapd."};
  return run_program(about, argc, argv, [&](Command& program) {
    client.declare(program);
    add_overviews(program, client);
    add_show(program, client);
    add_packets(program, client);
    add_changes(program, client);
    add_upkeep(program, client);
  });
}
