"""An RTR cache (RFC 8210 and docs/rtr.md) that publishes what it is told, at once."""

import contextlib
import socket
import struct
import threading
import time
from collections import defaultdict
from collections.abc import Sequence

from control.table import Block, Table, mapping_prefix
from control.threads import repeating

ADDRESS = ("127.0.0.1", 8324)
SERIAL_NOTIFY, SERIAL_QUERY, CACHE_RESPONSE, END_OF_DATA, MOA = 0, 1, 3, 7, 240
BLOCKS_PER_PDU = 4096


def pdu(kind: int, body: bytes = b"") -> bytes:
    return struct.pack("!BBHI", 1, kind, 0, 8 + len(body)) + body


def moa(prefix: bytes, blocks: Sequence[Block], announce: bool = True) -> bytes:
    """The blocks must ascend."""
    head = struct.pack("!BBHQ", announce, 8 * len(prefix), len(blocks), (2**32 - 1) * announce)
    rows = b"".join(struct.pack("!B3xI", length, address) for address, length in blocks)
    return pdu(MOA, head + prefix.ljust(16, b"\0") + rows)


def moas_of(table: Table) -> bytes:
    """One authorisation for each rule."""
    by_egress: dict[int, list[Block]] = defaultdict(list)
    for group in table.groups:
        by_egress[group.egress] += group.blocks
    return b"".join(
        moa(mapping_prefix(egress), sorted(blocks[start : start + BLOCKS_PER_PDU]))
        for egress, blocks in by_egress.items()
        for start in range(0, len(blocks), BLOCKS_PER_PDU)
    )


class Cache(contextlib.ExitStack):
    """Serves so many routers at a time, and notifies the latest. A new one is sent every delta so
    far, in order."""

    def __init__(self, records: bytes, routers: int = 1) -> None:
        super().__init__()
        self.deltas = [records]  # By serial.
        self.router: socket.socket | None = None
        self.sending = threading.Lock()
        self.listener = self.enter_context(socket.create_server(ADDRESS))
        self.listener.settimeout(0.1)
        for _ in range(routers):
            self.enter_context(repeating(self.serve, niceness=-10))

    def publish(self, records: bytes) -> float:
        """Returns when the router was notified, which is after any answer that is on its way."""
        with self.sending, contextlib.suppress(OSError):
            self.deltas.append(records)
            if self.router:
                self.router.sendall(pdu(SERIAL_NOTIFY, (len(self.deltas) - 1).to_bytes(4)))
        return time.monotonic()

    def start_anew(self, records: bytes) -> None:
        """While no router is connected."""
        self.deltas = [records]

    def serve(self) -> None:
        with contextlib.suppress(OSError), self.listener.accept()[0] as router:
            router.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while len(head := router.recv(8, socket.MSG_WAITALL)) == 8:
                body = router.recv(int.from_bytes(head[4:]) - 8, socket.MSG_WAITALL)
                first = int.from_bytes(body) + 1 if head[1] == SERIAL_QUERY else 0
                with self.sending:
                    end = pdu(END_OF_DATA, struct.pack("!4I", len(self.deltas) - 1, 600, 1, 7200))
                    router.sendall(b"".join([pdu(CACHE_RESPONSE), *self.deltas[first:], end]))
                    self.router = router
