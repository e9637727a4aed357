"""One PE with a state file, a cache that the test plays, and a peer that has sent rules."""

import contextlib
import socket

from bgp import wire
from bgp.rig import OTHER, Rig, peer
from bgp.wire import Speaker
from kit import rtr
from kit.pe import table
from kit.process import wait_for
from kit.traffic import open_socket

PE, PEER = "2001:db8:1::1", "2001:db8:1::2"
FIRST, SECOND, UNSIGNED = "198.51.100.0/25", "198.51.100.128/25", "203.0.113.0/24"
HELPER = bytes.fromhex("4002 0078")  # Graceful restart, with no family.


def announcement(*blocks):
    rules = b"".join(wire.rule(block, OTHER) for block in blocks)
    return wire.announce(rules, wire.path(64501) + wire.tunnel())


def wait_until_saved(journal, *blocks):
    """The journal names a block as BGP does, before the number of its paths."""
    marks = [wire.prefix(block) + (1).to_bytes(4) for block in blocks]
    wait_for(
        lambda: journal.exists() and all(mark in journal.read_bytes() for mark in marks),
        "the paths to be saved",
    )


class Crash(Rig):
    def __init__(self, network):
        super().__init__(network)
        self.state = network.directory / "state"
        self.journal = network.directory / "state.paths"
        self.cache = network.enter_context(open_socket(self.pe.node))
        self.cache.bind(("127.0.0.1", 8323))
        self.cache.listen()

    def config(self, **keys):
        rpki = table("rpki", caches=["127.0.0.1:8323"], state_file=self.state, derive_rules=False)
        return peer("a", PEER, 64501, **keys) + rpki

    def answer(self, *records):
        """To the daemon that runs now. Those before it may have left connections."""
        while True:
            link = self.far.network.enter_context(self.cache.accept()[0])
            with contextlib.suppress(ConnectionError):
                link.setblocking(True)
                link.recv(8)
                try:
                    link.recv(1, socket.MSG_DONTWAIT)
                except BlockingIOError:
                    return link.sendall(rtr.answer(*records))

    def connect(self):
        return Speaker.connect(self.far, PE, PEER).establish(64501, more=HELPER)

    def learn(self, config, **options):
        self.pe.start(config, wait=False, **options)
        self.answer(rtr.moa(OTHER, FIRST, SECOND))
        self.speaker = self.connect()
        self.speaker.send(announcement(FIRST, SECOND, UNSIGNED))
        wait_for(self.state.exists, "the state file")
        wait_until_saved(self.journal, FIRST, SECOND, UNSIGNED)

    def rules(self):
        return {block: state for (block, _), state in self.pe.rules().items()}
