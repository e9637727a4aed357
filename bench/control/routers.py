"""The two programs that are compared. Each listens on the loopback of our own namespace."""

import contextlib
import json
import os
import re
import socket
import subprocess
import time
import urllib.request
from pathlib import Path
from typing import Any

from control import cache, peers, wire
from control.messages import OUR_AS
from control.table import address_of, block_text
from control.threads import wait_for

METRICS = "127.0.0.1:9464"
# Static rules whose MOAs are withdrawn during an event. They are announced to nobody.
REVOCABLE = [(address_of("10.64.0.0") + (number << 8), 24) for number in range(512)]
OWN_MOAS = cache.moa(wire.NEAR_PREFIX, [(wire.NEAR & ~0xFF, 24)]) + cache.moa(
    wire.FAR_PREFIX, [*REVOCABLE, (wire.FAR & ~0xFF, 24)]
)

BIRD_CONFIG = """
router id 10.0.0.1;
ipv4 table next_hops;
protocol device { }
protocol static { ipv4 { table next_hops; }; route 10.0.1.0/24 via "customer"; }
"""
BIRD_PEER = """
protocol bgp {name} {{
  local 127.0.0.1 as {asn}; neighbor {address} as {asn}; passive; rr client;
  ipv4 {{ import all; export {export}; igp table next_hops; }};
}}
"""

FOURMAPD_CONFIG = f"""
[pe]
ipv4 = "192.0.2.1"
ipv6 = "2001:db8::1"
icmp-unreachable = false
[control]
socket = "fourmapd.sock"
drain-seconds = 0
[metrics]
listen = "{METRICS}"
[dataplane]
hugepages = false
[domain]
ipv4 = ["10.64.0.0/15"]
[rpki]
caches = ["{cache.ADDRESS[0]}:{cache.ADDRESS[1]}"]
[[local]]
ipv4 = "192.0.2.0/24"
mapping-prefix = "2001:db8:100::/40"
[[rule]]
ipv4 = {json.dumps(["198.51.100.0/24", *map(block_text, REVOCABLE)])}
mapping-prefix = "2001:db8:200::/40"
[bgp]
asn = {OUR_AS}
router-id = "10.0.0.1"
listen = "127.0.0.1"
mapping-prefix = "2001:db8:100::/40"
"""
XDP_PORTS = "".join(f'[[port]]\nrole = "{r}"\ninterface = "{r}"\n' for r in ("customer", "core"))
DEVICE_PORTS = "".join(
    f"""
[[port]]
role = "{role}"
device = "net_af_packet_{role},iface={role},framecnt=2048"
neighbour = "{wire.NEIGHBOUR_MAC}"
routes = ["{route}"]
"""
    for role, route in (("customer", "192.0.2.0/24"), ("core", "2001:db8::/32"))
)


def table_of(name: str, keys: dict[str, object]) -> str:
    """One of a TOML array of tables. Its strings, numbers and lists are as in JSON."""
    return f"[[{name}]]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in keys.items())


def pe_peer(address: str, exports: bool = False) -> str:
    """A reflector client in our AS."""
    export = ["deny 10.64.0.0/15 le 32", "0.0.0.0/0 le 32"] if exports else "none"
    keys = {"address": address, "asn": OUR_AS, "families": "4map6", "passive": True}
    return table_of("bgp.peer", keys | {"reflector-client": True, "export": export})


def ipv4_peer(address: str, asn: int, role: str) -> str:
    keys = {"address": address, "asn": asn, "role": role, "passive": True, "import": "all"}
    return table_of("bgp.peer", keys)


class Router(contextlib.ExitStack):
    def __init__(self, control_socket: Path, *command: str | Path) -> None:
        super().__init__()
        self.socket = control_socket
        self.log = control_socket.with_suffix(".log")
        self.command = command
        self.push(self.add_log)
        self.start()
        self.callback(self.kill)

    def add_log(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if error:
            error.add_note(f"--- {self.log}\n{self.log.read_text()[-2000:]}")

    def start(self) -> None:
        with self.log.open("w") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def converse(self, request: str, last_line: str) -> list[str]:
        """The answer on the control socket, up to the line that matches `last_line`."""
        with socket.socket(socket.AF_UNIX) as control:
            control.connect(str(self.socket))
            control.sendall(f"{request}\n".encode())
            lines = []
            for line in control.makefile():
                lines.append(line)
                if re.match(last_line, line):
                    return lines
        raise ConnectionResetError

    def listens(self) -> bool:
        if self.process.poll() is not None:
            raise ChildProcessError(f"{self.command[0]} has ended")
        with socket.socket(socket.AF_UNIX) as control:
            return control.connect_ex(str(self.socket)) == 0

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return sum(map(int, re.findall(r"(?:VmHWM|HugetlbPages):\s*(\d+)", status))) * 1024

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def wait_until_idle(self) -> None:
        def is_idle(window: float = 0.4) -> bool:
            before = self.cpu_seconds()
            time.sleep(window)
            return self.cpu_seconds() - before < window / 5

        wait_for(is_idle, "the router to fall idle")

    def fewest_sent(self) -> int:
        """The routes that it counts as sent to the client that has had the fewest."""
        raise NotImplementedError


class AnyBird(Router):
    def __init__(self, directory: Path, config: str) -> None:
        file, control = directory / "bird.conf", directory / "bird.sock"
        file.write_text(config)
        super().__init__(control, "/usr/sbin/bird", "-f", "-s", control, "-c", file)


class Bird(AnyBird):
    """The yardstick: a reflector with a sender and `clients`."""

    def __init__(self, directory: Path, clients: int = 0) -> None:
        config = BIRD_CONFIG
        config += BIRD_PEER.format(name="sender", asn=OUR_AS, address=peers.SENDER, export="none")
        for number, address in enumerate(peers.client_addresses(clients)):
            config += BIRD_PEER.format(name=f"c{number}", asn=OUR_AS, address=address, export="all")
        super().__init__(directory, config)

    def counts(self, protocols: str, kind: str) -> list[int]:
        answer = "".join(self.converse(f'show protocols all "{protocols}"', "0000 "))
        return [int(count) for count in re.findall(rf"(\d+) {kind}", answer)]

    def fewest_sent(self) -> int:
        return min(self.counts("c*", "exported"))


class Fourmapd(Router):
    def __init__(
        self, directory: Path, build: Path, config: str, head: str = FOURMAPD_CONFIG
    ) -> None:
        self.config = directory / "fourmapd.toml"
        self.config.write_text(head + config)
        super().__init__(directory / "fourmapd.sock", build / "fourmapd", "--config", self.config)

    def ask(self, command: str) -> list[Any]:
        request = json.dumps({"version": 1, "command": command})
        *items, end = map(json.loads, self.converse(request, '{"(end|error)"'))
        if "error" in end:
            raise AssertionError(f"{command}: {end['error']}")
        return [each["item"] for each in items]

    def wait_until_forwarding(self) -> None:
        with wire.Wire() as link:
            wait_for(lambda: self.listens() and link.is_up(), "the PE to forward", period=0)

    def rules(self) -> int:
        """In any state."""
        return sum(self.ask("status")[0]["rules"].values())

    def metrics(self) -> dict[str, float]:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{METRICS}/metrics") as page:
            samples = re.findall(r"^(fourmap_.*) (\S+)$", page.read().decode(), re.MULTILINE)
        return {name: float(value) for name, value in samples}

    def fewest_sent(self) -> int:
        clients = (peer for peer in self.ask("peers") if peer["address"].startswith("127.0.1."))
        return min(
            sum(int(family["sent"]) for family in peer["families"].values()) for peer in clients
        )
