// fourmap-rpki: signs, publishes, fetches, validates and serves MOAs.
#include "apps/rpki/commands.hpp"

int main(int argc, char** argv) {
  using namespace fourmap::rpki;
  return run_program(argc, argv, [](Command& program) {
    add_ca(program);
    add_moa(program);
    add_roa(program);
    add_inspect(program);
    add_validate(program);
    add_explain(program);
  });
}
