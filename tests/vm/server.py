"""The guest as a PE, with its neighbours in namespaces outside.

n1 ---- customer [guest] core ---- pe1 [p] pe2 ---- core [pe2] customer ---- n2
"""

import json
import shutil

from kit import manual
from kit.process import wait_for
from kit.rpki import Ca
from kit.topology import SITES, Edge, excepted_rules
from kit.traffic import check_tcp, udp_passes
from qemu import Guest

HERE, THERE = SITES
CONFIG = "/etc/fourmap/fourmapd.toml"
PATIENCE = 90
OUTCOMES = {
    "translation": ("translated-4to6", "translated-6to4"),
    "encapsulation": ("encapsulated", "decapsulated"),
}


def manual_config():
    """The manual's, with the CA's folder in place of its publication server."""
    ((_, text),) = manual.blocks("nic.md", "Write the config")
    return text.replace("[rpki]\n", '[rpki]\nrepository = "repository"\n')


class Server:
    """`core` and `customer` are the NICs whose cables lead to p and to n1."""

    def __init__(self, network, disk, packages, nics, core, customer, mtu=1500, **machine):
        self.shared = network.directory / "shared"
        shutil.copytree(packages, self.shared, ignore=shutil.ignore_patterns("*-dbgsym_*"))
        self.ca = Ca(self.shared / "ca")
        self.host = network.node("qemu")
        self.guest = network.enter_context(Guest(self.host, disk, self.shared, nics, **machine))
        for site in SITES:
            self.ca.sign(site.mapping_prefix, site.block)

        self.n1, self.p = network.node("n1"), network.node("p", router=True)
        self.mtu, self.core, self.customer = mtu, core, customer
        self.connect_neighbours()
        self.n2 = network.node("n2")
        self.config = manual_config()
        self.forwarding = "encapsulation"
        self.far = None
        self.guest.wait_for_boot()

    def connect_neighbours(self):
        self.connect(self.customer, self.n1, "eth0", f"{HERE.host}/24")
        self.connect(self.core, self.p, "pe1", "2001:db8:1::2/64")
        self.n1.ip("route add default via 192.0.2.1")
        self.p.ip(f"route add {HERE.mapping_prefix} via 2001:db8:1::1")

    def reboot(self):
        self.guest.shut_down()
        self.guest.power_on()
        self.connect_neighbours()
        self.guest.wait_for_boot()

    def connect(self, nic, node, name, address):
        self.host.ip(f"link set dev {nic.tap} netns {node.namespace} name {name}")
        node.run("ethtool", "-K", name, "tx", "off")
        node.ip(f"link set dev {name} mtu {self.mtu} up", f"address add {address} dev {name}")

    def start_far_pe(self, config=None):
        self.far = Edge(self.p.network, "pe2", 2, THERE)
        self.far.join_customer(self.n2, mtu=self.mtu)
        self.far.join_core(self.p, self.mtu)
        self.far.setup.append("route replace 2001:db8::/32 via 2001:db8:2::2")
        self.n2.ip(
            f"address add {THERE.host}/24 dev eth0", f"route add default via {self.far.ipv4}"
        )
        self.p.ip(f"route add {THERE.mapping_prefix} via {self.far.ipv6}")
        self.far.start(config or excepted_rules(THERE, HERE))
        return self

    def install(self):
        """The last of the manual's commands, as the packages are built outside."""
        _, commands = manual.blocks("installing.md", "Debian packages")[0]
        self.guest.run(f"install -Dt /tmp/debs /mnt/*.deb\n{commands.splitlines()[-1]}")

    def prepare(self, manager="systemd-networkd"):
        manual.follow(self.guest, "nic.md", "Prepare the server")
        self.prepare_network(manager)

    def prepare_network(self, manager):
        manual.follow(self.guest, "nic.md", f"With {manager}")
        if manager == "systemd-networkd":  # It has no other link.
            self.guest.run("systemctl mask systemd-networkd-wait-online")

    def start(self):
        """By the manual, with an editor that writes our config."""
        self.guest.write("/run/wanted.toml", self.config)
        _, commands = manual.blocks("installing.md", "Debian packages")[1]
        *commands, status = commands.splitlines()
        self.guest.run(
            "cp -r /mnt/ca/repository /etc/fourmap/; cd /mnt\n"
            "export SUDO_EDITOR='cp /run/wanted.toml'\n" + "\n".join(commands)
        )
        self.wait(lambda: self.guest.run(status, check=False).returncode == 0, "readiness")

    def move_to_namespace(self, namespace, names):
        """Gives NICs, by their new names, to a new namespace of the guest's own Linux."""
        self.guest.run(f"ip netns add {namespace}")
        for nic, name in names.items():
            self.guest.run(
                f"old=$(ls /sys/bus/pci/devices/{nic.address}/virtio*/net)\n"
                "ethtool -K $old tx off gro off\n"
                f"ip link set dev $old netns {namespace} name {name}"
            )

    def wait(self, condition, what):
        return wait_for(condition, what, PATIENCE)

    def status(self):
        return json.loads(self.guest.run("fourmapctl status --json", check=False).stdout or "{}")

    def port(self, name):
        return next((port for port in self.status().get("ports", []) if port["name"] == name), {})

    def wait_for_link(self, name, link):
        self.wait(lambda: self.port(name).get("link") == link, f"{name} to be {link}")
        return self.port(name)

    def findings(self):
        """What the doctor has against the server: the text of each finding, and its fix."""
        answer = json.loads(self.guest.run("fourmapctl doctor --json", check=False).stdout)
        return {one["text"]: one["fix"] for one in answer["findings"] if one["severity"] != "ok"}

    def journal(self):
        return self.guest.run("journalctl -b -o cat -u fourmapd", check=False).stdout

    def print_journal(self):
        print(self.guest.run("fourmapctl status; true", check=False).stdout, self.journal()[-8000:])

    def pid(self):
        return int(self.guest.run("systemctl show -P MainPID fourmapd").stdout)

    def wait_for_path(self):
        self.wait(lambda: udp_passes(self.n1, self.n2, THERE.host, patience=2), "a way across")

    def set_forwarding(self, forwarding):
        self.forwarding = forwarding
        self.guest.run(
            f"sed -i '/^prefer/d; /^\\[pe]/a prefer = \"{forwarding}\"' {CONFIG}\n"
            "systemctl reload fourmapd"
        )
        if self.far:
            self.far.write_config(f'prefer = "{forwarding}"\n{excepted_rules(THERE, HERE)}')
            self.far.control.ctl("reload")

    def check_forwarding(self):
        """TCP passes both ways, and the guest's counters show that it went as the present type."""
        self.wait_for_path()
        before = self.status()["packets"]["forwarded"]
        check_tcp(self.n1, self.n2, THERE.host)
        after = self.status()["packets"]["forwarded"]
        for outcome in OUTCOMES[self.forwarding]:
            assert after[outcome] - before[outcome] > 10, (before, after)

    def check_both_types(self):
        """The first needs no reload, which might hide a fault."""
        self.check_forwarding()
        self.set_forwarding(next(other for other in OUTCOMES if other != self.forwarding))
        self.check_forwarding()
