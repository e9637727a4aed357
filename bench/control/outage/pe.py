"""A PE with the whole table, and the cache and the BGP peer that it has it from."""

import contextlib
import select
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from control import messages, peers, wire
from control.cache import Cache
from control.failover.namespace import Namespace
from control.outage.stage import Stage
from control.routers import FOURMAPD_CONFIG, OWN_MOAS, Fourmapd, pe_peer
from control.threads import TIMEOUT, repeating, wait_for

HEAD = (
    FOURMAPD_CONFIG.replace("[rpki]\n", '[rpki]\nstate-file = "state/authorisations"\n')
    + 'graceful-restart = "full"\n'
    + pe_peer(peers.SENDER)
)
# RFC 4724: a restart time of 120 s, with the forwarding state of 4map6 kept.
GRACEFUL_RESTART = bytes.fromhex("4006 0078 0002f180")
END_OF_RIB = messages.framed(messages.UPDATE, bytes.fromhex("0000 0006 800f03 0002f1"))


class Reflector(contextlib.ExitStack):
    """Whenever its session ends, it makes another at once and sends the whole table again."""

    def __init__(self, table: bytes) -> None:
        super().__init__()
        self.stream = table + END_OF_RIB
        self.session: socket.socket | None = None
        self.has_sent = False
        self.enter_context(repeating(self.serve, pause=0.05))
        self.callback(self.hang_up)

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            if self.session:
                self.session.shutdown(socket.SHUT_RDWR)

    def serve(self) -> None:
        try:
            if not self.session:
                self.session = socket.create_connection(
                    ("127.0.0.1", 179), TIMEOUT, (peers.SENDER, 0)
                )
                hello = messages.greeting(messages.OUR_AS, peers.SENDER, more=GRACEFUL_RESTART)
                self.session.sendall(hello)
                while peers.read_message(self.session)[messages.HEADER - 1] != messages.KEEPALIVE:
                    pass
                self.session.sendall(self.stream)
                self.has_sent = True
            if select.select([self.session], [], [], 0)[0] and not self.session.recv(1 << 16):
                raise ConnectionResetError
        except OSError:
            if self.session:
                self.session.close()
            self.session, self.has_sent = None, False


class Pe(Fourmapd):
    def __init__(self, stage: Stage, ports: str) -> None:
        self.directory = Path(tempfile.mkdtemp(dir=stage.directory))
        (self.directory / "state").mkdir()
        self.stage = stage
        super().__init__(self.directory, stage.build, ports, HEAD)
        # A daemon that takes over has a session beside its predecessor's.
        self.enter_context(Cache(OWN_MOAS + stage.load.moas, routers=2))
        self.reflector = self.enter_context(Reflector(stage.load.rules))
        self.callback(self.kill)  # First, since the cache waits for its routers to leave.

    def wait_until_settled(self) -> None:
        """Until it has the table from its peer, has saved it, and is idle."""

        def has_table() -> bool:
            if not (self.listens() and self.reflector.has_sent):
                return False
            return bool(self.ask("status")[0]["rules"]["installed"] > self.stage.load.table.size)

        def is_saved() -> bool:
            before = self.saved()
            time.sleep(1)
            return bool(before) and before == self.saved()

        wait_for(has_table, "the PE to have the table", period=0.2)
        self.wait_until_idle()
        wait_for(is_saved, "the PE to save its state")

    def saved(self) -> dict[str, int]:
        with contextlib.suppress(FileNotFoundError):
            return {f.name: f.stat().st_size for f in (self.directory / "state").iterdir()}
        return {}

    def reload(self, ports: str) -> None:
        self.config.write_text(HEAD + ports)
        command = self.stage.build / "fourmapctl", "--socket", self.socket, "reload"
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)

    def take_over(self) -> None:
        """Returns when the old daemon has ended."""
        old = self.process
        self.log.unlink()  # The old one may go on writing to it.
        with self.log.open("w") as log:
            self.process = subprocess.Popen([*self.command, "--take-over"], stdout=log, stderr=log)
        try:
            wait_for(lambda: {old.poll(), self.process.poll()} != {None}, "a daemon to end")
            if old.poll() != 0:
                raise ChildProcessError("the take-over has failed")
        finally:
            old.kill()
            old.wait()


@contextlib.contextmanager
def host() -> Iterator[Namespace]:
    """A namespace with a PE's links, in which Linux forwards nothing. The caller is inside it."""
    with Namespace() as namespace, namespace.entered():
        Path("/proc/sys/net/ipv6/conf/all/forwarding").write_text("0")
        wire.make_links()
        wire.add_neighbours()
        yield namespace


def xdp_port(name: str, role: str = "", more: str = "") -> str:
    """The rings are long, because two daemons and the traffic may have to share two cores."""
    return f'[[port]]\nrole = "{role or name}"\ninterface = "{name}"\ndescriptors = 8192\n{more}'


XDP_PORTS = xdp_port("core") + xdp_port("customer")
