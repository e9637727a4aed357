// fourmap-bench: a load generator and checker for a PE, after RFC 2544 and RFC 8219.
#include "apps/cli/command_line.hpp"
#include "load/session.hpp"
#include "net/try.hpp"

namespace {

using namespace fourmap;
using load::Arguments;
using load::Test;

void declare_ports(Command& command, Arguments& given) {
  command.option("--customer", given.customer, "The interface or DPDK device on the IPv4 side")
      .value_name("PORT")
      .required();
  command.option("--core", given.core, "The one on the IPv6 side").value_name("PORT").required();
}

void declare_links(Command& command, Arguments& given) {
  command
      .option("--pe-customer-mac", given.pe_customer_mac, "The PE's MAC address on the IPv4 side")
      .value_name("MAC")
      .excludes("--pe-customer-address");
  command.option("--pe-core-mac", given.pe_core_mac, "Its MAC address on the IPv6 side")
      .value_name("MAC")
      .excludes("--pe-core-address");
  command.option("--forwarder", given.forwarder, "What is under test: pe, mac-swap or wire")
      .value_name("KIND");
  command.option("--hops", given.hops, "By how much the PE lowers the TTL");
  command.option("--cores", given.cores, "One for all, or half to send and half to receive")
      .value_name("N,...");
  command.option("--queues", given.queues, "Of each DPDK device; 0 leaves it to the device");
  command.option("--descriptors", given.descriptors, "The size of each queue");
  command.option("--eal-argument", given.eal_arguments, "Passed to DPDK").value_name("WORD");
}

/// What `routes` has in common with the tests.
void declare_customers(Command& command, Arguments& given) {
  command.option("--local", given.local, "A local block of the PE").value_name("BLOCK,PREFIX");
  command
      .option("--workload", given.workload, "Realistic traffic, to uniform or skewed destinations")
      .value_name("KIND");
  command.option("--hosts", given.hosts, "Local hosts; 65000 in the workload").value_name("N");
  command
      .option("--neighbours", given.neighbours,
              "The routers that they are behind; 1000 in the workload")
      .value_name("N");
  command.option("--vlan", given.vlan, "The customers' tags, or none; 100-199 in the workload")
      .value_name("ID[-ID]");
  command
      .option("--pe-customer-address", given.pe_customer_address,
              "The PE's IPv4 address on the customer link; turns ARP on")
      .value_name("ADDRESS");
  command
      .option("--customer-address", given.customer_address, "Our first there; by default the next")
      .value_name("ADDRESS");
}

void declare_core(Command& command, Arguments& given) {
  command.option("--next-hops", given.next_hops, "Routers in the core; 2 in the workload")
      .value_name("N");
  command.option("--core-vlan", given.core_vlan, "The tag on the core link").value_name("ID");
  command
      .option("--pe-core-address", given.pe_core_addresses,
              "The PE's address on the core link; turns ND or ARP on")
      .value_name("ADDRESS,...");
  command.option("--core-address", given.core_addresses, "Our first there; by default the next")
      .value_name("ADDRESS,...");
}

void declare_traffic(Command& command, Arguments& given) {
  command
      .option("--direction", given.directions,
              "both, to-core, from-core, translate-4to6, translate-6to4, encapsulate, decapsulate, "
              "route-ipv4 or route-ipv4-back; two joined by + run at once")
      .value_name("NAME,...")
      .required();
  command.option("--size", given.sizes, "Of the IPv4 frames; by default RFC 2544's, and imix")
      .value_name("SIZE,...");
  command.option("--capture", given.capture, "Replay the packets of a pcap or pcapng file")
      .value_name("FILE")
      .excludes("--size")
      .excludes("--workload");
  command
      .option("--remote", given.remote, "A remote block; by default 198.19.0.0/16,2001:2:0:2::/64")
      .value_name("BLOCK,PREFIX");
  command.option("--remote-file", given.remote_file, "A list of remote blocks and their prefixes")
      .value_name("FILE");
  command.option("--addresses", given.addresses, "How many far addresses to draw");
}

void declare_procedure(Command& command, Arguments& given) {
  const Test test = given.test;
  const char* const rate = test == Test::trial
                               ? "Frames a second each way, as in 1.5M; else --window"
                           : test == Test::outage  ? "Frames a second each way"
                           : test == Test::latency ? "Frames a second; by default the throughput"
                                                   : "The highest rate; by default the line's";
  command.option("--rate", given.rate, rate).value_name("N");
  command.option("--seconds", given.seconds, "The length of a trial").value_name("N");
  command.option("--wait-seconds", given.wait_seconds, "For a trial's last frames").value_name("N");
  command.option("--rest-seconds", given.rest_seconds, "Between trials").value_name("N");
  if (test == Test::throughput || test == Test::latency) {
    command.option("--search-seconds", given.search_seconds, "Of the trials that begin the search")
        .value_name("N");
    command.option("--resolution-percent", given.resolution_percent, "Where the search ends")
        .value_name("N");
    command.option("--allowed-loss-percent", given.allowed_loss_percent, "What passes for no loss")
        .value_name("N");
  }
  if (test == Test::latency || test == Test::trial) {
    command.option("--repetitions", given.repetitions, "Trials for each direction and size");
  }
  if (test == Test::trial) {
    command.option("--window", given.window, "Keep this many frames under way").excludes("--rate");
    command.option("--train", given.train, "Build and check this many frames off the clock")
        .excludes("--rate");
  }
  command.flag("--pause", given.pause,
               "Wait for Enter before each direction and size, and the end");
  command.flag("--json", given.json, "Print JSON in place of the table");
}

void declare(Command& program, Arguments& given, const std::string& help) {
  Command command = program.subcommand(std::string(load::test_names[int(given.test)]), help);
  declare_ports(command, given);
  declare_customers(command, given);
  declare_core(command, given);
  declare_links(command, given);
  declare_traffic(command, given);
  declare_procedure(command, given);
  command.action([&given]() -> Result<int> {
    TRY(load::run_session(given));
    return 0;
  });
}

void declare_routes(Command& program, Arguments& given) {
  Command command = program.subcommand("routes", "Print the PE's routes to the local hosts");
  declare_customers(command, given);
  command.option("--format", given.format, "toml for static next hops, ip for `ip -batch`, or json")
      .value_name("NAME");
  command.option("--pe-interface", given.pe_interface, "For ip: the PE's customer interface")
      .value_name("NAME");
  command.action([&given]() -> Result<int> {
    TRY(load::print_routes(given));
    return 0;
  });
}

}  // namespace

int main(int argc, char** argv) {
  Arguments throughput{.test = Test::throughput};
  Arguments loss{.test = Test::loss};
  Arguments latency{.test = Test::latency, .seconds = "120", .repetitions = 20};  // RFC 8219, 7.2
  Arguments trial{.test = Test::trial};
  Arguments outage{.test = Test::outage, .rate = "100k"};
  Arguments routes;
  const Program about{"fourmap-bench", "Loads a 4map6 PE, and checks what it sends."};
  return run_program(about, argc, argv, [&](Command& program) {
    declare(program, throughput, "Search for the highest rate with no loss");
    declare(program, loss, "Measure the loss, from the highest rate down");
    declare(program, latency, "Measure percentiles of the delay");
    declare(program, trial, "Send at one rate, or as fast as frames come back");
    declare(program, outage, "Send at one rate during an event, and report the loss as time");
    declare_routes(program, routes);
  });
}
