#include "apps/rpki/snapshot.hpp"

#include <fcntl.h>
#include <sys/socket.h>

#include <nlohmann/json.hpp>

#include "control/api/protocol.hpp"
#include "io/socket.hpp"
#include "net/try.hpp"

namespace fourmap::rpki {
namespace {

/// A rule with the longest AS path fits many times.
constexpr std::size_t longest_snapshot_line = 1 << 20;
constexpr timeval longest_silence{.tv_sec = 60};
constexpr std::string_view no_snapshot = "this is not the output of `fourmapctl snapshot`";

class SnapshotParser {
 public:
  SnapshotParser(const net::Ipv4Prefix& range, const SnapshotVisitor& visitor)
      : range_(range), visitor_(visitor) {}

  Result<> take(std::string_view text) {
    const Json line = Json::parse(text, nullptr, false);
    if (!line.is_object() || line.size() != 1) return fail("{}", no_snapshot);
    if (line.contains("error")) return fail("{}", net::printable(TRY(word(line, "error"))));
    if (line.contains("end")) return enter(Part::end);
    const Json& item = line.front();
    if (!line.contains("item") || !item.is_object() || item.size() != 1) {
      return fail("{}", no_snapshot);
    }
    return take(item.begin().key(), item.front());
  }

  [[nodiscard]] bool ended() const { return part_ == Part::end; }

 private:
  using Json = nlohmann::json;
  enum class Part : std::uint8_t { start, head, authorisations, rules, end };

  static Result<std::string> word(const Json& fields, const char* key) {
    const auto found = fields.find(key);
    if (found == fields.end() || !found->is_string()) return fail("{} is missing", key);
    return found->get<std::string>();
  }
  static bool flag(const Json& fields, const char* key) {
    return fields.contains(key) && fields[key] == true;
  }
  template <class T>
  static Result<T> parsed(const Json& fields, const char* key) {
    return within(key, T::parse(TRY(word(fields, key))));
  }
  static Result<net::Ipv4Prefix> block(const Json& fields) {
    return parsed<net::Ipv4Prefix>(fields, "ipv4");
  }
  static Result<net::Binding> binding(const Json& fields) {
    return net::Binding{TRY(block(fields)),
                        TRY(parsed<net::MappingPrefix>(fields, "mapping_prefix"))};
  }
  template <class Enum>
  static Result<Enum> named(const Json& fields, const char* key, std::size_t count) {
    const std::string text = TRY(word(fields, key));
    for (std::size_t i = 0; i < count; ++i) {
      if (control::name(Enum(i)) == text) return Enum(i);
    }
    return fail("the {} \"{}\" is unknown to this release", key, net::printable(text));
  }

  Result<> enter(Part part) {
    if (part_ == Part::start) return fail("{}", no_snapshot);
    if (part < part_ || ended()) return fail("this is out of its order");
    if (part_ == Part::head && part != Part::head) visitor_.head(head_);
    part_ = part;
    return {};
  }

  Result<> take(const std::string& kind, const Json& fields) {
    if (kind == "pe" && part_ == Part::start) return begin(fields);
    if (kind == "moa") {
      TRY(enter(Part::authorisations));
      if (TRY(word(fields, "source")) != "assertion") visitor_.authorisation(TRY(binding(fields)));
    } else if (kind == "rule") {
      TRY(enter(Part::rules));
      visitor_.rule({TRY(binding(fields)),
                     TRY(named<control::Source>(fields, "source", control::source_names.size())),
                     TRY(named<control::State>(fields, "state", control::states.size())),
                     net::printable(word(fields, "peer").value_or("-"))});
    } else {
      TRY(enter(Part::head));
      return take_setting(kind, fields);
    }
    return {};
  }

  Result<> begin(const Json& fields) {
    const net::Ipv4Prefix held = TRY(block(fields));
    if (!held.covers(range_)) return fail("it holds only {}, and {} is needed", held, range_);
    if (!fields.contains("time") || !fields["time"].is_number_unsigned() ||
        fields["time"] > UINT32_MAX) {
      return fail("time is missing");
    }
    head_.pe = TRY(parsed<net::Ipv6Address>(fields, "address"));
    head_.time = fields["time"].get<net::UnixTime>();
    head_.policy.derive_rules = flag(fields, "derive_rules");
    part_ = Part::head;
    return {};
  }

  Result<> take_setting(const std::string& kind, const Json& fields) {
    control::Policy& policy = head_.policy;
    const auto range = [&] { return parsed<net::Ipv6Prefix>(fields, "mapping_prefix"); };
    if (kind == "domain_mapping_prefix") {
      policy.domain_mapping_prefixes.push_back(TRY(range()));
    } else if (kind == "domain_ipv4") {
      policy.domain_ipv4.push_back(TRY(block(fields)));
    } else if (kind == "exception") {
      policy.exceptions.push_back({TRY(binding(fields)), flag(fields, "or_longer")});
    } else if (kind == "fallback") {
      policy.fallbacks.push_back(TRY(block(fields)));
    } else if (kind == "filter") {
      policy.filters.push_back({TRY(block(fields)), TRY(range())});
    } else if (kind == "assertion") {
      policy.assertions.push_back(TRY(binding(fields)));
    } else {
      // It may bear on validity, so a forecast without it could be wrong.
      return fail("the setting \"{}\" is unknown to this release", net::printable(kind));
    }
    return {};
  }

  net::Ipv4Prefix range_;
  const SnapshotVisitor& visitor_;
  SnapshotHead head_;
  Part part_ = Part::start;
};

Result<io::Fd> ask_for_snapshot(const Path& socket_path, const net::Ipv4Prefix& range) {
  io::Fd socket = TRY(io::connect_unix(socket_path));
  setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &longest_silence, sizeof longest_silence);
  const std::string request =
      fmt::format("{{\"version\":{},\"command\":\"snapshot\",\"ipv4\":\"{}\"}}\n",
                  control::api::version, range);
  if (send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL) < 0) {
    return io::fail_errno("write to", socket_path);
  }
  return socket;
}

}  // namespace

Result<> read_snapshot(const Path& place, const net::Ipv4Prefix& range,
                       const SnapshotVisitor& visitor) {
  std::error_code ignored;
  const bool live = std::filesystem::is_socket(place, ignored);
  const io::Fd input = live ? TRY(ask_for_snapshot(place, range))
                            : io::Fd(open(place.c_str(), O_RDONLY | O_CLOEXEC));
  if (!input) return io::fail_errno("open", place);

  SnapshotParser parser(range, visitor);
  std::size_t number = 1;
  const auto blame = [&](std::string_view cause) {
    return live ? fail("{}: {}", io::shown(place), cause)
                : fail("{}:{}: {}", io::shown(place), number, cause);
  };
  std::string pending;
  std::array<char, 65536> buffer;
  for (ssize_t size = 0; (size = read(input.get(), buffer.data(), buffer.size())) != 0;) {
    if (size < 0) return io::fail_errno("read", place);
    pending.append(buffer.data(), size);
    std::size_t start = 0;
    for (std::size_t end = 0; (end = pending.find('\n', start)) != std::string::npos; ++number) {
      const auto line = std::string_view(pending).substr(start, end - start);
      start = end + 1;
      if (net::trim(line).empty()) continue;
      if (const auto taken = parser.take(line); !taken) return blame(taken.error());
    }
    pending.erase(0, start);
    if (pending.size() > longest_snapshot_line) return blame(no_snapshot);
  }
  // An editor may have taken the last line end away.
  if (!parser.ended() && !(parser.take(pending) && parser.ended())) {
    return blame("the snapshot ends before it is complete");
  }
  return {};
}

}  // namespace fourmap::rpki
