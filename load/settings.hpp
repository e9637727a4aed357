// The command line of fourmap-bench: as it is typed, and checked.
#pragma once

#include <filesystem>

#include "load/hosts.hpp"
#include "load/procedures.hpp"
#include "load/traffic.hpp"

namespace fourmap::load {

enum class Test : std::uint8_t { throughput, loss, latency, trial };
inline constexpr std::array<std::string_view, 4> test_names{"throughput", "loss", "latency",
                                                            "trial"};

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
};

/// What `Arguments` has as text.
struct Settings {
  static Result<Settings> parse(const Arguments& given);

  net::MacAddress pe_customer_mac;
  net::MacAddress pe_core_mac;
  Forwarder forwarder;
  std::vector<Direction> directions;
  std::vector<FrameSizes> sizes;
  net::Binding local;
  std::vector<net::Binding> remote;
  std::optional<double> rate;
  Search search;  ///< Without its ceiling.
  double wait_seconds;
  double rest_seconds;
  std::vector<unsigned> cores;
};

}  // namespace fourmap::load
