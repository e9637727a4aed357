"""Packets through the PE, in at the veth `customer` and out at the veth `core`."""

import contextlib
import socket
import struct
import subprocess
import threading
import time
from collections.abc import Iterator

BURST = 50
PERIOD = 0.01
STEADY_DESTINATION = 0xC6336407
SO_RCVBUFFORCE = 33
PE_MAC = "02:00:00:00:00:01"


def make_links() -> None:
    lines = ["link set lo up"]
    for name in ("customer", "core"):
        lines.append(f"link add {name} address {PE_MAC} type veth peer name {name}-far")
        lines += [f"link set dev {end} addrgenmode none up" for end in (name, f"{name}-far")]
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def frame(destination: int) -> bytes:
    """UDP from 192.0.2.10."""
    words = [0x4500, 28, 0, 0, 0x4011, 0, 0xC000, 0x020A, destination >> 16, destination & 0xFFFF]
    words[5] = -sum(words) % 0xFFFF
    ethernet = bytes.fromhex(PE_MAC.replace(":", "") + "020000000099 0800")
    return ethernet + struct.pack("!14H", *words, 9, 9, 8, 0)


class Wire(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.sent = 0
        self.inlet = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.inlet.bind(("customer-far", 0))
        self.outlet = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
        self.outlet.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 29)
        self.outlet.bind(("core-far", 0x86DD))
        self.outlet.settimeout(0.3)

    def send(self, destination: int, count: int = 1) -> None:
        packet = frame(destination)
        for _ in range(count):
            self.inlet.send(packet)
        self.sent += count

    def arrived(self) -> list[bytes]:
        """The destination of each encapsulated packet since the last call."""
        packets = []
        with contextlib.suppress(TimeoutError):
            while True:
                packets.append(self.outlet.recv(100))
        return [packet[24:40] for packet in packets if packet[6] == socket.IPPROTO_IPIP]

    @contextlib.contextmanager
    def steady_traffic(self) -> Iterator[None]:
        done = threading.Event()

        def flow() -> None:
            while not done.is_set():
                self.send(STEADY_DESTINATION, BURST)
                time.sleep(PERIOD)

        sender = threading.Thread(target=flow)
        sender.start()
        try:
            yield
        finally:
            done.set()
            sender.join()
