"""The PE under test: two workers, an AF_XDP port, a DPDK port, its own validator and a BGP peer."""

import contextlib
import json
import re
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

from lab.namespaces import LabError, run, wait_until

MAC = "02:00:00:00:00:01"
OWN, FAR, THIRD = (f"2001:db8:{number}00::/40" for number in (1, 2, 3))
BGP_AS = 64501
# Every block but the last has a MOA from the start.
LOCAL, TUNNELLED, TRANSLATED = "192.0.2.0/24", "198.51.100.0/25", "198.51.100.128/25"
BY_BGP, BY_RELOAD, BY_MOA = "203.0.113.0/26", "203.0.113.64/26", "203.0.113.128/26"
NOISE = "10.0.0.0/8"

CONFIG = """
[pe]
ipv4 = "192.0.2.1"
ipv6 = "2001:db8:1::1"
ipv6-mtu = 1600
icmp-unreachable = false
icmp-errors-per-second = 100000
meter-prefixes = {toggle}

[domain]
ipv4 = ["203.0.113.0/24"]

[rpki]
tals = ["ca/ta.tal"]
repository = "ca/repository"
state-file = "authorisations"

[control]
socket = "pe.sock"
drain-seconds = 0

[dataplane]
workers = 2

[[port]]
role = "customer"
interface = "customer"
neighbour = "02:00:00:00:00:99"

[[port]]
name = "core"
role = "core"
device = "net_af_packet0,iface=core"
mtu = 1600
neighbour = "02:00:00:00:00:99"
routes = ["2001:db8::/32"]

[bgp]
asn = 64500
router-id = "192.0.2.1"

[[bgp.peer]]
address = "::1"
asn = {bgp_as}
role = "internal"
passive = true
import = "all"

[[local]]
ipv4 = ["{local}"]
mapping-prefix = "{own}"
"""


def rule(block: str, forwarding: str) -> str:
    return f'[[rule]]\nipv4 = ["{block}"]\nmapping-prefix = "{FAR}"\nforwarding = "{forwarding}"\n'


def make_links() -> None:
    """Linux gets no address on them, so each frame that crosses is one of the soak's."""
    if run("ip", "-brief", "link", "show", "up").strip():
        raise LabError("start this with scripts/soak, which gives it a network namespace")
    lines = ["link set lo up"]
    for name, mtu in (("customer", 1500), ("core", 1600)):
        lines.append(f"link add {name} address {MAC} type veth peer name {name}-far")
        for end in (name, f"{name}-far"):
            lines += [f"link set dev {end} addrgenmode none", f"link set dev {end} mtu {mtu} up"]
    run("ip", "-batch", "-", stdin="\n".join(lines))


class Pe(contextlib.ExitStack):
    def __init__(self, directory: Path, build: Path) -> None:
        super().__init__()
        self.directory, self.build = directory, build
        self.log = directory / "pe.log"

    def start(self) -> None:
        make_links()
        ca = self.directory / "ca"
        run(self.build / "fourmap-rpki", "ca", "init", ca, "--resources", "0.0.0.0/0")
        for prefix, blocks in (
            (OWN, [LOCAL]),
            (FAR, [TUNNELLED, TRANSLATED, BY_BGP, BY_RELOAD, NOISE]),
            (THIRD, [NOISE]),
        ):
            run(*self.moa_command("sign", prefix, *blocks))
        command = (self.build / "fourmapd", f"--config={self.configure(reloaded_rule=False)}")
        with self.log.open("w") as out:
            self.process = self.enter_context(subprocess.Popen(command, stdout=out, stderr=out))
        self.callback(self.process.kill)
        wait_until(
            lambda: "is ready" in self.log.read_text() or self.process.poll() is not None,
            "the PE is ready",
        )

    def moa_command(self, verb: str, mapping_prefix: str, *blocks: str) -> list[str]:
        options = ["--mapping-prefix", mapping_prefix, "--ipv4", ",".join(blocks)]
        ca = str(self.directory / "ca")
        return [str(self.build / "fourmap-rpki"), "moa", verb, "--ca", ca, *options]

    def configure(self, reloaded_rule: bool) -> Path:
        toggle = json.dumps(reloaded_rule)
        text = CONFIG.format(toggle=toggle, bgp_as=BGP_AS, local=LOCAL, own=OWN)
        text += rule(TUNNELLED, "encapsulation") + rule(TRANSLATED, "translation")
        text += rule(BY_MOA, "both") + (rule(BY_RELOAD, "both") if reloaded_rule else "")
        path = self.directory / "pe.toml"
        path.write_text(text)
        return path

    def ask(self, command: str, **fields: str) -> Any:
        with socket.socket(socket.AF_UNIX) as control:
            control.settimeout(30)
            control.connect(str(self.directory / "pe.sock"))
            control.sendall(
                json.dumps({"version": 1, "command": command} | fields).encode() + b"\n"
            )
            answer = json.loads(control.makefile().readlines()[0])
        if "item" not in answer:
            raise LabError(f"{command} was answered with {answer}")
        return answer["item"]

    def settled_status(self) -> Any:
        """A worker takes back the buffers that it has sent a little after the last packet."""
        after = None
        while True:
            before, after = after, self.ask("status")
            if before and all(before[part] == after[part] for part in ("packets", "buffers")):
                return after
            time.sleep(0.25)

    def kilobytes(self) -> int:
        """Resident, and without what is mapped from files."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return sum(map(int, re.findall(r"Rss(?:Anon|Shmem):\s*(\d+)", status)))

    def descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.process.pid}/fd").iterdir()))

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(30)
