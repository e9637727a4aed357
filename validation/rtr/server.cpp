#include "validation/rtr/server.hpp"

#include "io/log.hpp"
#include "io/stream.hpp"

namespace fourmap::validation::rtr {
namespace {

using namespace net::rtr;
using namespace std::chrono_literals;

constexpr std::size_t slice_size = 256 * 1024;
/// For the first query, and for each slice of an answer.
constexpr auto client_timeout = 60s;

struct ClientTimers {
  Timing timing;
  std::chrono::seconds notify_gap;
};

/// PEs poll often, so that they soon notice a dead cache, and hear of a revocation at once.
constexpr ClientTimers for_pes{{.refresh = 10, .retry = 5, .expire = 172800}, 1s};
/// The draft's MOA PDU has no expiry, so only the Expire Interval ends what a lone PE holds.
constexpr ClientTimers for_draft_pes{{.refresh = 10, .retry = 5}, 1s};
/// Section 8.2 allows one Serial Notify a minute.
constexpr ClientTimers for_routers{{}, 60s};

}  // namespace

class Server::Client {
 public:
  Client(Server& server, io::Fd socket, std::string name, ClientKind kind, io::Callback ended)
      : server_(server),
        name_(std::move(name)),
        with_moas_(kind == ClientKind::pes),
        timers_(!with_moas_              ? for_routers
                : server.moa_.is_draft() ? for_draft_pes
                                         : for_pes),
        ended_(std::move(ended)),
        stream_(server.loop_, std::move(socket),
                {.received = [this](net::ByteView input) { return receive(input); },
                 .closed = [this](const std::string& reason) { end(reason); },
                 .drained = [this] { go_on(); }}),
        quiet_(server.loop_),
        deadline_(server.loop_) {
    expect_progress();
  }

  void notify() {
    if (!version_ || answer_ || quiet_.pending() || !server_.history_.has_data() ||
        told_ == position()) {
      return;
    }
    told_ = position();
    send(SerialNotify{*told_});
    quiet_.start(timers_.notify_gap, [this] { notify(); });
  }

  /// 8210bis section 8.5. In the middle of an answer it could land inside a PDU, and whoever
  /// waits for the end of the connection has started us itself.
  void announce_restart() {
    if (version_ >= 2 && !answer_ && !ended_) send(ErrorReport{ErrorCode::cache_restart});
  }

 private:
  [[nodiscard]] Dialect dialect() const {
    return {version_.value_or(highest_version), server_.moa_};
  }

  /// Section 5.1: versions should not share a session ID.
  [[nodiscard]] Position position() const {
    const auto [session, serial] = server_.position();
    return {static_cast<std::uint16_t>(session + dialect().version), serial};
  }

  void send(const Pdu& pdu) {
    net::Bytes bytes;
    encode(bytes, dialect(), pdu);
    stream_.write(bytes);
  }

  void expect_progress() {
    deadline_.start(client_timeout, [this] { end("it has stalled"); });
  }

  /// Destroys this client.
  void end(const std::string& reason) {
    log::debug("RTR client {} has gone: {}", name_, reason);
    const io::Callback ended = std::move(ended_);
    server_.clients_.remove_if([this](const Client& each) { return &each == this; });
    if (ended) ended();
  }

  std::size_t receive(net::ByteView input) {
    const std::size_t size = input.size();
    for (auto pdu = take_pdu(input); !pdu.empty(); pdu = take_pdu(input)) {
      if (const auto fatal = handle(pdu)) {
        log::warning("RTR client {}: {}", name_, net::printable(fatal->text));
        if (!is_error_report(pdu)) send(*fatal);
        end("an error ended the session");
        break;
      }
    }
    return size - input.size();
  }

  std::optional<ErrorReport> handle(net::ByteView bytes) {
    if (version_ && version_of(bytes) != *version_ && !is_error_report(bytes)) {
      return error_about(bytes, ErrorCode::unexpected_version, "the protocol version changed");
    }
    // Even a report on the first PDU is in the router's version, if we speak that.
    const unsigned lowest = with_moas_ ? server_.moa_.lowest_version() : 0;
    if (version_of(bytes) >= lowest && version_of(bytes) <= highest_version) {
      version_ = version_of(bytes);
    }
    const auto pdu = decode(bytes, server_.moa_);
    if (!pdu) return pdu.error();
    if (const auto* report = std::get_if<ErrorReport>(&*pdu)) {
      return ErrorReport{report->code, fmt::format("it reports error {}: {}",
                                                   std::to_underlying(report->code), report->text)};
    }
    if (!version_) {
      return error_about(bytes, ErrorCode::unsupported_version,
                         fmt::format("MOAs need version {}", lowest));
    }
    const auto* query = std::get_if<SerialQuery>(&*pdu);
    if (query == nullptr && !std::holds_alternative<ResetQuery>(*pdu)) {
      return error_about(bytes, ErrorCode::invalid_request, "a cache takes queries only");
    }
    if (query != nullptr && knows_session_ && query->position.session != position().session) {
      return error_about(bytes, ErrorCode::corrupt_data, "the session ID changed");
    }
    // Of queries that arrive during an answer, the last one is kept.
    waiting_ = Query{query != nullptr ? std::optional(query->position) : std::nullopt};
    if (!answer_ && stream_.queued() == 0) go_on();
    return std::nullopt;
  }

  void start_answer(std::optional<Position> since) {
    History& history = server_.history_;
    if (!history.has_data()) {
      return send(ErrorReport{ErrorCode::no_data, "the first validation has not ended"});
    }
    if (!since || since->session == position().session) {
      answer_ = history.records(since ? std::optional(since->serial) : std::nullopt, dialect(),
                                with_moas_);
    }
    if (!answer_) return send(CacheReset{});
    told_ = position();
    knows_session_ = true;
    sent_ = 0;
    send(CacheResponse{told_->session});
  }

  /// Sends the next piece of an answer, so that a slow client holds no copy of the data.
  void go_on() {
    deadline_.cancel();
    if (!answer_ && waiting_) start_answer(std::exchange(waiting_, std::nullopt)->since);
    if (!answer_) return notify();
    expect_progress();
    const std::size_t size = std::min(slice_size, answer_->size() - sent_);
    stream_.write(net::ByteView(*answer_).subspan(sent_, size));
    sent_ += size;
    if (sent_ < answer_->size()) return;
    answer_.reset();
    send(EndOfData{*told_, timers_.timing});
  }

  struct Query {
    std::optional<Position> since;
  };

  Server& server_;
  std::string name_;
  bool with_moas_;
  ClientTimers timers_;
  io::Callback ended_;
  io::Stream stream_;
  io::Timer quiet_;
  io::Timer deadline_;
  std::optional<std::uint8_t> version_;
  std::optional<Position> told_;
  bool knows_session_ = false;
  std::optional<Query> waiting_;
  std::shared_ptr<const net::Bytes> answer_;
  std::size_t sent_ = 0;
};

Server::Server(io::Loop& loop, Position first, MoaFormat moa)
    : loop_(loop), history_(first), moa_(moa) {}

Server::~Server() {
  for (Client& client : clients_) client.announce_restart();
}

void Server::publish(Payload payload) {
  if (!history_.update(std::move(payload))) return;
  for (Client& client : clients_) client.notify();
}

void Server::serve(io::Fd socket, std::string name, ClientKind kind, io::Callback ended) {
  if (clients_.size() >= max_clients) {
    log::warning("RTR client {} is refused: there are {} already", name, max_clients);
    return;
  }
  log::debug("RTR client {} has connected", name);
  clients_.emplace_back(*this, std::move(socket), std::move(name), kind, std::move(ended));
}

std::size_t Server::clients() const { return clients_.size(); }

}  // namespace fourmap::validation::rtr
