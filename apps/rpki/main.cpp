// fourmap-rpki: signs, publishes, fetches, validates and serves MOAs.
#include "apps/rpki/commands.hpp"

int main(int argc, char** argv) {
  using namespace fourmap;
  using namespace fourmap::rpki;
  const Program about{"fourmap-rpki", "Signs, publishes, fetches, validates and serves MOAs."};
  return run_program(about, argc, argv, [](Command& program) {
    add_ca(program);
    add_moa(program);
    add_roa(program);
    add_repository(program);
    add_inspect(program);
    add_validate(program);
    add_explain(program);
    add_serve(program);
    add_relay(program);
  });
}
