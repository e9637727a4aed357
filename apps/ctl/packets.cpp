// `explain`, `trace` and `capture`: what becomes of packets, and why.
#include <fcntl.h>

#include <charconv>
#include <nlohmann/json.hpp>

#include "apps/ctl/commands.hpp"
#include "apps/ctl/pcapng.hpp"
#include "apps/ctl/table.hpp"
#include "control/api/packet_text.hpp"
#include "io/file.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::ctl {
namespace {

using control::api::fate_text;
using control::api::frames_text;

struct Arguments {
  Client::Fields fields;
  bool drops = false;
  std::filesystem::path output;
};

void print_end(std::string_view title, std::string_view if_unmapped, const Json& end) {
  fmt::print("\n{} {}", title, cell(end, "/address"));
  if (end.contains("ipv6")) {
    fmt::print(" is {} under {}\n", cell(end, end["address"] == end["ipv6"] ? "/ipv4" : "/ipv6"),
               cell(end, "/mapping_prefix"));
  } else {
    fmt::print(" {}\n", if_unmapped);
  }
  for (const Json& rule : end.value("rules", Json::array())) {
    const bool one_word = rule["validity"] == rule["state"];
    fmt::print("  rule  {} under {}, {}{}: {}{}\n", cell(rule, "/ipv4"),
               cell(rule, "/mapping_prefix"), cell(rule, "/source"),
               rule.contains("peer") ? " from " + cell(rule, "/peer") : "", cell(rule, "/validity"),
               one_word ? "" : ", " + cell(rule, "/state"));
    if (rule.contains("reason")) fmt::print("        {}\n", cell(rule, "/reason"));
  }
  for (const Json& moa : end.value("moas", Json::array())) {
    fmt::print("  MOA   {} under {}, {}\n", cell(moa, "/ipv4"), cell(moa, "/mapping_prefix"),
               moa["expires"].is_null() ? "asserted locally"
                                        : "until " + cell(moa, "/expires", Style::time));
  }
}

Result<int> explain(Client& client, const Client::Fields& fields) {
  Json answer = TRY(client.ask("explain", fields));
  if (client.json()) {
    print_json(answer);
    return 0;
  }
  if (answer.contains("summary")) {
    fmt::print("{}\n", cell(answer, "/summary"));
    answer["sent"].clear();  // It is what a worker would send if it dropped the packet.
  } else {
    fmt::print("{}{}\n", answer["fate"] == "forwarded" ? "forwarded: " : "", fate_text(answer));
  }
  if (answer.contains("remedy")) {
    fmt::print("What to do: {}\n", cell(answer, answer.contains("advice") ? "/advice" : "/remedy"));
  }
  fmt::print("{}", frames_text(answer));
  const bool is_ipv6 = cell(answer, "/source/address").contains(':');
  print_end("Source",
            is_ipv6 ? "embeds no authorised IPv4 address" : "is in no block that this PE serves",
            answer["source"]);
  print_end("Destination", is_ipv6 ? "embeds no address that this PE serves" : "has no usable rule",
            answer["destination"]);
  return 0;
}

/// `started` gets the names of the ports, once the workers are watching.
Result<int> watch(Client& client, Arguments given, const Client::Each& started,
                  const Client::Each& each) {
  given.fields["drops"] = fmt::to_string(given.drops);
  std::uint64_t missed = 0;
  TRY(client.ask("trace", given.fields, [&](const Json& item) {
    if (item.contains("watching")) {
      started(item["watching"]);
      return fmt::print(stderr, "Watching.\n");
    }
    if (const std::uint64_t now = item["missed"]; now > missed) {
      fmt::print(stderr, "{} packets came too fast to be shown.\n", now - missed);
      missed = now;
    }
    each(item);
  }));
  return 0;
}

Result<int> trace(Client& client, Arguments given) {
  if (given.fields["count"].empty()) given.fields["count"] = "10";
  const auto print = [&](const Json& packet) {
    if (client.json()) {
      fmt::print("{}\n", packet.dump());
    } else {
      const auto microseconds = packet["time_ns"].get<net::UnixTime>() / 1000;
      std::string time = io::format_time(microseconds / 1'000'000);
      time.insert(time.size() - 1, fmt::format(".{:06}", microseconds % 1'000'000));
      fmt::print("{} {}\n", time, fate_text(packet));
      fmt::print("{}", frames_text(packet));
    }
    std::fflush(stdout);
  };
  return watch(client, given, [](const Json&) {}, print);
}

net::Bytes bytes_of(const Json& frame) {
  const auto& text = frame["bytes"].get_ref<const std::string&>();
  net::Bytes bytes(text.size() / 2);
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    std::from_chars(&text[2 * i], &text[2 * i] + 2, bytes[i], 16);
  }
  return bytes;
}

/// Writes whole blocks at once, so that an interrupted capture is still a good file.
void write_out(net::ByteView bytes) {
  if (std::fwrite(bytes.data(), bytes.size(), 1, stdout) != 1 || std::fflush(stdout) != 0) {
    throw std::runtime_error("cannot write the capture: " + io::error_text());
  }
}

Result<int> capture(Client& client, Arguments given) {
  const bool to_file = !given.output.empty() && given.output != "-";
  if (!to_file && isatty(STDOUT_FILENO) != 0) return fail("give --write FILE, or a pipe");
  given.fields["bytes"] = "true";
  std::map<std::string, std::uint32_t> interfaces;
  // A reload may add a port while the capture runs.
  const auto interface_of = [&](const std::string& name, net::Bytes& out) {
    const auto [known, is_new] = interfaces.emplace(name, interfaces.size());
    if (is_new) pcapng::add_interface(out, name);
    return known->second;
  };

  const auto started = [&](const Json& ports) {
    // Not before now, so that a refused request leaves an earlier capture alone.
    if (to_file) {
      const io::Fd file(open(given.output.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0600));
      if (!file) throw std::runtime_error(io::fail_errno("write", given.output).error());
      dup2(file.get(), STDOUT_FILENO);
    }
    net::Bytes out;
    pcapng::add_section(out);
    for (const std::string name : ports) interface_of(name, out);
    write_out(out);
  };
  return watch(client, given, started, [&](const Json& packet) {
    net::Bytes out;
    const auto add = [&](const Json& frame, pcapng::Direction direction) {
      pcapng::add_packet(out, interface_of(frame["port"], out), packet["time_ns"], direction,
                         bytes_of(frame), fate_text(packet));
    };
    add(packet["received"], pcapng::Direction::inbound);
    for (const Json& frame : packet["sent"]) add(frame, pcapng::Direction::outbound);
    write_out(out);
  });
}

void add_filters(Command& command, Arguments& given) {
  auto& fields = given.fields;
  command.option("--source", fields["source"], "From this prefix, or IPv6 that embeds it")
      .value_name("PREFIX");
  command.option("--destination", fields["destination"], "To this prefix").value_name("PREFIX");
  command.option("--host", fields["host"], "From or to this prefix").value_name("PREFIX");
  command.option("--port", fields["port"], "Received on this port");
  command.flag("--drops", given.drops, "Dropped packets only");
  command.option("--reason", fields["reason"], "Dropped for this reason");
}

}  // namespace

void add_packets(Command& program, Client& client) {
  const auto given = std::make_shared<Arguments>();
  auto& fields = given->fields;
  Command why = client.add(program, "explain", "Say what would become of a packet, and why",
                           [&client, given] { return explain(client, given->fields); });
  why.option("source", fields["source"], "An IPv4 or IPv6 address").required();
  why.option("destination", fields["destination"], "An address of the same family").required();
  why.option("--port", fields["port"], "Where it arrives; by default a port that takes it");
  why.option("--vlan", fields["vlan"], "Its VLAN").value_name("N");
  why.option("--size", fields["size"], "Of the IP packet; 100 by default").value_name("N");
  why.option("--protocol", fields["protocol"], "A name or number; udp by default");
  why.option("--source-port", fields["source_port"], "49152 by default").value_name("N");
  why.option("--destination-port", fields["destination_port"], "9 by default").value_name("N");

  Command live = client.add(program, "trace", "Show the next live packets, and what became of them",
                            [&client, given] { return trace(client, *given); });
  live.option("-n,--count", fields["count"], "How many; 10 by default, 0 for no end")
      .value_name("N");
  add_filters(live, *given);

  Command save = client.add(program, "capture", "Write live packets as pcapng, before and after",
                            [&client, given] { return capture(client, *given); });
  save.option("-w,--write", given->output, "The file; by default standard output");
  save.option("-n,--count", fields["count"], "End after so many received packets").value_name("N");
  add_filters(save, *given);
}

}  // namespace fourmap::ctl
