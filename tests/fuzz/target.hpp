// What each fuzz target defines, and what all of them share.
#pragma once

#include "io/file.hpp"
#include "net/text.hpp"

/// libFuzzer's own mutations, for a target that picks the part to change.
extern "C" std::size_t LLVMFuzzerMutate(std::uint8_t* data, std::size_t size, std::size_t limit);

namespace fourmap::fuzz {

using net::Bytes;
using net::ByteView;

/// Sound inputs, the same in each run.
std::vector<Bytes> seeds();
/// Runs one input, and ends the process if a promise is broken.
void check(ByteView input);

[[noreturn]] void report(std::string_view broken_promise);
inline void require(bool holds, std::string_view promise) {
  if (!holds) report(promise);
}
/// For text that goes to a log or a terminal.
void require_printable(std::string_view text);

/// False for a refusal, which must then say why.
template <class T>
bool accepted(const Result<T>& result) {
  if (!result) require_printable(result.error());
  return result.has_value();
}

/// What our own writer wrote must be read.
template <class T>
T read_back(Result<T> result) {
  if (!result) report("our own output is refused: " + result.error());
  return *std::move(result);
}

inline Bytes bytes_of(std::string_view text) { return {text.begin(), text.end()}; }

/// Several messages in one input. A separator, unlike a length, survives insertions.
Bytes joined(const std::vector<Bytes>& parts);
/// At least one, each in an allocation of its own, so that ASan sees a read past its end.
std::vector<Bytes> parts_of(ByteView input);
/// One of libFuzzer's mutations.
Bytes mutated(ByteView bytes);

/// The path of a file in memory, which holds `contents` until the next call.
Path as_file(ByteView contents);

}  // namespace fourmap::fuzz
