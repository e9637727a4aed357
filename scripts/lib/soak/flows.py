"""The kinds of packet in the soak, each with what must become of it."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Network

from demo.packets import ICMP, TCP, UDP, checksum, packet

from soak.pe import FAR, OWN, THIRD

CUSTOMER, CORE = "customer", "core"
NEAR_HOST = "192.0.2.10"
# To and from a block that is reached by tunnel, and one that is reached by translation.
OUT, OUT_46 = (NEAR_HOST, "198.51.100.10"), (NEAR_HOST, "198.51.100.200")
BACK, BACK_64 = (OUT[1], NEAR_HOST), (OUT_46[1], NEAR_HOST)
REASSEMBLED = "reassembled"  # All fragments but one, which shares the fate of the whole.
IPIP, FRAGMENT, ICMPV6 = 4, 44, 58
# Each packet's data repeats this and its flow's number, so that any fragment or quote has both.
TAG = b"soak"

Ends = tuple[str, str]
Packets = Callable[[bytes], Sequence[bytes]]


@dataclass(frozen=True, eq=False)
class Flow:
    name: str
    inlet: str
    packets: Packets  # Makes one helping, from the data that it must carry.
    fate: str  # The outcome or drop reason.
    outlet: str = ""
    frames: float = 1  # That leave by the outlet, for each packet.


def with_field(ipv4: bytes, at: int, value: bytes) -> bytes:
    header = ipv4[:at] + value + ipv4[at + len(value) : 20]
    return header[:10] + checksum(header[:10] + header[12:]) + header[12:] + ipv4[20:]


def dont_fragment(ipv4: bytes) -> bytes:
    return with_field(ipv4, 6, b"\x40\0")


def ipv4_fragments(ipv4: bytes) -> list[bytes]:
    halves = ((ipv4[:420], 0x2000), (ipv4[:20] + ipv4[420:], 400 // 8))
    return [with_field(half, 2, struct.pack("!3H", len(half), 1, at)) for half, at in halves]


def embedded(mapping_prefix: str, ipv4: bytes) -> bytes:
    """RFC 6052, for a /40."""
    return IPv6Network(mapping_prefix).network_address.packed[:5] + ipv4[:3] + b"\0" + ipv4[3:]


def ipv6(inner: bytes, protocol: int, payload: bytes, prefix: str = FAR) -> bytes:
    ends = ((prefix, inner[12:16]), (OWN, inner[16:20]))
    addresses = b"".join(embedded(*end).ljust(16, b"\0") for end in ends)
    return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + addresses + payload


def tunnelled(ipv4: bytes, prefix: str = FAR) -> bytes:
    return ipv6(ipv4, IPIP, ipv4, prefix)


def tunnel_fragments(ipv4: bytes) -> list[bytes]:
    halves = ((ipv4[:400], 1), (ipv4[400:], 400))
    return [
        ipv6(ipv4, FRAGMENT, struct.pack("!BxHI", IPIP, at, len(ipv4)) + half)
        for half, at in halves
    ]


def translated(ipv4: bytes) -> bytes:
    protocol, at = {TCP: (TCP, 16), UDP: (UDP, 6), ICMP: (ICMPV6, 2)}[ipv4[9]]
    body = b"\x80" + ipv4[21:] if protocol == ICMPV6 else ipv4[20:]
    before, after = body[:at], body[at + 2 :]
    pseudo_header = ipv6(ipv4, 0, b"")[8:] + struct.pack("!HH", len(body), protocol)
    return ipv6(ipv4, protocol, before + checksum(pseudo_header + before + after) + after)


def unreachable(about: bytes) -> bytes:
    body = b"\x03\x03" + checksum(b"\x03\x03" + about) + bytes(4) + about
    source, destination = (str(IPv4Address(about[at : at + 4])) for at in (16, 12))
    return packet(source, destination, ICMP, body[8:])[:20] + body


def mixed(ends: Ends, change: Callable[[bytes], bytes] = bytes) -> Packets:
    shapes = [(UDP, 18), (TCP, 16), (UDP, 100), (ICMP, 56), (TCP, 536), (UDP, 1200), (TCP, 1460)]
    return lambda data: [
        change(dont_fragment(packet(*ends, protocol, data[:size]))) for protocol, size in shapes
    ]


def one(ends: Ends, size: int, change: Callable[[bytes], bytes] = bytes) -> Packets:
    return lambda data: [change(packet(*ends, UDP, data[:size]))]


def in_pieces(ends: Ends, size: int, split: Packets) -> Packets:
    return lambda data: split(packet(*ends, UDP, data[:size]))


def from_customer() -> list[Flow]:
    def flow(name: str, packets: Packets, fate: str, outlet: str = "", frames: int = 1) -> Flow:
        return Flow(name, CUSTOMER, packets, fate, outlet, frames)

    return [
        flow("encapsulate", mixed(OUT), "encapsulated", CORE),
        flow("translate to IPv6", mixed(OUT_46), "translated-4to6", CORE),
        flow("hairpin", mixed((NEAR_HOST, "192.0.2.20")), "hairpinned", CUSTOMER),
        flow("fragments", in_pieces(OUT_46, 800, ipv4_fragments), "translated-4to6", CORE),
        flow("split for a tunnel", one(OUT, 1400), "encapsulated", CORE, 2),
        flow("split as IPv6", one(OUT_46, 1400), "translated-4to6", CORE, 2),
        flow("ICMP error", one(BACK_64, 64, unreachable), "translated-4to6", CORE),
        flow("last hop", one(OUT, 64, lambda p: with_field(p, 8, b"\1")), "ttl-exceeded", CUSTOMER),
        flow("damaged", one(OUT, 64, lambda p: p[:8] + b"\x3f" + p[9:]), "bad-checksum"),
        flow("cut short", one(OUT, 200, lambda p: p[:100]), "truncated"),
        flow("forged source", mixed(("100.64.0.1", OUT[1])), "source-not-local"),
        flow("no MOA", mixed((NEAR_HOST, "203.0.113.200")), "no-rule"),
        flow("IPv6 from a customer", one(BACK, 64, tunnelled), "wrong-port"),
    ]


def from_core() -> list[Flow]:
    def flow(name: str, packets: Packets, fate: str, outlet: str = "", frames: float = 1) -> Flow:
        return Flow(name, CORE, packets, fate, outlet, frames)

    other = packet("198.51.100.11", NEAR_HOST, UDP, b"")
    return [
        flow("decapsulate", mixed(BACK, tunnelled), "decapsulated", CUSTOMER),
        flow("translate to IPv4", mixed(BACK_64, translated), "translated-6to4", CUSTOMER),
        flow("reassemble", in_pieces(BACK, 1000, tunnel_fragments), REASSEMBLED, CUSTOMER, 1 / 2),
        flow(
            "half a packet", one(BACK, 600, lambda p: tunnel_fragments(p)[0]), "reassembly-failed"
        ),
        flow("other prefix", mixed(BACK, lambda p: tunnelled(p, THIRD)), "source-not-authorised"),
        flow("forged inside", one(BACK, 64, lambda p: ipv6(other, IPIP, p)), "inner-mismatch"),
    ]
