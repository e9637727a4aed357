#include "control/rtr/client.hpp"

#include <algorithm>

#include "io/log.hpp"
#include "io/stream.hpp"

namespace fourmap::control::rtr {
namespace {

using std::chrono::seconds;

/// How long a cache may take to connect, and be silent in an answer.
constexpr seconds connect_time{5};
constexpr seconds answer_time{15};
/// For a whole answer, or one that drips would keep us from the next cache for ever.
constexpr seconds whole_answer_time{300};
/// Queries are tiny, and each waits for an answer. Only a cache that never reads lets them pile up.
constexpr std::size_t most_unsent = 128 * 1024;
constexpr seconds longest_retry{30};
/// In one Expire Interval. MOAs without an expiry outlive their cache by all but one such part.
constexpr int renewals = 8;

}  // namespace

class Client::Connection {
 public:
  Connection(Client& client, io::Loop& loop, Cache cache, net::rtr::MoaFormat moa)
      : client_(client),
        loop_(loop),
        dial_(std::move(cache.dial)),
        status_{std::move(cache.name)},
        session_(moa),
        timer_(loop),
        deadline_(loop),
        renewal_(loop) {}

  void start() {
    if (status_.state != "standby") return;
    status_.state = "connecting";
    timer_.start({}, [this] { connect(); });
  }

  void stop() {
    disconnect();
    status_.state = "standby";
  }

  void forget() { session_.forget(); }
  void superseded() { session_.superseded(); }

  [[nodiscard]] CacheStatus status() const {
    CacheStatus status = status_;
    status.position = session_.position();
    status.version = session_.dialect().version;
    return status;
  }

 private:
  void connect() {
    auto link = dial_();
    if (!link) return fail(link.error());
    keeper_ = std::move(link->keeper);
    stream_.emplace(
        loop_, std::move(link->socket),
        io::Stream::Handlers{.received = [this](net::ByteView input) { return receive(input); },
                             .closed =
                                 [this](const std::string& reason) {
                                   session_.hung_up();
                                   // A child that ends may have waited long for a dead cache.
                                   keeper_ ? give_up(reason) : fail(reason);
                                 },
                             .connected = [this] { query(); }});
    timer_.start(connect_time, [this] { fail("the connection timed out"); });
  }

  void disconnect() {
    stream_.reset();
    keeper_.reset();
    timer_.cancel();
    deadline_.cancel();
    session_.disconnected();
  }

  void query() {
    stream_->write(session_.query());
    await_answer();
  }

  void await_answer() {
    timer_.start(answer_time, [this] { fail("the cache does not answer"); });
    if (deadline_.pending()) return;
    deadline_.start(whole_answer_time, [this] {
      fail(fmt::format("an answer has taken more than {} s", whole_answer_time.count()));
    });
  }

  /// Doubles from a second, up to the cache's own retry interval.
  seconds next_retry() {
    const seconds delay = std::min({retry_, seconds(timing_.retry), longest_retry});
    retry_ = 2 * delay;
    return delay;
  }

  /// Negotiation is no failure, and must not bring in the next cache.
  void fail(const std::string& reason) {
    if (!session_.will_downgrade()) return give_up(reason);
    disconnect();
    log::debug("RPKI source {} is asked in version {}: {}", status_.name,
               session_.dialect().version, reason);
    timer_.start({}, [this] { connect(); });
  }

  void give_up(const std::string& reason) {
    if (status_.state != "down") {
      log::warning("RPKI source {} is down: {}", status_.name, reason);
    } else if (reason != status_.last_error) {
      log::info("RPKI source {} stays down: {}", status_.name, reason);
    }
    disconnect();
    status_.state = "down";
    status_.last_error = reason;
    ++status_.failures;
    timer_.start(next_retry(), [this] { connect(); });
    client_.failed(*this, reason);
  }

  std::size_t receive(net::ByteView input) {
    const std::size_t size = input.size();
    for (auto pdu = net::rtr::take_pdu(input); !pdu.empty(); pdu = net::rtr::take_pdu(input)) {
      Session::Reaction reaction = session_.handle(pdu);
      stream_->write(reaction.send);
      if (!reaction.error.empty()) {
        if (reaction.update) client_.updated(*this, std::move(*reaction.update));
        fail(reaction.error);
        return size;
      }
      if (stream_->queued() > most_unsent) {
        fail("the cache does not read our queries");
        return size;
      }
      if (reaction.no_data || reaction.update) deadline_.cancel();
      if (reaction.no_data) {
        if (std::exchange(status_.state, "no-data") != "no-data") {
          log::info("RPKI source {} has no data yet", status_.name);
        }
        timer_.start(next_retry(), [this] { query(); });
        client_.failed(*this, {});
      }
      if (reaction.update) take(std::move(*reaction.update));
    }
    if (session_.waiting()) await_answer();
    return size - input.size();
  }

  void take(Update update) {
    if (std::exchange(status_.state, "in-use") != "in-use") {
      log::info("RPKI source {} is in use", status_.name);
    }
    if (session_.dialect().moa.is_draft()) plan_renewal(update);
    timing_ = update.timing;
    retry_ = seconds(1);
    // Section 6 has the cache keep Refresh below Expire, but not every cache does.
    timer_.start(seconds(std::min(timing_.refresh, timing_.expire / 2)), [this] { query(); });
    client_.updated(*this, std::move(update));
  }

  /// A MOA in the draft's layout lasts an Expire Interval from its last announcement, so the whole
  /// set is fetched again well before that ends.
  void plan_renewal(const Update& update) {
    if (!update.reset && update.timing.expire >= timing_.expire) return;
    renewal_.start(seconds(update.reset ? update.timing.expire / renewals : 0), [this] {
      session_.forget();
      if (status_.state == "in-use" && stream_ && !session_.waiting()) query();
    });
  }

  Client& client_;
  io::Loop& loop_;
  std::function<Result<Link>()> dial_;
  CacheStatus status_;
  Session session_;
  std::shared_ptr<void> keeper_;
  std::optional<io::Stream> stream_;
  io::Timer timer_;
  io::Timer deadline_;
  io::Timer renewal_;
  net::rtr::Timing timing_;
  seconds retry_{1};
};

Client::Client(io::Loop& loop, std::vector<Cache> caches, net::rtr::MoaFormat moa,
               Handlers handlers)
    : handlers_(std::move(handlers)) {
  for (Cache& cache : caches) connections_.emplace_back(*this, loop, std::move(cache), moa);
  if (!connections_.empty()) connections_.front().start();
}

Client::~Client() = default;

void Client::updated(Connection& from, Update update) {
  bool less_preferred = false;
  for (Connection& each : connections_) {
    if (&each != &from) each.superseded();
    if (less_preferred) each.stop();
    less_preferred |= &each == &from;
  }
  handlers_.updated(std::move(update));
}

void Client::failed(const Connection& failing, const std::string& reason) {
  auto next = std::ranges::find(connections_, &failing, [](Connection& each) { return &each; });
  if (++next != connections_.end()) {
    next->start();
  } else if (!reason.empty() && handlers_.exhausted) {
    handlers_.exhausted(reason);
  }
}

void Client::forget() {
  for (Connection& each : connections_) each.forget();
}

std::vector<CacheStatus> Client::status() const {
  std::vector<CacheStatus> all;
  all.reserve(connections_.size());
  for (const Connection& each : connections_) all.push_back(each.status());
  return all;
}

}  // namespace fourmap::control::rtr
