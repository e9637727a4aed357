"""The table that the benchmark loads: address blocks in groups, as networks announce them."""

import gzip
import itertools
import random
import socket
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

ROUTES_PER_PATH = 10
MAPPING_PREFIXES = 1000

Block = tuple[int, int]  # Address and length.


def address_of(text: str) -> int:
    return int.from_bytes(socket.inet_aton(text))


def block_text(block: Block) -> str:
    return f"{socket.inet_ntoa(block[0].to_bytes(4))}/{block[1]}"


def mapping_prefix(egress: int) -> bytes:
    """The six octets of 2001:db8:1000::/48 and those after it."""
    return bytes.fromhex("20010db8") + (0x1000 + egress).to_bytes(2)


def real_blocks(path: Path) -> Iterator[Block]:
    with gzip.open(path, "rt") as lines:
        for line in lines:
            address, _, length = line.strip().partition("/")
            yield address_of(address), int(length)


def synthetic_blocks(chance: random.Random) -> Iterator[Block]:
    while True:
        yield chance.randrange(0x0B0000, 0x640000) << 8, 24


def isolated(blocks: Iterable[Block]) -> set[int]:
    """The addresses of the /24s that overlap no other block."""
    found = set()
    covered_until = 0
    for address, length in sorted(blocks):
        if address < covered_until:
            found.discard(address & ~0xFF)
        elif length == 24:
            found.add(address)
        covered_until = max(covered_until, address + (1 << 32 - length))
    return found


@dataclass(frozen=True)
class Group:
    """Neighbouring blocks with one AS path and one egress PE."""

    blocks: list[Block]
    path: tuple[int, ...]
    egress: int


@dataclass
class Table:
    groups: list[Group]  # In the order in which they are sent.

    @classmethod
    def make(cls, count: int, real_table: Path | None) -> "Table":
        """In random order. Synthetic /24s fill what a real table lacks."""
        chance = random.Random(6)
        blocks: set[Block] = set()
        real = real_blocks(real_table) if real_table else ()
        source = itertools.chain(real, synthetic_blocks(chance))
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
        return cls(groups)

    def part(self, share: float) -> "Table":
        return Table(self.groups[: round(len(self.groups) * share)])

    @cached_property
    def size(self) -> int:
        return sum(len(group.blocks) for group in self.groups)

    @cached_property
    def egress_of(self) -> dict[int, int]:
        """By the address of each /24 that a packet can reach by no other rule or route."""
        alone = isolated(block for group in self.groups for block in group.blocks)
        return {a: group.egress for group in self.groups for a, _ in group.blocks if a in alone}

    def sample(self, count: int) -> list[int]:
        """Of those /24s, evenly over the order of sending, with the highest and the last."""
        addresses = list(self.egress_of)
        return [*addresses[:: len(addresses) // count + 1], max(addresses), addresses[-1]]
