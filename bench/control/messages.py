"""BGP messages, encoded before a measurement begins."""

import socket
import struct
from collections.abc import Iterator

from control.table import Block, Group, mapping_prefix

OUR_AS, UPSTREAM_AS, CUSTOMER_AS = 64500, 64501, 64502
OPEN, UPDATE, NOTIFICATION, KEEPALIVE = 1, 2, 3, 4
HEADER = 19
MP_REACH_NLRI, EXTENDED_LENGTH = 14, 0x10
LOCAL_PREF = bytes.fromhex("400504 00000064")
IPV4_NEXT_HOP = "10.0.1.2"


def framed(kind: int, body: bytes = b"") -> bytes:
    return b"\xff" * 16 + struct.pack("!HB", HEADER + len(body), kind) + body


def greeting(asn: int, address: str, hold_time: int = 0, more: bytes = b"") -> bytes:
    """An OPEN for IPv4 and 4map6, with four-octet AS numbers and `more`, and a KEEPALIVE."""
    capabilities = bytes.fromhex("010400010001 0104000200f1 4104") + asn.to_bytes(4) + more
    offers = sized("", sized("02", capabilities))
    fixed = struct.pack("!BHH", 4, asn, hold_time) + b"\x0b" + socket.inet_aton(address)[1:]
    return framed(OPEN, fixed + offers) + framed(KEEPALIVE)


def sized(head: str, value: bytes) -> bytes:
    return bytes.fromhex(head) + bytes([len(value)]) + value


def origin_and_path(numbers: tuple[int, ...]) -> bytes:
    path = struct.pack(f"!BB{len(numbers)}I", 2, len(numbers), *numbers) if numbers else b""
    return sized("40010100 4002", path)


def encoded(block: Block) -> bytes:
    return bytes([block[1]]) + block[0].to_bytes(4)[: (block[1] + 7) // 8]


def as_routes(group: Group, asn: int = OUR_AS) -> bytes:
    """An UPDATE of IPv4 routes from a peer in `asn`."""
    internal = asn == OUR_AS
    attributes = (
        origin_and_path(group.path if internal else (asn, *group.path))
        + sized("4003", socket.inet_aton(IPV4_NEXT_HOP))
        + (LOCAL_PREF if internal else b"")
    )
    nlri = b"".join(map(encoded, group.blocks))
    return framed(UPDATE, len(attributes).to_bytes(4) + attributes + nlri)


def as_rules(group: Group) -> bytes:
    """An UPDATE of mapping rules from a PE in our AS."""
    prefix = b"\x30" + mapping_prefix(group.egress)
    rules = (prefix + encoded(block) for block in group.blocks)
    next_hop = sized("0002f1", socket.inet_pton(socket.AF_INET6, "2001:db8::9")) + b"\0"
    attributes = (
        sized("800e", next_hop + b"".join(bytes([8 * len(rule)]) + rule for rule in rules))
        + origin_and_path(())
        + LOCAL_PREF
        + sized("c017", bytes.fromhex("fde8 0002 00 00"))
        + sized("c080", group.path[-1].to_bytes(4) + origin_and_path(group.path))
    )
    return framed(UPDATE, len(attributes).to_bytes(4) + attributes)


def split(stream: bytes) -> tuple[list[bytes], bytes]:
    """The whole messages at the start of `stream`, and the rest."""
    messages, at = [], 0
    while at + HEADER <= len(stream):
        end = at + int.from_bytes(stream[at + 16 : at + 18])
        if end > len(stream):
            break
        messages.append(stream[at:end])
        at = end
    return messages, stream[at:]


def block_at(data: bytes, at: int) -> tuple[Block, int]:
    end = at + 1 + (data[at] + 7) // 8
    return (int.from_bytes(data[at + 1 : end].ljust(4, b"\0")), data[at]), end


def announced(message: bytes) -> Iterator[Block]:
    """The blocks of a message's mapping rules and IPv4 routes."""
    if message[HEADER - 1] != UPDATE:
        return
    at = HEADER + 4 + int.from_bytes(message[HEADER : HEADER + 2])
    attributes_end = at + int.from_bytes(message[at - 2 : at])
    while at < attributes_end:
        start = at + (4 if message[at] & EXTENDED_LENGTH else 3)
        end = start + int.from_bytes(message[at + 2 : start])
        if message[at + 1] == MP_REACH_NLRI:
            rule = start + 5 + message[start + 3]
            while rule < end:
                block, rule = block_at(message, rule + 2 + message[rule + 1] // 8)
                yield block
        at = end
    while at < len(message):
        block, at = block_at(message, at)
        yield block
