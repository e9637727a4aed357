#include "io/line_server.hpp"

#include "io/file.hpp"
#include "io/log.hpp"
#include "io/stream.hpp"

namespace fourmap::io {

class LineServer::Client {
 public:
  Client(LineServer& server, Fd socket)
      : server_(server),
        stream_(server.loop_, std::move(socket),
                {.received = [this](net::ByteView input) { return receive(as_text(input)); },
                 .closed = [this](const std::string&) { end(); },
                 .drained = [this] { go_on(); }}),
        timer_(server.loop_) {
    timer_.start(request_time, [this] { end(); });
  }

 private:
  /// Destroys this client.
  void end() {
    server_.clients_.remove_if([this](const Client& each) { return &each == this; });
  }

  std::size_t receive(std::string_view input) {
    if (answer_) return input.size();
    const std::size_t limit = server_.request_limit_ ? server_.request_limit_() : max_request_size;
    const std::size_t size = input.substr(0, limit).find(server_.terminator_);
    if (size == std::string_view::npos && input.size() < limit) return 0;
    answer_ = server_.answer_(input.substr(0, size == std::string_view::npos ? 0 : size));
    go_on();
    return input.size();
  }

  void go_on() {
    timer_.cancel();
    std::string piece;
    if (progress_ != Progress::done) progress_ = answer_(piece);
    // A client may shut down its sending side and still want the answer. Only one that waits for
    // events is watched, since we may have nothing to write by which to notice that it has gone.
    stream_.pause_reading(progress_ != Progress::later);
    if (!piece.empty()) return stream_.write(piece);
    if (progress_ == Progress::done) return end();
    const int pause = progress_ == Progress::later ? 20 : progress_ == Progress::working ? 2 : 0;
    timer_.start(std::chrono::milliseconds(pause), [this] { go_on(); });
  }

  LineServer& server_;
  Stream stream_;
  Timer timer_;
  Answer answer_;
  Progress progress_ = Progress::more;
};

LineServer::LineServer(Loop& loop, Fd listening, std::string terminator,
                       std::function<Answer(std::string_view)> answer,
                       std::function<std::size_t()> request_limit)
    : loop_(loop),
      terminator_(std::move(terminator)),
      answer_(std::move(answer)),
      request_limit_(std::move(request_limit)),
      listener_(loop, std::move(listening), [this](Fd socket) {
        if (clients_.size() >= max_clients) {
          log::warning("the oldest of {} clients is dropped for a new one", max_clients);
          clients_.pop_front();
        }
        clients_.emplace_back(*this, std::move(socket));
      }) {}

LineServer::~LineServer() = default;

}  // namespace fourmap::io
