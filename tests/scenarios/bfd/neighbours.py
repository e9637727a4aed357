"""BIRD and FRR as BFD neighbours, and a PE to put between them."""

import json
import os
import re
import tempfile
from pathlib import Path

from kit.pe import binding, table
from kit.process import BIRD, BIRDC, run, wait_for
from kit.topology import SITES, Edge
from lab.frr import bfdd_socket

OWN = SITES[0].mapping_prefix
# A neighbour must not miss its turn because the machine is busy.
URGENT = (
    ("chrt", "--fifo", "1") if run("chrt", "-f", 1, "true", check=False).returncode == 0 else ()
)


class Pe(Edge):
    def __init__(self, network, kind="xdp"):
        super().__init__(network, "pe", 1, SITES[0], kind)

    def join(self, name, number, role="customer"):
        """A new node with 10.N.0.2 and 2001:db8:N::2, on a port where the PE has host 1."""
        node = self.node.network.node(name)
        self.add_port(name, role, node, "eth0", f"10.{number}.0.1/24")
        self.setup.append(f"address replace 2001:db8:{number}::1/64 dev {name} nodad")
        node.ip(f"address add 10.{number}.0.2/24 dev eth0")
        node.ip(f"address add 2001:db8:{number}::2/64 dev eth0")
        return node

    def reload(self, rest):
        self.write_config(rest)
        self.control.ctl("reload")

    def sessions(self):
        return {each["address"]: each for each in self.control.show("bfd")}

    def wait_for_session(self, address, **fields):
        def matches():
            session = self.sessions()[address]
            return session if fields.items() <= session.items() else None

        return wait_for(matches, f"the BFD session with {address} to have {fields}")

    def peer(self, name):
        return self.control.show("peers", "--peer", name)[0]

    def wait_for_rule(self, block, state):
        """With None as the state, until there is no such rule."""
        wait_for(lambda: self.rule_states(block).get(OWN) == state, f"{block} to be {state}")


def bgp(*peers):
    """[bgp], with all of 172.16.0.0/12 authorised."""
    keys = {"asn": 64500, "router_id": "10.0.0.1", "mapping_prefix": OWN, "connect_retry": 1}
    return table("bgp", **keys) + "".join(peers) + binding("rpki.assertion", OWN, "172.16.0.0/12")


def peer(name, address, bfd="false", asn=64501, **keys):
    keys = {"role": "customer", "import": "all"} | keys
    return table("[bgp.peer]", address=address, asn=asn, **keys) + f'name = "{name}"\nbfd = {bfd}\n'


def next_hop(address, **keys):
    return table("[bfd.next-hop]", address=address, **{"interval_ms": 100, "multiplier": 8} | keys)


def silence(node):
    """The node's link stays up and still receives, but sends nothing."""
    node.run("tc", "qdisc", "add", "dev", "eth0", "root", "pfifo", "limit", 0)


def restore(node):
    node.run("tc", "qdisc", "delete", "dev", "eth0", "root")


class Bird:
    def __init__(self, node, config):
        stem = node.network.directory / f"{node.name}-bird"
        path, self.socket = stem.with_suffix(".conf"), stem.with_suffix(".sock")
        head = "log stderr all; debug protocols { events }; router id 10.0.0.2; protocol device { }"
        path.write_text(f"{head}\n{config}")
        self.process = node.start(*URGENT, BIRD, "-f", "-c", path, "-s", self.socket)
        self.process.wait_for_log("Started")

    def ask(self, command):
        return run(BIRDC, "-s", self.socket, command).stdout

    def up(self):
        """The neighbours whose sessions are up."""
        return re.findall(r"^(\S+) +\S+ +Up ", self.ask("show bfd sessions"), re.MULTILINE)

    def failures(self):
        return self.process.log().count("changed state from Up to Down")

    def stop(self):
        self.process.stop()


class Frr:
    """zebra and bfdd, and bgpd if it has a config. They run as the user frr."""

    def __init__(self, node, bfdd, bgpd=None):
        self.directory = Path(node.network.enter_context(tempfile.TemporaryDirectory()))
        os.chmod(self.directory, 0o777)
        self.node, self.processes = node, []
        self.start("zebra", "")
        wait_for((self.directory / "zserv").exists, "zebra")
        self.start("bfdd", f"bfd\n{bfdd}", *bfdd_socket(self.directory))
        if bgpd:
            self.start("bgpd", bgpd)

    def start(self, name, config, *more):
        stem = self.directory / name
        stem.with_suffix(".conf").write_text(f"log stdout\n{config}\n")
        files = ("-f", stem.with_suffix(".conf"), "-i", stem.with_suffix(".pid"))
        sockets = ("-z", self.directory / "zserv", "--vty_socket", self.directory, "--vty_port=0")
        command = (*(URGENT if name == "bfdd" else ()), f"/usr/lib/frr/{name}")
        self.processes.append(self.node.start(*command, *files, *sockets, *more))
        wait_for(stem.with_suffix(".vty").exists, name)

    def ask(self, *commands, daemon="bfdd"):
        words = [word for command in commands for word in ("-c", command)]
        return run("vtysh", "--vty_socket", self.directory, "-d", daemon, *words).stdout

    def up(self):
        sessions = json.loads(self.ask("show bfd peers json"))
        return [each["peer"] for each in sessions if each["status"] == "up"]

    def failures(self):
        counters = json.loads(self.ask("show bfd peers counters json"))
        return sum(each["session-down"] for each in counters)

    def heard_admin_down(self):
        return "Remote diagnostics: administratively down" in self.ask("show bfd peers")

    def stop(self):
        for process in reversed(self.processes):
            process.kill()


def frr_session(address, words=""):
    timers = "receive-interval 100\n transmit-interval 100\n detect-multiplier 8"
    return f"peer {address} {words}\n {timers}\n exit\n"
