// The control socket, from a request's line to the end of its answer. Each input is also an HTTP
// request, and a query of the status page. The daemon is the real one, on a data plane that has
// tables but no workers.
#include <sys/eventfd.h>
#include <sys/mman.h>

#include <nlohmann/json.hpp>

#include "control/api/server.hpp"
#include "control/daemon/daemon.hpp"
#include "control/monitoring/monitoring.hpp"
#include "dataplane/api/hand_over.hpp"
#include "dataplane/observe/explain.hpp"
#include "dataplane/table/tables.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::dataplane {
namespace {

class IdleDataplane final : public Dataplane {
 public:
  explicit IdleDataplane(const Options& options) {
    for (const PortOptions& port : options.ports) {
      ports_.push_back({.name = port.name, .mtu = port.mtu, .up = true, .number = port.number});
    }
  }

  void commit(const Batch& batch) override { tables_.commit(batch); }
  [[nodiscard]] std::vector<Counters> worker_counters() const override { return {{.by_drop{1}}}; }
  [[nodiscard]] Counters counters() const override { return worker_counters().front(); }
  [[nodiscard]] std::vector<PortStatus> ports() const override { return ports_; }
  [[nodiscard]] Health health() const override { return {.stalled = {false}, .workers = {{}}}; }
  [[nodiscard]] Result<Explanation> explain(const Probe& probe) const override {
    return dataplane::explain(tables_, ports_.size(), probe);
  }
  [[nodiscard]] std::vector<PrefixTraffic> traffic() const override { return tables_.traffic(); }
  void play_captures() override {}
  bool maintain() override { return false; }
  [[nodiscard]] int unresolved_fd() const override { return never_.get(); }
  std::vector<Unresolved> take_unresolved() override { return {}; }
  Result<> begin_change(const Options& /*wanted*/) override { return {}; }
  void apply_change() override {}
  void end_change() override {}
  void cancel_change() override {}
  [[nodiscard]] bool needs_repair() const override { return false; }
  void repair() override {}
  [[nodiscard]] std::vector<HandedPort> ports_to_hand_over() const override { return {}; }
  void release_ports() override {}
  void acquire_ports() override {}
  Result<bool> advance_hand_over() override { return true; }
  void count_on_from(const EarlierCounts& /*counts*/) override {}

 private:
  Tables tables_;
  std::vector<PortStatus> ports_;
  io::Fd never_{eventfd(0, EFD_CLOEXEC)};
};

}  // namespace

Result<std::unique_ptr<Dataplane>> Dataplane::start(const Options& options,
                                                    std::span<HandedPort> /*handed*/) {
  return std::make_unique<IdleDataplane>(options);
}

}  // namespace fourmap::dataplane

namespace fourmap::fuzz {
namespace {

using control::Daemon;
using nlohmann::json;

/// It listens on nothing and connects to nothing.
constexpr std::string_view config_text = R"(
  pe = {ipv4 = "192.0.2.1", ipv6 = "2001:db8::1", meter-prefixes = true}
  control = {log-level = "error"}
  local = [{ipv4 = "192.0.2.0/24", mapping-prefix = "2001:db8:100::/40"}]
  rule = [{ipv4 = "198.51.100.0/24", mapping-prefix = "2001:db8:200::/40"},
          {ipv4 = "198.51.100.0/25", mapping-prefix = "2001:db8:300::/40"},
          {ipv4 = "0.0.0.0/0", mapping-prefix = "64:ff9b::/96", forwarding = "translation"}]
  exception = [{ipv4 = "0.0.0.0/0", mapping-prefix = "64:ff9b::/96"}]
  rpki.assertion = [{ipv4 = "192.0.2.0/24", mapping-prefix = "2001:db8:100::/40"},
                    {ipv4 = "198.51.100.0/24", mapping-prefix = "2001:db8:200::/40"}]
  port = [{role = "core", device = "net_null0", neighbour = "02:00:00:00:00:02"},
          {role = "customer", device = "net_null1", neighbour = "02:00:00:00:00:03"}]
  [bgp]
  asn = 64500
  router-id = "192.0.2.1"
  listen = []
)";

io::Loop& the_loop() {
  static auto* const loop = new io::Loop;
  return *loop;
}

void take_a_turn() {
  io::Timer timer(the_loop());
  timer.start(std::chrono::microseconds(100), [] { the_loop().stop(); });
  the_loop().run();
}

Daemon& running_daemon() {
  static Daemon* const daemon = [] {
    const Path file = as_file(as_bytes(config_text));
    auto* made = new Daemon(the_loop(), file, read_back(control::load_config(file)));
    made->open().value();
    while (!made->ready()) take_a_turn();
    return made;
  }();
  return *daemon;
}

/// True if the answer has ended.
bool check_lines(std::string_view text) {
  bool ended = false;
  while (!text.empty()) {
    const std::size_t end = text.find('\n');
    const json line = json::parse(text.substr(0, end), nullptr, false);
    require(end != std::string_view::npos && line.is_object() && line.size() == 1,
            "an answer is lines of JSON");
    require(!ended, "nothing follows an error or the end");
    if (line.contains("error")) require_printable(line["error"].get<std::string>());
    ended = !line.contains("item");
    text.remove_prefix(end + 1);
  }
  return ended;
}

/// Without the blackholes, which a request may set.
control::RuleDatabase::Counts rule_counts(const Daemon& daemon) {
  auto counts = daemon.rules().counts();
  counts[std::size_t(control::State::discarding)] = 0;
  return counts;
}

void check_http(const io::Monitored& monitored, std::string_view request) {
  const std::string response = io::respond(monitored, request);
  const std::size_t end = response.find("\r\n\r\n");
  require(response.starts_with("HTTP/1.1 ") && end != std::string::npos, "a response has a head");
  const std::string_view head = std::string_view(response).substr(0, end);
  const bool sized = head.contains("Content-Length: "), chunked = head.contains(": chunked\r");
  require(std::ranges::count(head, '\n') == (sized || chunked ? 7 : 6), "no request adds a header");
  const std::size_t body = response.size() - end - 4;
  const bool head_only = request.substr(0, request.find(' ')) == "HEAD";
  require(head_only ? body == 0
          : chunked ? response.ends_with("\r\n0\r\n\r\n")
                    : !sized || head.contains(fmt::format("Content-Length: {}\r", body)),
          "a body is as long as its head says");
}

}  // namespace

std::vector<Bytes> seeds() {
  std::vector<Bytes> all{bytes_of("ipv4=198.51.100.0%2f24")};
  for (const char* start :
       {"GET /", "HEAD /metrics", "GET /ready", "GET /history.json?span=day&after=1",
        "GET /lookup.json?ipv4=8.8.8.8", "GET /healthz"}) {
    all.push_back(bytes_of(fmt::format("{} HTTP/1.1\r\nHost: pe.invalid", start)));
  }
  for (
      const char* fields : {
          R"("status")",
          R"("rules","ipv4":"198.0.0.0/8","mapping_prefix":"2001:db8::/32","state":"rejected")",
          R"("rules","source":"static","peer":"far")",
          R"("moas","ipv4":"192.0.2.1")",
          R"("exceptions")",
          R"("blackholes","ipv4":"192.0.2.0/24")",
          R"("set-blackhole","address":"192.0.2.77","for":"30m")",
          R"("clear-blackhole","address":"192.0.2.77/32")",
          R"("snapshot","ipv4":"198.51.100.0/24")",
          R"("peers","peer":"far")",
          R"("bfd","peer":"far")",
          R"("ports","port":"core0")",
          R"("neighbours","port":null)",
          R"("drops","all":true)",
          R"("traffic")",
          R"("circuits","port":"core0","circuit":"acme")",
          R"("acls","acl":"edge")",
          R"("explain","source":"192.0.2.9","destination":"198.51.100.200","size":1480,"vlan":5)",
          R"("explain","source":"192.0.2.9","destination":"8.8.8.8","port":"customer0","size":28)",
          R"("explain","source":"64:ff9b::8.8.8.8","destination":"2001:db8:1c0:2:21::","size":65535)",
          R"("trace","host":"192.0.2.0/24","source":"::/0","reason":"no-rule","count":1,"drops":true)",
          R"("reload","dry_run":true)",
          R"("reload","dry_run":true,"confirm_within":60)",
          R"("apply","config":"[pe]","dry_run":true)",
          R"("confirm")",
          R"("config","format":"json")",
          R"("log-level","level":"error")",
          R"("reset-peer","peer":"near")",
      }) {
    all.push_back(bytes_of(fmt::format(R"({{"version":1,"command":{}}})", fields)));
  }
  return all;
}

void check(ByteView input) {
  Daemon& daemon = running_daemon();
  const auto counts = rule_counts(daemon);
  const io::Answer answer = control::api::answer(daemon, as_text(input));
  std::string text;
  io::Progress progress = io::Progress::more;
  while (progress == io::Progress::more || progress == io::Progress::working) {
    if (progress == io::Progress::working) take_a_turn();
    progress = answer(text);
  }
  log::set_level(log::Level::error);
  // The digits of the time of day would otherwise steer the fuzzer.
  std::ranges::replace_if(text, [](char c) { return c >= '0' && c <= '9'; }, '1');
  require(check_lines(text) == (progress == io::Progress::done), "an answer says when it ends");
  require(rule_counts(daemon) == counts, "no request changes the rules");
  static const auto* const monitored = new io::Monitored(control::monitored(the_loop(), daemon));
  for (const char* path : {"/lookup.json", "/circuits.json"}) {
    require(json::accept(monitored->page(path, as_text(input))->body),
            "the status page answers in JSON");
  }
  check_http(*monitored, as_text(input));
}

}  // namespace fourmap::fuzz
