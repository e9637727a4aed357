"""The two programs that are compared. Each listens on the loopback of our own namespace."""

import contextlib
import json
import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from table import SENDER_AS

SENDER = "127.0.0.2"
RTR = "127.0.0.1:8324"
PATIENCE = 300

BIRD_CONFIG = f"""
router id 10.0.0.1;
ipv4 table next_hops;
protocol device {{ }}
protocol static {{ ipv4 {{ table next_hops; }}; route 192.0.2.0/24 via "lo"; }}
protocol bgp sender {{
  local 127.0.0.1 as 64500; neighbor {SENDER} as {SENDER_AS}; multihop; passive;
  ipv4 {{ import all; export none; igp table next_hops; }};
}}
"""

# The steady traffic runs from the local block, by the static rule.
FOURMAPD_CONFIG = f"""
[pe]
ipv4 = "192.0.2.1"
ipv6 = "2001:db8::1"
[control]
socket = "fourmapd.sock"
[dataplane]
hugepages = false
[rpki]
caches = ["{RTR}"]
[[local]]
ipv4 = "192.0.2.0/24"
mapping-prefix = "2001:db8:100::/40"
[[rule]]
ipv4 = "198.51.100.0/24"
mapping-prefix = "2001:db8:200::/40"
[bgp]
asn = 64500
router-id = "10.0.0.1"
listen = "127.0.0.1"
[[bgp.peer]]
address = "{SENDER}"
asn = {SENDER_AS}
families = "4map6"
role = "external"
passive = true
import = "all"
export = "none"
"""
CONFIGURED_BINDINGS = ("192.0.2.0/24 2001:db8:100::/40", "198.51.100.0/24 2001:db8:200::/40")

PORT = """
[[port]]
role = "{role}"
{device}
neighbour = "02:00:00:00:00:99"
routes = ["{route}"]
"""


def poll(process: "subprocess.Popen[bytes]", condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline and process.poll() is None:
        with contextlib.suppress(FileNotFoundError, ConnectionRefusedError):
            if condition():
                return
        time.sleep(0.01)
    raise TimeoutError(f"gave up waiting for {what}")


@contextlib.contextmanager
def running(log: Path, *command: str | Path) -> Iterator["subprocess.Popen[bytes]"]:
    with log.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out) as process:
        try:
            yield process
        except Exception as error:
            error.add_note(f"--- {log.name}\n{log.read_text()[-2000:]}")
            raise
        finally:
            process.kill()


def converse(path: Path, request: str, last_line: str) -> str:
    """The answer on a control socket, up to the line that matches `last_line`."""
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(str(path))
        control.sendall(f"{request}\n".encode())
        answer = ""
        for line in control.makefile():
            answer += line
            if re.match(last_line, line):
                break
        return answer


class Bird:
    def __init__(self, directory: Path) -> None:
        self.socket = directory / "bird.sock"
        (directory / "bird.conf").write_text(BIRD_CONFIG)
        self.command: list[str | Path] = ["/usr/sbin/bird", "-f", "-s", self.socket]
        self.command += ["-c", directory / "bird.conf"]

    def protocol(self) -> str:
        return converse(self.socket, "show protocols all sender", "0000 ")

    def ready(self) -> bool:
        return "Passive" in self.protocol()

    def loaded(self) -> int:
        found = re.search(r"(\d+) imported", self.protocol())
        return int(found[1]) if found else 0


class Fourmapd:
    def __init__(self, directory: Path, build: Path, xdp: bool) -> None:
        self.socket = directory / "fourmapd.sock"
        config = FOURMAPD_CONFIG
        for role, route in (("customer", "192.0.2.0/24"), ("core", "2001:db8::/32")):
            packet_socket = f'device = "net_af_packet_{role},iface={role},framecnt=2048"'
            device = f'interface = "{role}"' if xdp else packet_socket
            config += PORT.format(role=role, device=device, route=route)
        (directory / "fourmapd.toml").write_text(config)
        self.command: list[str | Path] = [
            build / "fourmapd",
            "--config",
            directory / "fourmapd.toml",
        ]

    def status(self) -> Any:
        return json.loads(converse(self.socket, '{"version": 1, "command": "status"}', ""))["item"]

    def ready(self) -> bool:
        return self.loaded() == 0

    def loaded(self) -> int:
        """The count grows only when the workers have the rules."""
        return int(self.status()["rules"]["installed"]) - len(CONFIGURED_BINDINGS)
