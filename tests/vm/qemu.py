"""An emulated server with an IOMMU, and commands in it by QEMU's guest agent."""

import base64
import contextlib
import json
import socket
import subprocess
import time
from dataclasses import dataclass

from kit.process import run, wait_for

BOOT_SECONDS = 600
KERNEL_OPTIONS = "root=/dev/vda rw console=ttyS0 quiet mitigations=off tsc=reliable net.ifnames=1"
# Not `max`, whose AVX2 costs more to emulate than it saves.
CPU = "max,avx2=off,avx=off,fma=off,f16c=off,vaes=off"


@dataclass(frozen=True)
class Nic:
    """The guest has it on PCI bus `slot`. Its cable ends in a TAP device of that number, or at the
    other NIC with the same `hub`."""

    slot: int
    model: str = "virtio-net-pci"
    queues: int = 1
    hub: int | None = None
    plugged: bool = True
    mtu: int = 1500

    @property
    def address(self):
        return f"0000:{self.slot:02x}:00.0"

    @property
    def mac(self):
        return f"52:54:00:00:00:{self.slot:02x}"

    @property
    def tap(self):
        return f"tap{self.slot}"

    def cable(self):
        if self.hub is not None:
            return f"hubport,id=cable{self.slot},hubid={self.hub}"
        scripts = "script=no,downscript=no,vhost=off"
        return f"tap,id=cable{self.slot},ifname={self.tap},queues={self.queues},{scripts}"

    def card(self, iommu):
        keys = (
            f"id=nic{self.slot},netdev=cable{self.slot},bus=slot{self.slot},mac={self.mac},romfile="
        )
        if self.model == "virtio-net-pci":
            keys += f",disable-legacy=on,speed=1000,duplex=full,host_mtu={self.mtu}"
            keys += ",iommu_platform=on" if iommu else ""
            keys += ",mq=on,rss=on,vectors=6" if self.queues > 1 else ""
        return f"{self.model},{keys}"


class JsonSocket(contextlib.ExitStack):
    """QEMU's monitor and its guest agent both answer a line of JSON with one."""

    def __init__(self, path):
        super().__init__()
        self.link = self.enter_context(socket.socket(socket.AF_UNIX))
        wait_for(lambda: self.link.connect_ex(str(path)) == 0, path.name)
        self.link.settimeout(BOOT_SECONDS)
        self.lines = self.enter_context(self.link.makefile())

    def send(self, command, **arguments):
        self.link.sendall(json.dumps({"execute": command, "arguments": arguments}).encode() + b"\n")

    def read_until(self, wanted):
        while not wanted(answer := json.loads(self.lines.readline())):
            pass
        return answer

    def ask(self, command, **arguments):
        self.send(command, **arguments)
        answer = self.read_until(lambda answer: "return" in answer or "error" in answer)
        assert "return" in answer, answer
        return answer["return"]


class Guest(contextlib.ExitStack):
    """Runs in the namespace of `node`, on a copy of `disk`, with the folder `shared` on /mnt.

    With `numa`, the slots from 0x81 on and half of the cores and memory are on a second node."""

    def __init__(self, node, disk, shared, nics, iommu=True, numa=False):
        super().__init__()
        self.node, self.iommu = node, iommu
        self.plugged = {nic for nic in nics if nic.plugged}
        self.folder = folder = node.network.directory
        copy = folder / "disk.qcow2"
        run("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", disk.image, copy)
        words = [
            *(
                "-nodefaults",
                "-no-reboot",
                "-display",
                "none",
                "-serial",
                f"file:{folder}/console.log",
            ),
            *("-machine", "q35", "-accel", "tcg,thread=multi", "-cpu", CPU, "-m", "2G"),
            *(
                "-smp",
                "4,sockets=2" if numa else "2",
                "-kernel",
                disk.kernel,
                "-initrd",
                disk.initrd,
            ),
            *("-append", KERNEL_OPTIONS + (" intel_iommu=on iommu=pt" if iommu else "")),
            *(("-device", "intel-iommu,intremap=on,aw-bits=48") if iommu else ()),
            *("-drive", f"file={copy},if=none,id=root,cache=unsafe"),
            *("-device", "virtio-blk-pci,drive=root,bus=pcie.0"),
            *("-fsdev", f"local,id=shared,path={shared},security_model=none,readonly=on"),
            *("-device", "virtio-9p-pci,fsdev=shared,mount_tag=shared,bus=pcie.0"),
            *("-qmp", f"unix:{folder}/monitor,server=on,wait=off"),
            *("-chardev", f"socket,id=agent,path={folder}/agent,server=on,wait=off"),
            *("-device", "virtio-serial,bus=pcie.0"),
            *("-device", "virtserialport,id=agent,chardev=agent,name=org.qemu.guest_agent.0"),
        ]
        if numa:
            for number, cores in enumerate(("0-1", "2-3")):
                words += "-object", f"memory-backend-ram,id=memory{number},size=1G"
                words += "-numa", f"node,nodeid={number},cpus={cores},memdev=memory{number}"
            words += "-device", "pxb-pcie,id=second,bus=pcie.0,bus_nr=0x80,numa_node=1"
        for nic in nics:
            bus = "second" if nic.slot > 0x80 else "pcie.0"
            place = f"bus={bus},chassis={nic.slot},addr={8 + nic.slot % 0x80:x}"
            words += "-device", f"pcie-root-port,id=slot{nic.slot},{place}", "-netdev", nic.cable()
        self.words = words
        self.power_on()

    def power_on(self):
        """The TAP devices at the ends of the cables are new each time."""
        cards = [word for nic in self.plugged for word in ("-device", nic.card(self.iommu))]
        self.qemu = self.node.start("qemu-system-x86_64", *self.words, *cards)
        self.monitor = self.enter_context(JsonSocket(self.folder / "monitor"))
        self.monitor.ask("qmp_capabilities")
        self.agent = self.enter_context(JsonSocket(self.folder / "agent"))

    def wait_for_boot(self):
        def agent_listens():
            devices = self.monitor.ask("query-chardev")
            return any(each["label"] == "agent" and each["frontend-open"] for each in devices)

        wait_for(agent_listens, f"a boot; see {self.folder}/console.log", BOOT_SECONDS)
        self.run("systemctl is-system-running --wait", check=False)

    def run(self, script, check=True, stdin=""):
        """Runs a shell script as root, which stops at the first command that fails."""
        process = self.agent.ask(
            "guest-exec",
            path="/bin/sh",
            arg=["-ec", script],
            env=["PATH=/usr/sbin:/usr/bin", "DEBIAN_FRONTEND=noninteractive"],
            **{
                "capture-output": True,
                "input-data": base64.b64encode(stdin.encode() + b"\n").decode(),
            },
        )
        deadline = time.monotonic() + BOOT_SECONDS
        while not (status := self.agent.ask("guest-exec-status", **process))["exited"]:
            assert time.monotonic() < deadline, f"this does not end: {script}"
            time.sleep(0.2)
        out, err = (base64.b64decode(status.get(f"{n}-data", "")).decode() for n in ("out", "err"))
        code = status.get("exitcode", -1)
        assert not check or code == 0, f"this failed in the guest:\n{script}\n{out}{err}"
        return subprocess.CompletedProcess(script, code, out, err)

    def ip(self, namespace, *lines):
        self.run(f"ip -n {namespace} -batch -", stdin="\n".join(lines))

    def write(self, path, text):
        self.run(f"install -Dm644 /dev/stdin '{path}'", stdin=text.rstrip("\n"))

    def shut_down(self):
        """A reboot ends QEMU. Its own reset of a machine with an IOMMU can hang the next boot."""
        self.agent.send("guest-exec", path="/usr/sbin/reboot")
        self.qemu.popen.wait(BOOT_SECONDS)

    def unplug(self, nic):
        """Returns once the guest has given the card up."""
        self.plugged.remove(nic)
        self.monitor.send("device_del", id=f"nic{nic.slot}")
        name = f"nic{nic.slot}"
        self.monitor.read_until(lambda answer: answer.get("data", {}).get("device") == name)

    def plug(self, nic):
        self.plugged.add(nic)
        line = f"device_add {nic.card(self.iommu)}"
        assert self.monitor.ask("human-monitor-command", **{"command-line": line}) == ""

    def set_link(self, nic, up):
        self.monitor.ask("set_link", name=f"nic{nic.slot}", up=up)
