// What is left for one exception to carry, once MOAs and `domain.ipv4` have taken their part.
#pragma once

#include "control/rules/origin_validator.hpp"

namespace fourmap::control {

/// An exception in one of the last three can match nothing, whatever rules come.
enum class ExceptionState : std::uint8_t { in_use, unused, superseded, overruled, shadowed };

inline constexpr std::array<Named, 5> exception_states{{
    {"in-use", "Rules rest on it."},
    {"unused", "No rule rests on it."},
    {"superseded", "A MOA authorises the same binding."},
    {"overruled", "A MOA covers the block, with another mapping prefix."},
    {"shadowed", "Longer MOAs or blocks of domain.ipv4 cover all of its addresses."},
}};

constexpr std::string_view name(ExceptionState state) {
  return exception_states[std::size_t(state)].name;
}
constexpr std::string_view meaning(ExceptionState state) {
  return exception_states[std::size_t(state)].meaning;
}

/// It survives changes of the validator's data and policy.
class ExceptionSurvey {
 public:
  ExceptionSurvey(const OriginValidator& validator, const Exception& exception);

  /// Looks at the next block inside the exception's. False if there was none.
  bool advance();

  [[nodiscard]] const Exception& exception() const { return exception_; }
  /// Those found so far that may ride on it.
  [[nodiscard]] std::uint64_t addresses() const { return addresses_; }
  /// Why it can match nothing, if that is so. Known at the end, or once there is an address.
  [[nodiscard]] std::optional<ExceptionState> obstacle() const;

 private:
  const OriginValidator& validator_;
  Exception exception_;
  std::optional<ExceptionState> under_moa_;
  RpkiSet::Cursor at_;     ///< Empty at the end.
  std::uint64_t counted_;  ///< All addresses before this are.
  std::uint64_t addresses_ = 0;
};

/// The first exception of the policy that follows `after`, which it need not have any more.
std::optional<Exception> next_exception(const Policy& sorted,
                                        const std::optional<Exception>& after);

}  // namespace fourmap::control
