"""The far ends of the PE's two links, which keep their own count of what goes in and comes out."""

import contextlib
import select
import socket
from collections import Counter
from collections.abc import Iterable

from lab.namespaces import LabError

from soak.flows import BACK, CORE, CUSTOMER, OUT, TAG, Flow, one, tunnelled
from soak.pe import MAC

EVERY_PROTOCOL, SO_RCVBUFFORCE, SOL_PACKET, PACKET_IGNORE_OUTGOING = 3, 33, 263, 23
TIMEOUT = 30
# These close each round. Each port keeps its order, so when both are through, all before them are.
MARKERS = (
    Flow("marker to the core", CUSTOMER, one(OUT, 16), "encapsulated", CORE),
    Flow("marker from the core", CORE, one(BACK, 16, tunnelled), "decapsulated", CUSTOMER),
)


class Wire(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.sent: Counter[Flow] = Counter()
        # By the flow, or None for a frame of no flow, and the side on which it came out.
        self.arrived: Counter[tuple[Flow | None, str]] = Counter()
        self.frames: dict[Flow, list[bytes]] = {}
        self.by_number: dict[bytes, Flow] = {}
        self.ends = {side: self.open(side) for side in (CUSTOMER, CORE)}

    def open(self, side: str) -> socket.socket:
        end = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        end.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
        end.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        end.bind((f"{side}-far", EVERY_PROTOCOL))
        return end

    def frames_of(self, flow: Flow) -> list[bytes]:
        if flow not in self.frames:
            number = b"%03d." % len(self.frames)
            self.by_number[number] = flow
            addresses = bytes.fromhex(MAC.replace(":", "") + "020000000099")
            self.frames[flow] = [
                addresses + (b"\x08\0" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet
                for packet in flow.packets((TAG + number) * 200)
            ]
        return self.frames[flow]

    def round(self, flows: Iterable[Flow]) -> None:
        """Sends a helping of each, and returns when the PE has dealt with them all."""
        for flow in (*flows, *MARKERS):
            frames = self.frames_of(flow)
            for frame in frames:
                self.ends[flow.inlet].send(frame)
            self.sent[flow] += len(frames)
        while any(self.arrived[flow, flow.outlet] < self.sent[flow] for flow in MARKERS):
            if not select.select(self.ends.values(), [], [], TIMEOUT)[0]:
                raise LabError(f"the PE has forwarded nothing for {TIMEOUT} seconds")
            self.collect()

    def collect(self) -> None:
        for side, end in self.ends.items():
            with contextlib.suppress(BlockingIOError):
                while frame := end.recv(2000, socket.MSG_DONTWAIT):
                    at = frame.find(TAG) + len(TAG)
                    self.arrived[self.by_number.get(frame[at : at + 4]), side] += 1
