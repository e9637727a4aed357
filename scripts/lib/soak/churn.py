"""What changes the rules meanwhile: a BGP peer, a CA and reloads."""

import contextlib
import random
import socket
import struct
import subprocess
import time
from collections import deque
from collections.abc import Callable, Iterator
from ipaddress import IPv4Network, IPv6Network

from lab.namespaces import TIMEOUT, LabError

from soak.flows import CORE, CUSTOMER, NEAR_HOST, Flow, mixed
from soak.pe import BGP_AS, BY_BGP, BY_MOA, BY_RELOAD, FAR, OWN, THIRD, Pe

EITHER = "encapsulated or no-rule"
FAMILY = bytes.fromhex("0002f1")
RULES_IN_AN_UPDATE, UPDATES_HELD = 20, 100


class Gate:
    """A block whose rule comes and goes. Between changes, its packets have one right fate."""

    def __init__(self, pe: Pe, block: str, change: Callable[[bool], Iterator[None]]) -> None:
        self.pe, self.change = pe, change
        self.host = str(IPv4Network(block)[1])
        packets = mixed((NEAR_HOST, self.host))
        self.open = Flow(f"{block} with a rule", CUSTOMER, packets, "encapsulated", CORE)
        self.shut = Flow(f"{block} without", CUSTOMER, packets, "no-rule")
        self.changing = Flow(f"{block} as it changes", CUSTOMER, packets, EITHER, CORE)
        self.changes = 0

    def forwards(self) -> bool:
        answer = self.pe.ask("explain", source=NEAR_HOST, destination=self.host)
        return bool(answer["fate"] == "forwarded")

    def flows(self, rounds_between: int) -> Iterator[Flow]:
        """One for each round."""
        while True:
            wanted = self.changes % 2 == 0
            yield from [self.shut if wanted else self.open] * rounds_between
            for _ in self.change(wanted):
                yield self.changing
            deadline = time.monotonic() + TIMEOUT
            while self.forwards() != wanted:
                if time.monotonic() > deadline:
                    raise LabError(f"a change of the rule for {self.host} did not take effect")
                yield from [self.changing] * 3
            self.changes += 1


def message(kind: int, body: bytes = b"") -> bytes:
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def attribute(flags: int, code: int, value: bytes) -> bytes:
    return struct.pack("!BBH", flags | 0x10, code, len(value)) + value


def nlri(mapping_prefix: str, address: int, length: int) -> bytes:
    block = (address >> (32 - length) << (32 - length)).to_bytes(4)[: (length + 7) // 8]
    rule = (
        b"\x28" + IPv6Network(mapping_prefix).network_address.packed[:5] + bytes([length]) + block
    )
    return bytes([8 * len(rule)]) + rule


class Peer(contextlib.ExitStack):
    """Never repeats itself, so that whatever the PE forgets to free adds up."""

    def __init__(self) -> None:
        super().__init__()
        self.random = random.Random(46)
        self.held: deque[bytes] = deque()
        self.rules_sent = self.sessions = 0
        self.connect()

    def connect(self) -> None:
        self.socket = self.enter_context(socket.create_connection(("::1", 179), TIMEOUT))
        offers = bytes.fromhex("0e 020c 0104000200f1 4104") + BGP_AS.to_bytes(4)
        self.socket.sendall(message(1, struct.pack("!BHHI", 4, BGP_AS, 0, 9) + offers) + message(4))
        self.sessions += 1

    def start_again(self) -> None:
        self.socket.shutdown(socket.SHUT_WR)
        while self.socket.recv(4096):
            pass
        self.close()
        self.held.clear()
        self.connect()

    def update(self, attributes: bytes) -> None:
        self.socket.sendall(message(2, len(attributes).to_bytes(4) + attributes))

    def announce(self, rules: bytes) -> None:
        path = struct.pack("!BBII", 2, 2, BGP_AS, self.random.randrange(100_000, 2**31))
        next_hop = b"\x10" + socket.inet_pton(socket.AF_INET6, "2001:db8::9") + b"\0"
        self.update(
            attribute(0x80, 14, FAMILY + next_hop + rules)
            + attribute(0x40, 1, b"\0")
            + attribute(0x40, 2, path)
            + attribute(0xC0, 23, struct.pack("!HHBB", 65000, 2, 0, 0))
        )

    def withdraw(self, rules: bytes) -> None:
        self.update(attribute(0x80, 15, FAMILY + rules))

    def make_noise(self) -> None:
        """Rules inside 10.0.0.0/8, of which a third are invalid."""
        pick = self.random
        rules = b"".join(
            nlri(
                pick.choice((FAR, THIRD, OWN)),
                10 << 24 | pick.getrandbits(24),
                pick.randint(16, 32),
            )
            for _ in range(RULES_IN_AN_UPDATE)
        )
        self.announce(rules)
        self.rules_sent += RULES_IN_AN_UPDATE
        self.held.append(rules)
        if len(self.held) > UPDATES_HELD:
            self.withdraw(self.held.popleft())


def gates(pe: Pe, peer: Peer) -> dict[str, Gate]:
    def by_bgp(wanted: bool) -> Iterator[None]:
        block = IPv4Network(BY_BGP)
        rule = nlri(FAR, int(block.network_address), block.prefixlen)
        if wanted:
            peer.announce(rule)
        elif peer.random.randrange(10) == 0:
            peer.start_again()
        else:
            peer.withdraw(rule)
        yield

    def by_moa(wanted: bool) -> Iterator[None]:
        command = pe.moa_command("sign" if wanted else "revoke", FAR, BY_MOA)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as signing:
            while signing.poll() is None:
                yield
        if signing.returncode != 0:
            raise LabError(f"{' '.join(command)} failed")

    def by_reload(wanted: bool) -> Iterator[None]:
        pe.configure(reloaded_rule=wanted)
        pe.ask("reload")
        yield

    return {
        "BGP": Gate(pe, BY_BGP, by_bgp),
        "MOA": Gate(pe, BY_MOA, by_moa),
        "reload": Gate(pe, BY_RELOAD, by_reload),
    }
