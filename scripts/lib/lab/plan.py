"""Who is in the lab, and how they are wired."""

from dataclasses import dataclass

PICTURE = r"""
AS 64496      AS 64501     AS 64502      AS 64503      AS 64497
   n1 ------ pe1 --- p1 ----- p2 ----- p3 --- pe2 ------ n2
                             /  \       '--- pe3 -------'
                          rpki   rogue (AS 64511)
"""

AS_NUMBERS = {
    "n1": 64496,
    "pe1": 64501,
    "p1": 64501,
    "p2": 64502,
    "p3": 64503,
    "pe2": 64503,
    "pe3": 64503,
    "n2": 64497,
    "rogue": 64511,
    "rpki": 64502,
}
NODES = tuple(AS_NUMBERS)
P_ROUTERS = ("p1", "p2", "p3")


@dataclass(frozen=True)
class Customer:
    block: str
    host: str


@dataclass(frozen=True)
class Pe:
    mapping_prefix: str
    address: str  # Of its virtual interface, where its 4map6 sessions end.
    ipv4: str
    peers: tuple[str, ...]


@dataclass(frozen=True)
class End:
    """One end of a link. Its interface is named after the node at the other end."""

    node: str
    peer: str
    address: str
    peer_address: str

    @property
    def in_core(self) -> bool:
        return ":" in self.address


CUSTOMERS = {
    "n1": Customer("192.0.2.0/24", "192.0.2.10"),
    "n2": Customer("198.51.100.0/24", "198.51.100.10"),
}
PES = {
    "pe1": Pe("2001:db8:100::/40", "2001:db8::1", "192.0.2.1", ("pe2", "pe3", "rogue")),
    "pe2": Pe("2001:db8:200::/40", "2001:db8::2", "198.51.100.2", ("pe1",)),
    "pe3": Pe("2001:db8:300::/40", "2001:db8::3", "198.51.100.3", ("pe1",)),
    "rogue": Pe("2001:db8:600::/40", "2001:db8::6", "203.0.113.6", ("pe1",)),
}

# The first node has the address that ends in 1, and the second the one that ends in 2.
LINKS = (
    ("pe1", "n1", "10.0.1."),
    ("pe2", "n2", "10.0.2."),
    ("pe3", "n2", "10.0.3."),
    ("p1", "pe1", "2001:db8:1::"),
    ("p3", "pe2", "2001:db8:2::"),
    ("p3", "pe3", "2001:db8:3::"),
    ("p2", "rogue", "2001:db8:6::"),
    ("p2", "p1", "2001:db8:21::"),
    ("p2", "p3", "2001:db8:23::"),
    ("p2", "rpki", "2001:db8:53::"),
)
CORE_MTU = 1600

VALIDATOR = "2001:db8:53::2"
MOA_PORT = 8324
ROA_PORT = 8323


def ends_of(node: str) -> list[End]:
    ends = [End(one, other, f"{stem}1", f"{stem}2") for one, other, stem in LINKS]
    ends += [End(other, one, f"{stem}2", f"{stem}1") for one, other, stem in LINKS]
    return [end for end in ends if end.node == node]


def router_id(node: str) -> str:
    return f"10.255.0.{NODES.index(node) + 1}"
