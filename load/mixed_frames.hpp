// The bytes of a mix's frames, as they are sent and as they must come back. `Frames` patches a
// pattern, which is faster, but knows only UDP of one local host. This writes each header whole.
// To check a frame, it writes the same again with what the PE was free to choose, and compares.
//
// The smallest frame has 26 bytes behind its IP header, and a SYN's header takes 24 of them. So
// TCP carries the mark in fields that a router has no business with:
//
//   Byte   0      4         8      12     14      16        20          24
//   TCP    ports  tag............  flags  time    checksum  MSS or data time
//   UDP    ports  checksum  tag.................  time      data        time
//   Echo   type   id, seq   tag.................  time      data        time
#pragma once

#include "load/fields.hpp"
#include "load/frames.hpp"
#include "load/mix.hpp"

namespace fourmap::load {

class MixedFrames {
 public:
  struct Form {
    static Form sent(Direction direction) { return {direction, !towards_core(direction)}; }
    static Form returned(Direction direction, Forwarder forwarder, unsigned hops);

    Direction direction;
    bool on_core = false;
    bool from_pe = false;
    unsigned hops = 0;  ///< Routers passed.
  };

  /// With what the PE chose.
  struct Verified : Mark {
    unsigned neighbour = 0;
    bool tunnel = false;
    bool clamped = false;
  };

  /// A frame holds 32 bits of its time, without so many of the lowest.
  static constexpr unsigned dropped_time_bits = 6;
  /// The least that a clamp may leave (RFC 9293 section 3.7.1).
  static constexpr std::uint16_t least_mss = 536;

  /// `neighbours` are those of the form's link. The lists of `mix` must outlive this.
  MixedFrames(const Form& form, const Mix& mix, std::span<const Neighbour> neighbours);

  /// Returns the length. `frame` has room for the longest.
  std::size_t write(std::uint8_t* frame, const Mark& mark) const;
  /// The lists are read in order, which the processor foresees.
  void prefetch(const Mark& /*mark*/) const {}
  /// Empty unless every byte is right. `now` supplies the high bits of the time.
  [[nodiscard]] std::optional<Verified> verify(net::ByteView frame, std::uint64_t now) const;

  /// The tag of what may be a test frame, however wrong its headers are.
  static std::optional<Mark> find_mark(net::ByteView frame);
  /// In words, what is wrong with a frame in which `find_mark` found this.
  [[nodiscard]] std::string fault_of(net::ByteView frame, const Mark& mark) const;

  /// About as much as has to be in the cache.
  [[nodiscard]] unsigned head_size() const { return form_.on_core ? 80 : 60; }
  /// Those among which the PE chooses; 0 if it does not.
  [[nodiscard]] unsigned next_hops() const { return pe_chooses() ? link_headers_.size() : 0; }

 private:
  /// The MAC addresses, and the tag if there is one.
  using LinkHeader = std::array<std::uint8_t, 16>;
  struct Packet;
  struct Landmarks;
  /// Room for all of a frame that its mark and the PE's choices decide.
  using Head = std::array<std::uint8_t, 18 + 40 + 20 + 26>;

  [[nodiscard]] bool pe_chooses() const { return form_.on_core && form_.hops > 0; }
  [[nodiscard]] Packet packet_of(std::uint64_t tag, std::uint32_t time) const;
  [[nodiscard]] std::size_t size_of(const Packet& packet) const;
  /// Returns where the transport header begins.
  std::size_t write_ip(std::uint8_t* frame, const Packet& packet) const;
  void write_transport(std::uint8_t* at, const Packet& packet) const;

  static std::optional<Landmarks> landmarks_of(net::ByteView frame);
  void take_choices(net::ByteView frame, const Landmarks& found, Packet& packet) const;
  /// Adds the PE's choices to `packet`, and writes its head. Returns the size of that.
  std::size_t expect(net::ByteView frame, const Landmarks& found, Packet& packet, Head& head) const;

  Form form_;
  Mix mix_;
  std::optional<Shape> core_shape_;
  bool tagged_;
  std::vector<LinkHeader> link_headers_;     ///< By neighbour.
  net::Bytes filling_;                       ///< The data of the longest frame.
  std::vector<std::uint16_t> filling_sums_;  ///< By length.
};

}  // namespace fourmap::load
