"""Hosts in network namespaces of their own, joined by veth."""

import contextlib
import itertools
import os
from pathlib import Path

from kit.process import Process, run

_serial = itertools.count()


class Node:
    def __init__(self, network, name):
        self.network = network
        self.name = name
        self.namespace = f"fourmap-{os.getpid()}-{next(_serial)}-{name}"

    def run(self, *command, **options):
        return run("ip", "netns", "exec", self.namespace, *command, **options)

    def start(self, *command, **options):
        """Starts a program that ends with the network."""
        log = self.network.directory / f"{self.name}-{Path(command[0]).name}-{next(_serial)}.log"
        process = Process("ip", "netns", "exec", self.namespace, *command, log=log, **options)
        return self.network.enter_context(process)

    def ip(self, *lines):
        """Runs each line as the arguments of one `ip` command."""
        return run("ip", "-n", self.namespace, "-batch", "-", input="\n".join(lines)).stdout

    def sysctl(self, *settings):
        self.run("sysctl", "-qw", *settings)

    def mac(self, interface):
        return self.run("cat", f"/sys/class/net/{interface}/address").stdout.strip()


class Network(contextlib.ExitStack):
    def __init__(self, directory):
        super().__init__()
        self.directory = Path(directory)

    def node(self, name, router=False):
        node = Node(self, name)
        run("ip", "netns", "add", node.namespace)
        self.callback(run, "ip", "netns", "delete", node.namespace)
        node.ip("link set lo up")
        node.sysctl("net.ipv6.conf.all.accept_dad=0", "net.ipv6.conf.default.accept_dad=0")
        if router:
            node.sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
        return node

    def link(self, one, one_interface, other, other_interface, mtu=1500, queues=1):
        shape = f"mtu {mtu} numrxqueues {queues} numtxqueues {queues}"
        one.ip(
            f"link add name {one_interface} {shape} type veth "
            f"peer name {other_interface} {shape} netns {other.namespace}"
        )
        for node, interface in ((one, one_interface), (other, other_interface)):
            # With offloads, veth hands over partial checksums and segments above the MTU.
            node.run("ethtool", "-K", interface, "tx", "off")
            node.ip(f"link set dev {interface} up")
