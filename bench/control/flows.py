"""Steady numbered traffic, and what is lost of it."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator, Sequence

from control import wire
from control.threads import repeating, wait_for
from control.watch import NICENESS, Figures, milliseconds

PAYLOAD = struct.Struct("!4sHI")  # The mark, the flow and the round.
EMPTY = bytes(PAYLOAD.size)
MARK = b"flow"
# A packet that is later than this after the last was sent counts as lost.
PATIENCE = 5


def spread_over(items: Sequence[int], count: int) -> list[int]:
    """With the first and the last, since a walk of the table ends at one of them."""
    places = {step * (len(items) - 1) // (count - 1) for step in range(count)}
    return [items[place] for place in sorted(places)]


class Flows(contextlib.ExitStack):
    """In each round, every flow has one packet. Sockets are opened in the caller's namespace."""

    def __init__(self, period: float) -> None:
        super().__init__()
        self.period = period
        self.heads: list[tuple[socket.socket, bytes]] = []  # By flow.
        self.outlets: list[tuple[socket.socket, int, int]] = []  # With the payload's place and PE.
        self.sent_at: list[float] = []  # By round.
        self.arrived: list[set[int]] = []  # The rounds of each flow.
        self.latest: list[tuple[int, int]] = []  # Each flow's newest round, and its PE.
        self.longest_delay = 0.0

    def open(self, interface: str, protocol: int) -> socket.socket:
        made = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        made.setsockopt(socket.SOL_SOCKET, wire.SO_RCVBUFFORCE, 1 << 26)
        made.bind((interface, protocol))
        return made

    def send_on(self, interface: str, frames: Sequence[bytes]) -> None:
        """A flow for each frame, which has EMPTY as its payload."""
        inlet = self.open(interface, 0)
        for frame in frames:
            self.heads.append((inlet, frame.removesuffix(EMPTY)))
            self.arrived.append(set())
            self.latest.append((-1, 0))

    def receive_on(self, interface: str, protocol: int, pe: int) -> None:
        payload_at = 14 + (40 if protocol == wire.IPV6 else 0) + 28
        self.outlets.append((self.open(interface, protocol), payload_at, pe))

    def receive(self) -> None:
        now = time.monotonic()
        for outlet, payload_at, pe in self.outlets:
            with contextlib.suppress(BlockingIOError):
                while frame := outlet.recv(128, socket.MSG_DONTWAIT):
                    if not frame.startswith(MARK, payload_at):
                        continue
                    _, flow, turn = PAYLOAD.unpack_from(frame, payload_at)
                    if turn < len(self.sent_at):  # Or else it has waited since an earlier run.
                        self.arrived[flow].add(turn)
                        self.latest[flow] = max(self.latest[flow], (turn, pe))
                        self.longest_delay = max(self.longest_delay, now - self.sent_at[turn])

    def send_round(self) -> None:
        start, turn = time.monotonic(), len(self.sent_at)
        self.sent_at.append(start)
        for flow, (inlet, head) in enumerate(self.heads):
            # A veth whose far end is changing its XDP program refuses frames. They are lost.
            with contextlib.suppress(OSError):
                inlet.send(head + PAYLOAD.pack(MARK, flow, turn))
        self.receive()
        time.sleep(max(0, start + self.period - time.monotonic()))

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with repeating(self.send_round, niceness=NICENESS):
            yield
        deadline = time.monotonic() + PATIENCE
        while self.rounds_behind() > 0 and time.monotonic() < deadline:
            time.sleep(self.period)
            self.receive()

    def rounds_behind(self) -> int:
        return len(self.sent_at) - 1 - min(turn for turn, _ in self.latest)

    def all_come_by(self, number: int, since: int) -> bool:
        """True if each flow's newest packet came by that PE, and is from round `since` or later."""
        return all(turn >= since and by == number for turn, by in self.latest)

    def wait_until_by(self, pe: int) -> None:
        since = len(self.sent_at)
        wait_for(lambda: self.all_come_by(pe, since), f"all flows to come by pe{pe}")

    def figures(self) -> Figures:
        """A lost packet stands for the time until the next round."""
        ends = [*self.sent_at[1:], self.sent_at[-1] + self.period]
        lengths = [end - start for start, end in zip(self.sent_at, ends, strict=True)]
        lost = [set(range(len(lengths))) - rounds for rounds in self.arrived]
        losses = [sum(lengths[turn] for turn in rounds) for rounds in lost]
        return {
            "worst_loss_ms": milliseconds(max(losses)),
            "least_loss_ms": milliseconds(min(losses)),
            "packets_lost": sum(map(len, lost)),
            "packets_sent": len(lengths) * len(lost),
            "longest_round_ms": milliseconds(max(lengths)),
            "longest_delay_ms": milliseconds(self.longest_delay),
        }
