// Passing a failure up, in a long row of steps of which each can refuse.
#pragma once

#include "net/result.hpp"

/// The value of a Result, or else a return of its error from the enclosing function.
#define TRY(...) FOURMAP_TRY(FOURMAP_TRY_NAME(__COUNTER__), __VA_ARGS__)

// Each use has a variable of its own, so that uses can nest.
#define FOURMAP_TRY_NAME(number) FOURMAP_TRY_JOIN(number)
#define FOURMAP_TRY_JOIN(number) tried_##number
// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name that is being declared.
#define FOURMAP_TRY(name, ...)                                  \
  ({                                                            \
    auto name = (__VA_ARGS__);                                  \
    if (!name) return std::unexpected(std::move(name).error()); \
    *std::move(name);                                           \
  })
// NOLINTEND(bugprone-macro-parentheses)

namespace fourmap {

/// Puts the place of a failure before its cause.
template <class T>
Result<T> within(std::string_view place, Result<T> result) {
  if (!result) return fail("{}: {}", place, result.error());
  return result;
}

}  // namespace fourmap
