// Big-endian wire formats: one bounds-checked reader, one writer, and the loads beneath them.
#pragma once

#include <bit>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <vector>

namespace fourmap::net {

using Bytes = std::vector<std::uint8_t>;
using ByteView = std::span<const std::uint8_t>;

/// Unaligned access in the machine's byte order. The caller has checked the bounds.
template <class T>
[[nodiscard]] inline T load_raw(const std::uint8_t* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

template <class T>
inline void store_raw(std::uint8_t* at, const T& value) {
  std::memcpy(at, &value, sizeof value);
}

/// Converts between the machine's byte order and the network's, either way.
template <std::unsigned_integral T>
[[nodiscard]] constexpr T big_endian(T value) {
  return std::endian::native == std::endian::big ? value : std::byteswap(value);
}

template <std::unsigned_integral T>
[[nodiscard]] inline T load(const std::uint8_t* at) {
  return big_endian(load_raw<T>(at));
}

template <std::unsigned_integral T>
inline void store(std::uint8_t* at, std::type_identity_t<T> value) {
  store_raw(at, big_endian(value));
}

/// Reads past the end give zeros and empty views, and leave `ok()` false for good, so that a
/// parser can read a whole record and check once.
class ByteReader {
 public:
  explicit ByteReader(ByteView bytes) : rest_(bytes) {}

  std::uint8_t u8() { return read<std::uint8_t>(); }
  std::uint16_t u16() { return read<std::uint16_t>(); }
  std::uint32_t u32() { return read<std::uint32_t>(); }
  std::uint64_t u64() { return read<std::uint64_t>(); }

  ByteView take(std::size_t size) {
    if (size > rest_.size()) {
      ok_ = false;
      rest_ = {};
      return {};
    }
    const ByteView taken = rest_.first(size);
    rest_ = rest_.subspan(size);
    return taken;
  }

  [[nodiscard]] bool ok() const { return ok_; }
  [[nodiscard]] bool empty() const { return rest_.empty(); }
  [[nodiscard]] std::size_t remaining() const { return rest_.size(); }
  [[nodiscard]] ByteView rest() const { return rest_; }

 private:
  template <class T>
  T read() {
    const ByteView field = take(sizeof(T));
    return field.empty() ? T{0} : load<T>(field.data());
  }

  ByteView rest_;
  bool ok_ = true;
};

/// Appends to a buffer that the caller owns.
class ByteWriter {
 public:
  explicit ByteWriter(Bytes& out) : out_(out) {}

  ByteWriter& u8(std::uint8_t value) { return write(value); }
  ByteWriter& u16(std::uint16_t value) { return write(value); }
  ByteWriter& u32(std::uint32_t value) { return write(value); }
  ByteWriter& u64(std::uint64_t value) { return write(value); }

  ByteWriter& bytes(ByteView value) {
    if (!value.empty()) std::memcpy(grow(value.size()), value.data(), value.size());
    return *this;
  }

  /// Fills in a field, such as a length, that was written earlier at `offset`.
  template <std::unsigned_integral T>
  void patch(std::size_t offset, std::type_identity_t<T> value) {
    store<T>(&out_.at(offset + sizeof(T) - 1) - (sizeof(T) - 1), value);
  }

  [[nodiscard]] std::size_t size() const { return out_.size(); }

 private:
  std::uint8_t* grow(std::size_t size) {
    out_.resize(out_.size() + size);
    return out_.data() + out_.size() - size;
  }

  template <class T>
  ByteWriter& write(T value) {
    store<T>(grow(sizeof value), value);
    return *this;
  }

  Bytes& out_;
};

}  // namespace fourmap::net
