#include "control/rtr/session.hpp"

namespace fourmap::control::rtr {

using namespace net::rtr;

net::Bytes Session::query() {
  net::Bytes bytes;
  if (waiting()) return bytes;
  phase_ = Phase::asked;
  notified_.reset();
  update_ = {.reset = !position_};
  update_bytes_ = 0;
  encode(bytes, dialect_, position_ ? Pdu(SerialQuery{*position_}) : Pdu(ResetQuery{}));
  return bytes;
}

void Session::disconnected() {
  // Some caches hang up on a session ID that they do not know.
  if (phase_ == Phase::asked) forget();
  if (!position_) dialect_.version = std::exchange(downgrade_, false) ? 0 : highest_version;
  phase_ = Phase::idle;
  negotiated_ = false;
  update_ = {};
}

Session::Reaction Session::refuse(net::ByteView pdu, const ErrorReport& report) {
  forget();
  Reaction reaction{.error = report.text};
  if (!is_error_report(pdu)) encode(reaction.send, dialect_, report);
  return reaction;
}

Session::Reaction Session::reported(const ErrorReport& report, std::uint8_t version) {
  if (report.code == ErrorCode::no_data) {
    phase_ = Phase::idle;
    negotiated_ |= version == dialect_.version;
    return {.no_data = true};
  }
  forget();
  downgrade_ = report.code == ErrorCode::unsupported_version && version < dialect_.version;
  return {.error = fmt::format("it reports error {}: {}", std::to_underlying(report.code),
                               net::printable(report.text))};
}

Session::Reaction Session::handle(net::ByteView bytes) {
  // Section 7: whatever its version, a Serial Notify means nothing before the first answer.
  if (!negotiated_ && is_serial_notify(bytes)) return {};
  if (negotiated_ && version_of(bytes) != dialect_.version && !is_error_report(bytes)) {
    return refuse(
        bytes, error_about(bytes, ErrorCode::unexpected_version, "the protocol version changed"));
  }
  auto pdu = decode(bytes, dialect_.moa_type);
  if (!pdu) return refuse(bytes, pdu.error());
  if (const auto* report = std::get_if<ErrorReport>(&*pdu)) {
    return reported(*report, version_of(bytes));
  }
  // Section 5.1: a serial holds for one version only.
  if (std::exchange(dialect_.version, version_of(bytes)) != version_of(bytes)) forget();
  negotiated_ = true;

  Reaction reaction;
  if (waiting()) update_bytes_ += bytes.size();
  const auto accepted = update_bytes_ <= max_update_bytes
                            ? accept(*pdu, reaction)
                            : fail("an update is larger than {} octets", max_update_bytes);
  if (accepted) return reaction;
  return refuse(bytes, error_about(bytes, ErrorCode::corrupt_data, accepted.error()));
}

Result<> Session::accept(Pdu& pdu, Reaction& reaction) {
  const bool asked = phase_ == Phase::asked;
  const bool receiving = phase_ == Phase::receiving;
  if (const auto* notify = std::get_if<SerialNotify>(&pdu)) {
    notified_ = notify->position;
    if (notified_ != position_) reaction.send = query();
  } else if (const auto* response = std::get_if<CacheResponse>(&pdu); response && asked) {
    if (!update_.reset && position_ && response->session != position_->session) {
      return fail("the session ID changed");
    }
    session_ = response->session;
    phase_ = Phase::receiving;
  } else if (std::holds_alternative<CacheReset>(pdu) && asked && !update_.reset) {
    forget();
    phase_ = Phase::idle;
    reaction.send = query();
  } else if (auto* moa = std::get_if<MoaRecord>(&pdu); moa && receiving) {
    if (update_.reset && !moa->announce) return fail("a withdrawal answers a Reset Query");
    update_.moas.push_back(std::move(*moa));
  } else if (const auto* roa = std::get_if<RoaRecord>(&pdu); roa && receiving) {
    if (update_.reset && !roa->announce) return fail("a withdrawal answers a Reset Query");
    if (roa->roa.prefix.ipv6() != nullptr) update_.roas.push_back(*roa);
  } else if (const auto* end = std::get_if<EndOfData>(&pdu); end && receiving) {
    return finish(*end, reaction);
  } else if (!std::holds_alternative<RouterKey>(pdu) || !receiving) {
    return fail("a PDU came out of turn");
  }
  return {};
}

Result<> Session::finish(const EndOfData& end, Reaction& reaction) {
  if (end.position.session != session_) return fail("the session ID changed");
  phase_ = Phase::idle;
  // A delta is useless if what it builds on was forgotten meanwhile.
  if (update_.reset || position_) {
    position_ = end.position;
    update_.timing = end.timing;
    reaction.update = std::exchange(update_, {});
  }
  if (!position_ || (notified_ && notified_ != position_)) reaction.send = query();
  return {};
}

}  // namespace fourmap::control::rtr
