// The command line of fourmap-bench: as it is typed, and checked.
#pragma once

#include <filesystem>

#include "load/hosts.hpp"
#include "load/pe_routes.hpp"
#include "load/procedures.hpp"
#include "load/traffic.hpp"

namespace fourmap::load {

enum class Test : std::uint8_t { throughput, loss, latency, trial, outage };
inline constexpr std::array<std::string_view, 5> test_names{"throughput", "loss", "latency",
                                                            "trial", "outage"};

/// The realistic workload, by how its destinations are drawn.
enum class Workload : std::uint8_t { uniform, skewed };
inline constexpr std::array<std::string_view, 2> workload_names{"uniform", "skewed"};

/// The addresses are from the ranges for benchmarks (198.18.0.0/15 and 2001:2::/48), and
/// the times are those of RFC 2544 sections 23 and 24.
struct Arguments {
  Test test = Test::trial;
  std::string customer;
  std::string core;
  std::string pe_customer_mac = "02:00:00:00:00:01";
  std::string pe_core_mac = "02:00:00:00:01:01";
  std::string forwarder = "pe";
  unsigned hops = 1;

  std::string pe_customer_address;
  std::string customer_address;
  std::vector<std::string> pe_core_addresses;
  std::vector<std::string> core_addresses;
  std::string workload;
  std::string hosts;
  std::string neighbours;
  std::string vlan;
  std::string core_vlan;
  std::string next_hops;
  std::filesystem::path capture;

  std::vector<std::string> directions;
  std::vector<std::string> sizes;
  std::string local = "198.18.0.0/16,2001:2:0:1::/64";
  std::vector<std::string> remote;
  std::filesystem::path remote_file;
  unsigned addresses = 1 << 21;

  std::string rate;
  unsigned window = 512;
  unsigned train = 0;
  std::string seconds = "60";
  std::string search_seconds = "10";
  std::string wait_seconds = "2";
  std::string rest_seconds = "5";
  unsigned repetitions = 1;
  std::string resolution_percent = "0.5";
  std::string allowed_loss_percent = "0";

  std::string cores;
  unsigned queues = 0;
  unsigned descriptors = 1024;
  std::vector<std::string> eal_arguments;
  bool pause = false;
  bool json = false;

  // Of the command `routes`.
  std::string format = "toml";
  std::string pe_interface;
};

/// What `Arguments` has as text.
struct Settings {
  static Result<Settings> parse(const Arguments& given);

  net::MacAddress pe_customer_mac;
  net::MacAddress pe_core_mac;
  Forwarder forwarder;
  std::vector<Directions> directions;
  std::vector<FrameSizes> sizes;
  std::optional<Workload> workload;
  Layout layout;
  std::vector<net::Binding> remote;
  std::optional<double> rate;  ///< In each direction.
  Search search;               ///< Without its ceiling.
  double wait_seconds;
  double rest_seconds;
  std::vector<unsigned> cores;
};

Result<Layout> layout_of(const Arguments& given);

}  // namespace fourmap::load
