"""Follows docs/nfv.md in one shell, as its reader would, and sends traffic through the result."""

import json
import os
import random
import re
import shlex
import socket
from pathlib import Path
from types import SimpleNamespace

from kit import manual
from kit.process import wait_for
from kit.traffic import check_stream, open_socket
from manual.shell import Shell

PAGE = "nfv.md"
ECHO = ("192.0.2.10", 7)
_payloads = random.Random(46)


class Testbed(Shell):
    __test__ = False

    def __enter__(self):
        self.changes, self.applied = {}, set()
        self.root = Path(f"/proc/{self.bash.pid}/root")
        self.folder = self.root / "run/nfv"
        super().__enter__()
        # VPP may lie anywhere, and leaves files in /dev/shm when it is killed.
        self.run(f"PATH+=:{shlex.quote(os.environ['PATH'])}; mount -t tmpfs shm /dev/shm; umask 22")
        return self

    def __exit__(self, *_):
        for log in sorted(self.folder.glob("*.log")):
            print(f"--- {log.name}\n{log.read_text(errors='replace')[-4000:]}")
        super().__exit__()

    def run(self, script, check=True):
        for old, new in self.changes.items():
            if old in script:
                script = script.replace(old, new)
                self.applied.add(old)
        return super().run(script, check)

    def follow(self, heading, changes=None):
        """`changes` maps texts of the section to what stands in their place."""
        self.changes, self.applied = changes or {}, set()
        manual.follow(self, PAGE, heading)
        assert self.applied == set(self.changes), f"{heading} lacks a text that was to be changed"
        self.changes = {}

    def node(self, name):
        """For kit.traffic."""
        return SimpleNamespace(namespace=self.root / "run/netns" / name)

    def status(self):
        return json.loads(self.run("fourmapctl --socket pe1.sock status --json", False).stdout)

    def port(self, name):
        return next(port for port in self.status()["ports"] if port["name"] == name)

    def prefer(self, forwarding):
        for pe in "pe1", "pe2":
            config = self.folder / f"{pe}.toml"
            start = f'[pe]\nprefer = "{forwarding}"\n'
            config.write_text(re.sub(r"\[pe\]\n(prefer.*\n)?", start, config.read_text()))
            self.run(f"fourmapctl --socket {pe}.sock reload")

    def connect(self, source=""):
        """From site2 to the echo service behind the neighbour."""
        connection = open_socket(self.node("site2"))
        connection.settimeout(180)
        connection.bind((source, 0))
        connection.connect(ECHO)
        return connection

    def udp_is_echoed(self, size):
        payload = _payloads.randbytes(size)
        with open_socket(self.node("site2"), kind=socket.SOCK_DGRAM) as near:
            near.settimeout(5)
            try:
                near.sendto(payload, ECHO)
                received = near.recv(65535)
            except OSError:
                return False
        assert received == payload, "UDP delivered other bytes than were sent"
        return True

    def check_both_forwarding_types(self):
        """With TCP, and with UDP in one packet and in fragments."""
        for forwarding, outcomes in (
            ("translation", ("translated-4to6", "translated-6to4")),
            ("encapsulation", ("encapsulated", "decapsulated")),
        ):
            self.prefer(forwarding)
            before = self.status()["packets"]["forwarded"]
            with self.connect() as connection:
                check_echo(connection)
            for size in 1001, 9000:
                wait_for(lambda size=size: self.udp_is_echoed(size), f"{size} bytes of UDP")
            after = self.status()["packets"]["forwarded"]
            assert all(after[each] - before[each] > 300 for each in outcomes), (before, after)

    def check_large_segments_arrive(self):
        """A port counts each of them as one packet."""

        def counts():
            status = self.status()
            port = next(port for port in status["ports"] if port["name"] == "customer")
            return status["packets"]["forwarded"]["encapsulated"], port["rx_packets"]

        def arrive():
            before = counts()
            with self.connect() as connection:
                check_echo(connection)
            forwarded, received = (new - old for new, old in zip(counts(), before, strict=True))
            return forwarded > received + 50

        wait_for(arrive, "large segments", timeout=120)

    def check_restart(self, heading):
        """An open connection survives that section of the guide."""
        with self.connect() as connection:
            check_echo(connection, 10_000)
            self.follow(heading)
            check_echo(connection)

    def check_take_over(self):
        with self.connect() as connection:
            self.run(
                "old=$(cat pe1.pid)\n"
                "ip netns exec pe1 fourmapd --config pe1.toml --take-over &>>pe1.log &\n"
                "echo $! >pe1.pid\n"
                "wait -n -p ended $old $!\n"
                "test $ended = $old"
            )
            check_echo(connection)


def check_echo(connection, size=500_000):
    check_stream(connection, connection, size)
