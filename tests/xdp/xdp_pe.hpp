// A test PE whose port 0 has the real XDP program in front, which the kernel runs on test frames.
// With no socket to take them, the frames that it steers to the workers are dropped.
#pragma once

#include <bpf/bpf.h>
#include <net/if.h>

#include "dataplane/xdp/steering.hpp"
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {

class XdpPe : public Pe {
 public:
  /// Needs root.
  XdpPe() {
    // A test frame seems to come from the loopback interface. Nothing is attached to it.
    steering_->assign(0, if_nametoindex("lo"));
    committed = [this](const dataplane::Batch& changes) {
      steering_->follow(changes, tables().current());
    };
    batch.set_port(0, {});
  }

  /// As of the last commit. Any thread may ask.
  [[nodiscard]] bool steers(net::ByteView frame, bool jumbo = false) const {
    bpf_test_run_opts run;
    std::memset(&run, 0, sizeof run);
    run.sz = sizeof run;
    run.data_in = frame.data();
    run.data_size_in = frame.size();
    if (bpf_prog_test_run_opts(steering_->program(jumbo), &run) != 0) {
      throw std::runtime_error("cannot run the XDP program: " + io::error_text());
    }
    return run.retval != XDP_PASS;
  }

 private:
  std::unique_ptr<dataplane::Steering> steering_ = dataplane::Steering::load().value();
};

}  // namespace fourmap::test
