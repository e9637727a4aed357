"""The BGP peers that the benchmark plays, each from a loopback address of its own."""

import contextlib
import select
import socket
import threading
import time

from control import messages
from control.messages import KEEPALIVE, NOTIFICATION, OUR_AS, UPDATE
from control.table import Table
from control.threads import TIMEOUT, repeating
from control.wire import Wire

SENDER, UPSTREAM, BYSTANDER, OBSERVER = "127.0.0.2", "127.0.0.3", "127.0.0.4", "127.0.0.5"
HOLD_TIME = 3


def client_addresses(count: int) -> list[str]:
    return [f"127.0.1.{number + 1}" for number in range(count)]


def customer_addresses(count: int) -> list[str]:
    return [f"127.0.2.{number + 1}" for number in range(count)]


def read_message(session: socket.socket) -> bytes:
    head = session.recv(messages.HEADER, socket.MSG_WAITALL)
    if len(head) < messages.HEADER:
        raise ConnectionResetError
    rest = int.from_bytes(head[16:18]) - messages.HEADER
    return head + (session.recv(rest, socket.MSG_WAITALL) if rest else b"")


def establish(address: str, asn: int = OUR_AS, hold_time: int = 0) -> socket.socket:
    """A session that has had the router's OPEN and KEEPALIVE. It tries until the router is up."""
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        with contextlib.suppress(ConnectionError), contextlib.ExitStack() as attempt:
            session = socket.create_connection(("127.0.0.1", 179), source_address=(address, 0))
            attempt.enter_context(session)
            session.sendall(messages.greeting(asn, address, hold_time))
            while read_message(session)[messages.HEADER - 1] != KEEPALIVE:
                pass
            attempt.pop_all()
            return session
        time.sleep(0.01)
    raise TimeoutError(f"no session for {address}")


def send_in_background(session: socket.socket, stream: bytes) -> None:
    threading.Thread(target=session.sendall, args=(stream,), daemon=True).start()


class Clients(contextlib.ExitStack):
    """A reflector's clients. All but the first have the kernel discard what they are sent. They
    have no hold time, so the last octet that any of them gets is that of an UPDATE."""

    def __init__(self, count: int) -> None:
        super().__init__()
        sessions = [self.enter_context(establish(each)) for each in client_addresses(count)]
        self.sessions = {session.fileno(): session for session in sessions}
        self.first = sessions[0]
        self.kept: list[bytes] = []
        self.last_heard = time.monotonic()
        self.buffer = bytearray(1 << 22)
        self.poller = self.enter_context(select.epoll())
        for session in sessions:
            self.poller.register(session, select.EPOLLIN)
        # The pause lets data gather, so that reading costs few system calls.
        self.enter_context(repeating(self.read, pause=0.002))

    def read(self) -> None:
        for descriptor, _ in self.poller.poll(0.1):
            session, size = self.sessions[descriptor], 0
            with contextlib.suppress(ConnectionError):
                if session is self.first:
                    size = session.recv_into(self.buffer)
                    self.kept.append(bytes(memoryview(self.buffer)[:size]))
                else:
                    size = session.recv_into(self.buffer, 0, socket.MSG_TRUNC)
            if size == 0:
                self.poller.unregister(session)
            else:
                self.last_heard = time.monotonic()

    def check(self, table: Table) -> None:
        stream, _ = messages.split(b"".join(self.kept))
        got = {block for message in stream for block in messages.announced(message)}
        if not all(got.issuperset(group.blocks) for group in table.groups):
            raise AssertionError("the first client was not sent the whole table")


class Bystander(contextlib.ExitStack):
    """A peer that has no part in any event, and has the shortest hold time there is."""

    def __init__(self) -> None:
        super().__init__()
        self.session = self.enter_context(establish(BYSTANDER, hold_time=HOLD_TIME))
        self.last_heard = time.monotonic()
        self.longest_silence = 0.0
        self.ended_by: str | None = None
        self.enter_context(repeating(self.keep_alive, pause=HOLD_TIME / 6, niceness=-10))
        self.enter_context(repeating(self.listen, niceness=-10))

    def keep_alive(self) -> None:
        with contextlib.suppress(ConnectionError):
            self.session.sendall(messages.framed(KEEPALIVE))

    def listen(self) -> None:
        if self.ended_by:
            return time.sleep(0.05)
        heard = bool(select.select([self.session], [], [], 0.05)[0])
        now = time.monotonic()
        self.longest_silence = max(self.longest_silence, now - self.last_heard)
        if now - self.last_heard > HOLD_TIME:
            self.ended_by = "our hold timer"
        elif heard:
            self.last_heard = now
            try:
                kind, *body = read_message(self.session)[messages.HEADER - 1 :]
                if kind == NOTIFICATION:
                    self.ended_by = f"notification {body[0]}/{body[1]}"
            except ConnectionError:
                self.ended_by = "a closed connection"


class Observer(contextlib.ExitStack):
    """Another PE, which sends a packet to a block as soon as it has been announced to it."""

    def __init__(self, table: Table) -> None:
        super().__init__()
        self.blocks = table.egress_of
        self.session = self.enter_context(establish(OBSERVER))
        self.wire = self.enter_context(Wire(towards_core=False))
        self.unread = b""
        self.latest: tuple[int, float] | None = None  # A block, and when it was announced.
        self.leads: list[float] = []  # Of announcement over delivery; 0 if the first packet passed.
        self.enter_context(repeating(self.read, pause=0.002))
        self.enter_context(repeating(self.try_latest, pause=0.002))

    def read(self) -> None:
        if not select.select([self.session], [], [], 0.1)[0]:
            return
        stream, self.unread = messages.split(self.unread + self.session.recv(1 << 22))
        updates = (each for each in reversed(stream) if each[messages.HEADER - 1] == UPDATE)
        blocks = (block for update in updates for block, _ in messages.announced(update))
        if block := next((each for each in blocks if each in self.blocks), None):
            self.latest = block, time.monotonic()

    def try_latest(self) -> None:
        latest, self.latest = self.latest, None
        if latest is None:
            return
        block, announced_at = latest
        if self.wire.probe([block]):
            return self.leads.append(0)
        self.wire.wait_until_forwarded([block])
        self.leads.append(time.monotonic() - announced_at)
