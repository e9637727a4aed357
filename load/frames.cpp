#include "load/frames.hpp"

#include <algorithm>

#include "load/fields.hpp"

namespace fourmap::load {
namespace {

constexpr std::uint16_t signature = 0x346d;

/// Builds a frame field by field, with the bits of each that may not change.
struct Fields {
  void number(unsigned size, std::uint64_t value, std::uint64_t fixed_bits = ~std::uint64_t{0}) {
    for (unsigned shift = 8 * size; shift > 0; shift -= 8) {
      bytes.push_back(value >> (shift - 8));
      fixed.push_back(fixed_bits >> (shift - 8));
    }
  }
  void octets(net::ByteView value) {
    for (const std::uint8_t octet : value) number(1, octet);
  }
  void varying(std::size_t size) {
    while (size-- > 0) number(1, 0, 0);
  }
  void addresses(net::ByteView local, bool to_far_host) {
    if (to_far_host) octets(local);
    varying(local.size());
    if (!to_far_host) octets(local);
  }

  net::Bytes bytes;
  net::Bytes fixed;
};

}  // namespace

Frames::Frames(const Form& form, const FrameSizes& sizes, const Host& local,
               std::span<const Host> far)
    : shape_(form.shape),
      far_ipv4_at_(ipv4_at(shape_) + (form.to_far_host ? 16 : 12)),
      far_ipv6_at_(ip_at + (form.to_far_host ? 24 : 8)),
      far_(far) {
  for (const unsigned size : sizes.sequence) patterns_.push_back(make_pattern(form, size, local));
}

Frames::Pattern Frames::make_pattern(const Form& form, unsigned size, const Host& local) {
  const Shape shape = form.shape;
  const unsigned ipv4_length = size - FrameSizes::framing;
  const unsigned udp_length = ipv4_length - 20;
  const unsigned ttl = initial_ttl - form.hops;
  Fields frame;
  frame.octets(form.destination.bytes);
  frame.octets(form.source.bytes);
  frame.number(2, shape == Shape::ipv4 ? ether_type::ipv4 : ether_type::ipv6);
  if (shape != Shape::ipv4) {
    const bool tunnel = shape == Shape::tunnel;
    frame.number(4, 0x6000'0000, form.hops > 0 ? 0xfff0'0000 : 0xffff'ffff);
    frame.number(2, tunnel ? ipv4_length : udp_length);
    frame.number(1, tunnel ? ip_protocol::ipv4 : ip_protocol::udp);
    frame.number(1, ttl, tunnel && form.hops > 0 ? 0 : 0xff);
    frame.addresses(local.ipv6.bytes, form.to_far_host);
  }
  if (shape != Shape::ipv6) {
    frame.number(2, 0x4500);
    frame.number(2, ipv4_length);
    // With DF, a PE sends one frame for one. RFC 6145 and RFC 7915 differ on a translator's own DF.
    frame.number(4, dont_fragment, form.translated ? 0xbfff : 0xffff'ffff);
    frame.number(1, ttl);
    frame.number(1, ip_protocol::udp);
    frame.varying(2);
    frame.addresses(local.ipv4, form.to_far_host);
  }
  frame.number(4, test_ports);
  frame.number(2, udp_length);
  frame.varying(2 + sizeof(Mark));
  frame.number(2, signature);
  for (std::uint8_t fill = 0; frame.bytes.size() < size + growth(shape) - frame_check_size;) {
    frame.number(1, fill++);
  }

  const net::ByteView bytes = frame.bytes;
  const net::Sum ipv4_sum = net::fold(net::sum(bytes.subspan(ipv4_at(shape), 20)));
  const net::Sum udp_sum = net::fold(net::sum(bytes.last(udp_length))) + net::word(udp_length) +
                           net::word(ip_protocol::udp) +
                           (shape == Shape::ipv6 ? local.ipv6_sum : net::sum(local.ipv4));
  return {std::move(frame.bytes), std::move(frame.fixed), ipv4_sum, udp_sum};
}

std::optional<Mark> Frames::find_mark(net::ByteView frame) {
  for (const Shape shape : {Shape::ipv4, Shape::ipv6, Shape::tunnel}) {
    if (frame.size() >= head_size(shape) &&
        net::load<std::uint16_t>(&frame[head_size(shape) - 2]) == signature &&
        net::load<std::uint32_t>(&frame[mark_at(shape) - 8]) == test_ports) {
      return net::load_raw<Mark>(&frame[mark_at(shape)]);
    }
  }
  return std::nullopt;
}

std::string Frames::fault_of(net::ByteView frame, const Mark& mark) const {
  const Pattern& pattern = pattern_of(mark);
  if (frame.size() != pattern.bytes.size())
    return describe_size(frame.size(), pattern.bytes.size());
  net::Bytes wanted(pattern.bytes.size());
  write(wanted.data(), mark);
  net::Bytes fixed = pattern.fixed;
  with_shape([&]<Shape shape> {
    vary<shape>(pattern, mark,
                [&](unsigned at, auto value) { std::memset(&fixed[at], 0xff, sizeof value); });
  });

  std::size_t at = 0;
  while (at < frame.size() && ((frame[at] ^ wanted[at]) & fixed[at]) == 0) ++at;
  if (at == frame.size()) return "its IPv4 checksum is wrong";
  return describe_difference({shape_}, frame, wanted, at);
}

Frames Scene::sent(Direction direction, const FrameSizes& sizes) const {
  const LinkAddresses& in = towards_core(direction) ? customer : core;
  return {{sent_shape(direction), towards_core(direction), in.own, in.pe}, sizes, local, far};
}

Frames Scene::returned(Direction direction, const FrameSizes& sizes) const {
  if (forwarder == Forwarder::wire) return sent(direction, sizes);
  const bool outward = towards_core(direction);
  // A MAC swap gives back the addresses of the link by which the frame came.
  const LinkAddresses& link = outward == (forwarder == Forwarder::pe) ? core : customer;
  Frames::Form form{returned_shape(direction, forwarder), outward, link.pe, link.own};
  if (forwarder == Forwarder::pe) {
    form.hops = hops;
    form.translated = direction == Direction::translate_6to4;
  }
  return {form, sizes, local, far};
}

}  // namespace fourmap::load
