#include "control/rtr/session.hpp"

namespace fourmap::control::rtr {

using namespace net::rtr;

namespace {

constexpr std::size_t most_merged_blocks = 4096;

/// Its answer would read as the withdrawal of every MOA.
std::string no_draft_moas(unsigned version) {
  return fmt::format("it speaks version {}, and the draft's MOA PDU needs 2", version);
}

}  // namespace

net::Bytes Session::query() {
  net::Bytes bytes;
  if (waiting()) return bytes;
  phase_ = Phase::asked;
  notified_.reset();
  update_ = {.reset = !position_};
  if (update_.reset) counts_.clear();
  held_back_ = false;
  update_bytes_ = 0;
  encode(bytes, dialect_, position_ ? Pdu(SerialQuery{*position_}) : Pdu(ResetQuery{}));
  return bytes;
}

void Session::hung_up() {
  // Section 7 lets a cache close without a word on a version that it does not know. Version 0 is
  // never guessed: it would bring a set without MOAs from a cache that has them.
  if (phase_ == Phase::asked && !negotiated_ && !position_ &&
      dialect_.version > dialect_.moa.lowest_version()) {
    lower_version_ = dialect_.version - 1;
  }
}

void Session::disconnected() {
  // Some caches hang up on a session ID that they do not know. Half an answer spoils the counts.
  if (phase_ == Phase::asked || (waiting() && dialect_.moa.is_draft())) forget();
  if (!position_) dialect_.version = lower_version_.value_or(highest_version);
  phase_ = Phase::idle;
  negotiated_ = false;
  update_ = {};
  lower_version_.reset();
}

Session::Reaction Session::refuse(net::ByteView pdu, const ErrorReport& report) {
  forget();
  Reaction reaction{.error = report.text};
  if (!is_error_report(pdu)) encode(reaction.send, dialect_, report);
  return reaction;
}

Session::Reaction Session::reported(const ErrorReport& report, std::uint8_t version) {
  if (report.code == ErrorCode::no_data) {
    // Half an answer spoils the counts.
    if (phase_ == Phase::receiving && dialect_.moa.is_draft()) forget();
    phase_ = Phase::idle;
    negotiated_ |= version == dialect_.version;
    return {.no_data = true};
  }
  if (report.code == ErrorCode::cache_restart && version >= 2) return {.error = "it is restarting"};
  forget();
  if (report.code == ErrorCode::cache_shutdown && version >= 2) {
    const bool in_use = std::exchange(in_use_, false);
    return {.update = in_use ? std::optional(Update{.reset = true}) : std::nullopt,
            .error = "it has shut down, and asks that its data be flushed"};
  }
  // A cache names its highest version in the report, but some echo ours.
  const bool refused =
      version < dialect_.version ||
      (version == dialect_.version && report.code == ErrorCode::unsupported_version);
  if (refused && !negotiated_ && dialect_.version > 0) {
    // One step at a time: StayRTR 0.6 writes its report in version 0, though it speaks 1.
    const std::uint8_t lower = dialect_.version - 1;
    if (dialect_.moa.is_draft()) return {.error = no_draft_moas(lower)};
    lower_version_ = lower;
  }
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
  auto pdu = decode(bytes, dialect_.moa);
  if (!pdu) return refuse(bytes, pdu.error());
  if (const auto* report = std::get_if<ErrorReport>(&*pdu)) {
    return reported(*report, version_of(bytes));
  }
  if (version_of(bytes) > dialect_.version) {
    return refuse(bytes, error_about(bytes, ErrorCode::unexpected_version,
                                     "an answer has a higher version than its query"));
  }
  if (dialect_.moa.is_draft() && version_of(bytes) < dialect_.moa.lowest_version()) {
    return refuse(bytes, error_about(bytes, ErrorCode::unsupported_version,
                                     no_draft_moas(version_of(bytes))));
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
    add(std::move(*moa));
  } else if (const auto* roa = std::get_if<RoaRecord>(&pdu); roa && receiving) {
    if (update_.reset && !roa->announce) return fail("a withdrawal answers a Reset Query");
    if (roa->roa.prefix.ipv6() != nullptr) update_.roas.push_back(*roa);
  } else if (const auto* end = std::get_if<EndOfData>(&pdu); end && receiving) {
    return finish(*end, reaction);
  } else if (!std::holds_alternative<UnusedRecord>(pdu) || !receiving) {
    return fail("a PDU came out of turn");
  }
  return {};
}

void Session::add(MoaRecord record) {
  if (!dialect_.moa.is_draft()) return update_.moas.push_back(std::move(record));
  // That may mean none of the mapping prefix's blocks, or all. A whole set will tell.
  if (record.blocks.empty() && !record.announce) forget();
  const std::size_t listed = record.blocks.size();
  counts_.count(record);
  held_back_ |= record.blocks.size() < listed;
  if (record.blocks.empty()) return;
  // A record for each block would take ten times the memory.
  MoaRecord* const last = update_.moas.empty() ? nullptr : &update_.moas.back();
  if (last != nullptr && last->announce == record.announce &&
      last->mapping_prefix == record.mapping_prefix &&
      last->blocks.back() < record.blocks.front() && last->blocks.size() < most_merged_blocks) {
    last->blocks.insert(last->blocks.end(), record.blocks.begin(), record.blocks.end());
  } else {
    update_.moas.push_back(std::move(record));
  }
}

Result<> Session::finish(const EndOfData& end, Reaction& reaction) {
  if (end.position.session != session_) return fail("the session ID changed");
  phase_ = Phase::idle;
  // A delta is useless if what it builds on was forgotten meanwhile.
  if (update_.reset || position_) {
    position_ = end.position;
    in_use_ = true;
    update_.timing = end.timing;
    reaction.update = std::exchange(update_, {});
  }
  // A record that was sent twice counts as two, and would outlive its withdrawal.
  if (held_back_) forget();
  if (!position_ || (notified_ && notified_ != position_)) reaction.send = query();
  return {};
}

}  // namespace fourmap::control::rtr
