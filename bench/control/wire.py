"""The PE's links, and probe packets across them."""

import contextlib
import itertools
import socket
import struct
import subprocess
import time
from collections.abc import Callable, Sequence

from control.messages import IPV4_NEXT_HOP
from control.table import Table, address_of, mapping_prefix
from control.threads import wait_for

PE_MAC, NEIGHBOUR_MAC, OTHER_MAC = "02:00:00:00:00:01", "02:00:00:00:00:99", "02:00:00:00:00:98"
GATEWAY, OTHER_GATEWAY = "fd00::2", "fd00::3"
SPARE_ADDRESS = "10.0.9.1/24"
NEAR, FAR = address_of("192.0.2.10"), address_of("198.51.100.7")
NEAR_PREFIX, FAR_PREFIX = bytes.fromhex("20010db801"), bytes.fromhex("20010db802")
SO_RCVBUFFORCE = 33
IPV4, IPV6 = 0x0800, 0x86DD
BURST = 32


def ip(*lines: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def make_links() -> None:
    """`customer` and `core` are the PE's ports. It has no use for `spare`."""
    ip("link set lo up")
    for name in ("customer", "core", "spare"):
        ip(
            f"link add {name} address {PE_MAC} type veth peer name {name}-far",
            *(f"link set dev {end} addrgenmode none up" for end in (name, f"{name}-far")),
        )
    ip(
        "address add 10.0.1.1/24 dev customer",
        "address add fd00::1/64 dev core nodad",
        f"address add {SPARE_ADDRESS} dev spare",
        f"route add 192.0.2.0/24 via {IPV4_NEXT_HOP}",
        f"route add 2001:db8::/32 via {GATEWAY}",
    )


def add_neighbours() -> None:
    """Linux forgets them whenever DPDK opens a link as a device."""
    ip(
        f"neighbour replace {IPV4_NEXT_HOP} dev customer lladdr {NEIGHBOUR_MAC}",
        f"neighbour replace {GATEWAY} dev core lladdr {NEIGHBOUR_MAC}",
        f"neighbour replace {OTHER_GATEWAY} dev core lladdr {OTHER_MAC}",
    )


def mac_bytes(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


ETHERNET = mac_bytes(PE_MAC + NEIGHBOUR_MAC)


def udp(source: int, destination: int, payload: bytes) -> bytes:
    length = 28 + len(payload)
    checksum = -(0x4500 + length + 0x4011 + source + destination) % 0xFFFF
    header = struct.pack("!6H2I", 0x4500, length, 0, 0, 0x4011, checksum, source, destination)
    return header + struct.pack("!4H", 9, 9, length - 20, 0) + payload


def from_customer(destination: int, payload: bytes) -> bytes:
    return ETHERNET + IPV4.to_bytes(2) + udp(NEAR, destination, payload)


def embedded(prefix: bytes, address: int) -> bytes:
    """In a prefix of up to 64 bits (RFC 6052 section 2.2)."""
    joined = prefix + address.to_bytes(4)
    return (joined[:8] + bytes(1) + joined[8:]).ljust(16, b"\0")


def from_core(
    destination: int, payload: bytes, source: int = FAR, prefix: bytes = FAR_PREFIX
) -> bytes:
    inner = udp(source, destination, payload)
    outer = struct.pack("!HIHBB", IPV6, 6 << 28, len(inner), socket.IPPROTO_IPIP, 64)
    return ETHERNET + outer + embedded(prefix, source) + embedded(NEAR_PREFIX, destination) + inner


class Wire(contextlib.ExitStack):
    """Probes in one direction, for one thread. Each burst ends with a marker for a block that is
    always forwarded, so a probe that has not come out before the marker was dropped."""

    rounds = itertools.count()

    def __init__(self, towards_core: bool = True) -> None:
        super().__init__()
        inlet, outlet = ("customer", "core") if towards_core else ("core", "customer")
        self.frame: Callable[[int, bytes], bytes] = from_core
        if towards_core:
            self.frame = from_customer
        self.marker = FAR if towards_core else NEAR
        self.payload_at = 14 + (40 if towards_core else 0) + 28
        self.markers_sent = self.markers_lost = 0
        self.inlet = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.inlet.bind((f"{inlet}-far", 0))
        self.outlet = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.outlet.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 26)
        self.outlet.bind((f"{outlet}-far", IPV6 if towards_core else IPV4))

    def probe(self, blocks: Sequence[int], timeout: float = 2) -> dict[int, bytes] | None:
        """The frame that came out for each block's first host. None if the marker did not."""
        tag = next(self.rounds).to_bytes(4)
        for block in blocks:
            self.inlet.send(self.frame(block + 1, tag + block.to_bytes(4)))
        self.inlet.send(self.frame(self.marker, tag + bytes(4)))
        self.markers_sent += 1
        arrived: dict[int, bytes] = {}
        deadline = time.monotonic() + timeout
        with contextlib.suppress(TimeoutError):
            while (left := deadline - time.monotonic()) > 0:
                self.outlet.settimeout(left)
                frame = self.outlet.recv(128)
                if frame.startswith(tag, self.payload_at):
                    block = int.from_bytes(frame[self.payload_at + 4 : self.payload_at + 8])
                    if block == 0:
                        return arrived
                    arrived[block] = frame
        self.markers_lost += 1
        return None

    def is_up(self) -> bool:
        return self.probe((), timeout=0.01) is not None

    def wait_until_forwarded(
        self, blocks: Sequence[int], is_right: Callable[[int, bytes], bool] = lambda *_: True
    ) -> None:
        """Costs one burst in 5 ms while it waits, however many blocks there are."""
        waiting = list(blocks)

        def all_passed() -> bool:
            while burst := waiting[:BURST]:
                arrived = self.probe(burst) or {}
                failed = [b for b in burst if b not in arrived or not is_right(b, arrived[b])]
                waiting[:BURST] = failed
                if failed:
                    return False
            return True

        wait_for(all_passed, "packets to be forwarded", period=0.005)

    def wait_until_mapped(self, table: Table, blocks: Sequence[int]) -> None:
        """Until each block leads to its own egress."""
        self.wait_until_forwarded(
            blocks, lambda block, frame: frame[38:44] == mapping_prefix(table.egress_of[block])
        )
