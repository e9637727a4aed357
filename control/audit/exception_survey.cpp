#include "control/audit/exception_survey.hpp"

#include <algorithm>

#include "control/audit/address_count.hpp"

namespace fourmap::control {
namespace {

bool overlaps_fallback(const OriginValidator& validator, const net::Ipv4Prefix& block) {
  for (unsigned length = 0; length < block.length(); ++length) {
    if (validator.is_fallback(net::Ipv4Prefix::containing(block.address(), length))) return true;
  }
  const auto& all = validator.policy().fallbacks;
  const auto first = std::ranges::lower_bound(all, block);
  return first != all.end() && block.covers(*first);
}

}  // namespace

ExceptionSurvey::ExceptionSurvey(const OriginValidator& validator, const Exception& exception)
    : validator_(validator), exception_(exception), counted_(exception.block().address().value) {
  const Validity validity = validator.check({exception.binding}).validity;
  if (validity == Validity::valid) under_moa_ = ExceptionState::superseded;
  if (validity == Validity::invalid) under_moa_ = ExceptionState::overruled;
  if (!under_moa_) at_ = exception.block();
}

bool ExceptionSurvey::advance() {
  if (!at_) return false;
  at_ = validator_.next_block(at_);
  if (!at_ || !exception_.block().covers(*at_)) {
    addresses_ += end_of(exception_.block()) - counted_;
    at_.reset();
    return false;
  }
  if (validator_.guards(*at_)) {
    addresses_ += at_->address().value - counted_;
    counted_ = end_of(*at_);
    at_ = last_inside(*at_);
  }
  return true;
}

std::optional<ExceptionState> ExceptionSurvey::obstacle() const {
  if (under_moa_) return under_moa_;
  if (addresses_ > 0 || overlaps_fallback(validator_, exception_.block())) return std::nullopt;
  return ExceptionState::shadowed;
}

std::optional<Exception> next_exception(const Policy& sorted,
                                        const std::optional<Exception>& after) {
  const auto& all = sorted.exceptions;
  const auto found = after ? std::ranges::upper_bound(all, *after) : all.begin();
  return found != all.end() ? std::optional(*found) : std::nullopt;
}

}  // namespace fourmap::control
