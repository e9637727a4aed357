"""The rows with one PE: changes of its ports, a take-over, and a crash."""

import contextlib
import subprocess
from functools import partial
from pathlib import Path

from control import wire
from control.outage.pe import XDP_PORTS, Pe, host, xdp_port
from control.outage.stage import Stage
from control.threads import wait_for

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
        command = ["stdbuf", "-oL", "dpdk-testpmd", *eal.split(), *devices, "--", *own.split()]
        log = directory / "testpmd.log"
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        self.callback(self.process.wait)
        self.callback(self.process.kill)
        wait_for(lambda: self.has_ended() or "start packet" in log.read_text(), "testpmd")
        if self.has_ended():
            raise ChildProcessError(log.read_text())

    def has_ended(self) -> bool:
        return self.process.poll() is not None


def on_memif(stage: Stage) -> None:
    ports = "".join(
        f'[[port]]\nrole = "{role}"\ndevice = "{memif_end(stage.directory, number, "client")}"\n'
        f'neighbour = "{wire.NEIGHBOUR_MAC}"\nroutes = ["{route}"]\ndescriptors = 8192\n'
        for number, (role, route) in enumerate(ROUTES.items())
    )
    with host(), Testpmd(stage.directory), Pe(stage, ports) as pe:
        pe.wait_until_settled()
        for _ in stage.runs_of("take-over-memif"):
            take_over(stage, "take-over-memif", pe)
