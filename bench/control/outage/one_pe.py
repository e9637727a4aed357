"""The rows with one PE: changes of its ports, a take-over, and a crash."""

import contextlib
import subprocess
import sys
from functools import partial
from pathlib import Path

from control import wire
from control.outage.pe import XDP_PORTS, Pe, host, xdp_port
from control.outage.stage import Stage
from control.threads import repeating, wait_for

# Few flows give a short round, and so a fine measure of time. Many find the last rule to return.
FEW_BLOCKS, MANY_BLOCKS = 10, 200
CHANGES = {
    "port": XDP_PORTS + xdp_port("spare", "customer"),
    "vlan": XDP_PORTS + 'vlan = [{ id = 10, role = "customer" }]\n',
}
ROUTES = {"customer": "192.0.2.0/24", "core": "2001:db8::/32"}


def ports_up(pe: Pe) -> set[str]:
    return {port["name"] for port in pe.ask("status")[0]["ports"] if port["link"] == "up"}


def on_af_xdp(stage: Stage) -> None:
    few, many = (partial(stage.both_ways, stage.blocks(n)) for n in (FEW_BLOCKS, MANY_BLOCKS))
    with host(), Pe(stage, XDP_PORTS) as pe:
        pe.wait_until_settled()
        for row, ports in CHANGES.items():
            for _ in stage.runs_of(row):
                with stage.event(f"add-{row}", few):
                    pe.reload(ports)
                    if row == "port":
                        wait_for(lambda: "spare" in ports_up(pe), "the new port to come up")
                with stage.event(f"remove-{row}", few):
                    pe.reload(XDP_PORTS)
        for _ in stage.runs_of("take-over-xdp"):
            take_over(stage, "take-over-xdp", pe)
        for _ in stage.runs_of("crash"):
            with stage.event("crash", many):
                pe.kill()
                pe.start()
            pe.wait_until_settled()


def take_over(stage: Stage, name: str, pe: Pe) -> None:
    """The traffic runs until the peer has sent its table again, when stale rules are dropped."""
    with stage.event(name, partial(stage.both_ways, stage.blocks(FEW_BLOCKS))):
        pe.take_over()
        pe.wait_until_settled()


def memif_end(directory: Path, number: int, role: str) -> str:
    return f"net_memif{number},role={role},id={number},socket-abstract=no,socket={directory}/memif"


class Testpmd(contextlib.ExitStack):
    """The memif server that stays. It joins each of the PE's links to a memif port."""

    def __init__(self, directory: Path) -> None:
        super().__init__()
        devices = []
        for number, link in enumerate(ROUTES):
            devices += [f"--vdev=net_af_packet{number},iface={link},framecnt=8192"]
            devices += [f"--vdev={memif_end(directory, number, 'server')}"]
        eal = "--no-huge -m 256 --no-pci --no-shconf --no-telemetry -l 0,1"
        own = "--total-num-mbufs=16384 --stats-period=3600 --no-mlockall --disable-link-check"
        self.command = ["stdbuf", "-oL", "dpdk-testpmd", *eal.split(), *devices, "--", *own.split()]
        self.directory = directory
        self.crashes = 0
        self.start()
        self.callback(self.kill)
        self.enter_context(repeating(self.revive, pause=0.2))

    def start(self) -> None:
        (self.directory / "memif").unlink(missing_ok=True)
        log = self.directory / "testpmd.log"
        with log.open("w") as output:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        wait_for(lambda: self.has_ended() or "start packet" in log.read_text(), "testpmd")
        if self.has_ended():
            raise ChildProcessError(log.read_text())

    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def revive(self) -> None:
        """DPDK's driver may unmap a ring that is being polled, when its peer leaves."""
        if self.has_ended():
            self.crashes += 1
            self.start()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


def on_memif(stage: Stage) -> None:
    ports = "".join(
        f'[[port]]\nrole = "{role}"\ndevice = "{memif_end(stage.directory, number, "client")}"\n'
        f'neighbour = "{wire.NEIGHBOUR_MAC}"\nroutes = ["{route}"]\ndescriptors = 8192\n'
        for number, (role, route) in enumerate(ROUTES.items())
    )
    name = "take-over-memif"
    with host(), Testpmd(stage.directory) as server, Pe(stage, ports) as pe:
        pe.wait_until_settled()
        while len(stage.events.get(name, [])) < stage.runs:
            crashes = server.crashes
            take_over(stage, name, pe)
            if server.crashes > 3 * stage.runs:
                raise ChildProcessError("testpmd keeps crashing")
            if server.crashes > crashes:
                print("    testpmd has crashed, so this run does not count", file=sys.stderr)
                stage.events[name].pop()
