"""The routes of the benchmark, and the same routes as two streams of UPDATEs."""

import gzip
import itertools
import random
import socket
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

SENDER_AS = 64501
ROUTES_PER_PATH = 10
MAPPING_PREFIXES = 16

Block = tuple[int, int]  # Address and length.


def block_text(block: Block) -> str:
    return f"{socket.inet_ntoa(block[0].to_bytes(4))}/{block[1]}"


def mapping_prefix(number: int) -> bytes:
    """The five octets of 2001:db8:1000::/40 and those after it."""
    return bytes([0x20, 0x01, 0x0D, 0xB8, 0x10 + number])


def real_blocks(path: Path) -> Iterator[Block]:
    with gzip.open(path, "rt") as lines:
        for line in lines:
            address, _, length = line.strip().partition("/")
            yield int.from_bytes(socket.inet_aton(address)), int(length)


def made_up_blocks(chance: random.Random) -> Iterator[Block]:
    while True:
        yield chance.randrange(0x0B0000, 0x640000) << 8, 24


@dataclass(frozen=True)
class Group:
    """Neighbouring blocks with one AS path, as one network would announce them."""

    blocks: list[Block]
    path: tuple[int, ...]
    egress: int


def make_groups(count: int, real_table: Path | None) -> list[Group]:
    """In random order. Made-up /24s fill what a real table lacks."""
    chance = random.Random(6)
    blocks: set[Block] = set()
    source = itertools.chain(real_blocks(real_table) if real_table else (), made_up_blocks(chance))
    while len(blocks) < count:
        blocks.add(next(source))
    ordered = sorted(blocks)
    groups = [
        Group(
            ordered[start : start + ROUTES_PER_PATH],
            (chance.randrange(1, 200), chance.randrange(200, 20_000), 100_000 + start),
            chance.randrange(MAPPING_PREFIXES),
        )
        for start in range(0, count, ROUTES_PER_PATH)
    ]
    chance.shuffle(groups)
    return groups


def framed(kind: int, body: bytes) -> bytes:
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def greeting() -> bytes:
    """An OPEN for IPv4 and 4map6, with four-octet AS numbers and no hold time, and a KEEPALIVE."""
    offers = bytes.fromhex("14 0212 010400010001 0104000200f1 4104") + SENDER_AS.to_bytes(4)
    return framed(1, struct.pack("!BHHI", 4, SENDER_AS, 0, 9) + offers) + framed(4, b"")


def sized(head: str, value: bytes) -> bytes:
    return bytes.fromhex(head) + bytes([len(value)]) + value


def origin_and_path(numbers: tuple[int, ...]) -> bytes:
    return sized("40010100 4002", struct.pack(f"!BB{len(numbers)}I", 2, len(numbers), *numbers))


def encoded(block: Block) -> bytes:
    return bytes([block[1]]) + block[0].to_bytes(4)[: (block[1] + 7) // 8]


def as_routes(group: Group) -> bytes:
    attributes = origin_and_path((SENDER_AS, *group.path)) + sized("4003", bytes([192, 0, 2, 9]))
    nlri = b"".join(map(encoded, group.blocks))
    return framed(2, len(attributes).to_bytes(4) + attributes + nlri)


def as_rules(group: Group) -> bytes:
    rules = (b"\x28" + mapping_prefix(group.egress) + encoded(block) for block in group.blocks)
    next_hop = sized("0002f1", socket.inet_pton(socket.AF_INET6, "2001:db8::9")) + b"\0"
    attributes = (
        sized("800e", next_hop + b"".join(bytes([8 * len(rule)]) + rule for rule in rules))
        + origin_and_path((SENDER_AS,))
        + sized("c017", bytes.fromhex("fde8 0002 00 00"))
        + sized("c080", group.path[-1].to_bytes(4) + origin_and_path(group.path))
    )
    return framed(2, len(attributes).to_bytes(4) + attributes)
