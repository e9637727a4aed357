"""Numbered packets from the upstream to a spread of the customer's blocks, and what is lost."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator, Sequence

from control import wire
from control.failover.configs import BACKUP, MAIN
from control.failover.network import Network
from control.table import Block
from control.threads import repeating
from control.watch import NICENESS, Figures, milliseconds

FLOWS = 50
PERIOD = 0.005
PAYLOAD = struct.Struct("!4sHI")  # The mark, the flow and the round.
PAYLOAD_AT = 14 + 28
MARK = b"flow"
# A packet that is later than this after the last was sent counts as lost.
PATIENCE = 5


def spread_over(blocks: Sequence[Block]) -> list[Block]:
    """With the first and the last, since a walk of the table ends at one of them."""
    places = {step * (len(blocks) - 1) // (FLOWS - 1) for step in range(FLOWS)}
    return [blocks[place] for place in sorted(places)]


class Flows(contextlib.ExitStack):
    """In each round, every flow has one packet."""

    def __init__(self, network: Network, source: int, blocks: Sequence[Block]) -> None:
        super().__init__()
        empty = bytes(PAYLOAD.size)
        packets = (wire.udp(source, address + 1, empty) for address, _ in spread_over(blocks))
        self.heads = [wire.ETHERNET + wire.IPV4.to_bytes(2) + each[:28] for each in packets]
        self.sent_at: list[float] = []  # By round.
        self.arrived: list[set[int]] = [set() for _ in self.heads]  # The rounds of each flow.
        self.latest = [(-1, 0) for _ in self.heads]  # Each flow's newest round, and its PE.
        self.inlet = self.open(network, "upstream", "pe3", 0)
        self.outlets = {
            number: self.open(network, "customer", f"pe{number}", wire.IPV4)
            for number in (MAIN, BACKUP)
        }

    def open(self, network: Network, node: str, interface: str, protocol: int) -> socket.socket:
        with network.nodes[node].entered():
            made = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
            made.setsockopt(socket.SOL_SOCKET, wire.SO_RCVBUFFORCE, 1 << 26)
            made.bind((interface, protocol))
        return made

    def receive(self) -> None:
        for number, outlet in self.outlets.items():
            with contextlib.suppress(BlockingIOError):
                while frame := outlet.recv(128, socket.MSG_DONTWAIT):
                    if frame.startswith(MARK, PAYLOAD_AT):
                        _, flow, turn = PAYLOAD.unpack_from(frame, PAYLOAD_AT)
                        self.arrived[flow].add(turn)
                        self.latest[flow] = max(self.latest[flow], (turn, number))

    def send_round(self) -> None:
        start, turn = time.monotonic(), len(self.sent_at)
        self.sent_at.append(start)
        for flow, head in enumerate(self.heads):
            self.inlet.send(head + PAYLOAD.pack(MARK, flow, turn))
        self.receive()
        time.sleep(max(0, start + PERIOD - time.monotonic()))

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with repeating(self.send_round, niceness=NICENESS):
            yield
        deadline = time.monotonic() + PATIENCE
        while self.rounds_behind() > 0 and time.monotonic() < deadline:
            time.sleep(PERIOD)
            self.receive()

    def rounds_behind(self) -> int:
        return len(self.sent_at) - 1 - min(turn for turn, _ in self.latest)

    def all_come_by(self, number: int, since: int) -> bool:
        """True if each flow's newest packet came by that PE, and is from round `since` or later."""
        return all(turn >= since and by == number for turn, by in self.latest)

    def figures(self) -> Figures:
        """A lost packet stands for the time until the next round."""
        ends = [*self.sent_at[1:], self.sent_at[-1] + PERIOD]
        lengths = [end - start for start, end in zip(self.sent_at, ends, strict=True)]
        lost = [set(range(len(lengths))) - rounds for rounds in self.arrived]
        losses = [sum(lengths[turn] for turn in rounds) for rounds in lost]
        return {
            "worst_loss_ms": milliseconds(max(losses)),
            "least_loss_ms": milliseconds(min(losses)),
            "packets_lost": sum(map(len, lost)),
            "packets_sent": len(lengths) * len(lost),
            "longest_round_ms": milliseconds(max(lengths)),
        }
