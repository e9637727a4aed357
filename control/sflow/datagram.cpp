#include "control/sflow/datagram.hpp"

namespace fourmap::control::sflow {
namespace {

using dataplane::Direction;

// The formats of enterprise 0. Samples, flow records and counter records each have their own.
constexpr std::uint32_t flow_sample_format = 1, counter_sample_format = 2;
constexpr std::uint32_t header_format = 1, switch_format = 1001;
constexpr std::uint32_t interface_format = 1, name_format = 1005;

constexpr std::uint32_t sflow_version = 5;
constexpr std::size_t longest_head = 40;
constexpr std::uint32_t header_is_ipv4 = 11;
constexpr std::uint32_t internal_interface = 0x3fffffff;
constexpr std::uint32_t unavailable = 0xffffffff;
constexpr std::uint32_t type_ethernet = 6, type_vlan = 135;  // IANAifType
constexpr std::uint32_t full_duplex = 1;
constexpr std::uint32_t enabled_status = 1, up_status = 3;

void write_opaque(net::ByteWriter& out, net::ByteView value) {
  out.u32(value.size()).bytes(value);
  while (out.size() % 4 != 0) out.u8(0);
}

/// A format and a length, and then what `body` writes.
template <class Body>
void write_record(net::ByteWriter& out, std::uint32_t format, Body body) {
  const std::size_t start = out.u32(format).u32(0).size();
  body();
  out.patch<std::uint32_t>(start - 4, out.size() - start);
}

std::uint32_t discards(const dataplane::CircuitCount& count) {
  return count.forged + count.denied + count.policed;
}

}  // namespace

std::uint32_t source_of(const dataplane::Sample& sample) {
  const auto& key = sample.circuits[std::size_t(Direction::in)];
  return key ? if_index(*key) : 0;
}

net::Bytes flow_sample(const dataplane::Sample& sample, const SourceState& source) {
  net::Bytes bytes;
  bytes.reserve(256);
  net::ByteWriter out(bytes);
  write_record(out, flow_sample_format, [&] {
    out.u32(source.flow_samples).u32(source_of(sample));
    out.u32(sample.rate).u32(source.pool).u32(source.drops);
    for (const auto& key : sample.circuits) out.u32(key ? if_index(*key) : internal_interface);
    out.u32(2);
    write_record(out, switch_format, [&] {
      for (const auto& key : sample.circuits) out.u32(key.value_or(0) & 0xfff).u32(0);
    });
    write_record(out, header_format, [&] {
      out.u32(header_is_ipv4).u32(sample.length).u32(0);
      write_opaque(out, std::span(sample.header).first(sample.header_length));
    });
  });
  return bytes;
}

net::Bytes counter_sample(const Interface& interface, const SourceState& source) {
  const dataplane::Circuit& circuit = interface.circuit;
  const std::uint32_t index = if_index(dataplane::circuit_key(circuit.port, circuit.vlan));
  net::Bytes bytes;
  net::ByteWriter out(bytes);
  // Only unicast is forwarded, and errors belong to the port.
  const auto write_direction = [&](const dataplane::CircuitCount& count) {
    out.u64(count.passed.bytes).u32(count.passed.packets).u32(0).u32(0);
    out.u32(discards(count)).u32(unavailable);
  };
  write_record(out, counter_sample_format, [&] {
    out.u32(source.counter_samples).u32(index).u32(2);
    write_record(out, interface_format, [&] {
      out.u32(index).u32(circuit.vlan != 0 ? type_vlan : type_ethernet);
      out.u64(interface.bits_per_second).u32(full_duplex);
      out.u32(interface.up ? up_status : enabled_status);
      write_direction(interface.in);
      out.u32(unavailable);  // Unknown protocols.
      write_direction(interface.out);
      out.u32(0);  // Not promiscuous.
    });
    write_record(out, name_format,
                 [&] { write_opaque(out, net::Bytes(circuit.name.begin(), circuit.name.end())); });
  });
  return bytes;
}

bool Datagram::has_room_for(net::ByteView sample) const {
  return longest_head + samples_.size() + sample.size() <= max_size;
}

void Datagram::add(net::ByteView sample) {
  net::ByteWriter(samples_).bytes(sample);
  ++count_;
}

net::Bytes Datagram::take(const net::IpAddress& agent, std::uint32_t uptime_ms) {
  net::Bytes bytes;
  net::ByteWriter out(bytes);
  out.u32(sflow_version);
  agent.ipv4() != nullptr ? out.u32(1).u32(agent.ipv4()->value)
                          : out.u32(2).bytes(agent.ipv6()->bytes);
  out.u32(0);  // The only sub-agent.
  out.u32(++sequence_).u32(uptime_ms).u32(std::exchange(count_, 0)).bytes(samples_);
  samples_.clear();
  return bytes;
}

}  // namespace fourmap::control::sflow
