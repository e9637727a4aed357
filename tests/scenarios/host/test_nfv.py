"""dpdk-testpmd stands between a customer and the PE, and is killed and started again."""

import os

import pytest
from kit.process import wait_for
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import Connection, check_tcp, check_udp

N2 = SITES[1].host
MEMIF = "net_memif0,socket={socket},socket-abstract=no,role="
DEVICES = {  # Ours, and the peer's.
    "memif-server": (MEMIF + "server", MEMIF + "client"),
    "memif-client": (MEMIF + "client", MEMIF + "server"),
    "vhost-user": ("net_vhost0,iface={socket}", "net_virtio_user0,path={socket}"),
    "virtio-user": ("net_virtio_user0,path={socket}", "net_vhost0,iface={socket}"),
    "virtio-user-server": (
        "net_virtio_user0,path={socket},server=1",
        "net_vhost0,iface={socket},client=1",
    ),
}


class Chain:
    """testpmd takes over pe1's customer veth, and the PE's port leads to testpmd instead."""

    def __init__(self, network, kind):
        self.lab = TwoPes(network)
        self.pe = pe = self.lab.pe1
        self.socket = network.directory / "s"
        ours, self.peer_device = (text.format(socket=self.socket) for text in DEVICES[kind])
        self.peer_listens = kind in ("memif-client", "virtio-user")
        pe.node.ip("link set customer down", "link set customer name wire arp off")
        pe.node.sysctl("net.ipv6.conf.wire.disable_ipv6=1")
        pe.node.ip("link set wire up")
        pe.ports = pe.ports.replace(
            'interface = "customer"', f'device = "{ours}"\nmac = "02:00:00:00:00:01"'
        )
        pe.kind = "tap"
        self.lab.start()

    def start_peer(self):
        if self.peer_listens:
            self.socket.unlink(missing_ok=True)
        cores = ",".join(map(str, os.sched_getaffinity(0)))
        eal = f"--no-huge -m 128 --no-pci --no-shconf --no-telemetry --lcores (0,1)@({cores})"
        devices = ("--vdev", "net_af_packet0,iface=wire", "--vdev", self.peer_device)
        options = "--total-num-mbufs 4096 --stats-period 60 --no-mlockall --disable-link-check"
        return self.pe.node.start("dpdk-testpmd", *eal.split(), *devices, "--", *options.split())

    def wait_for_carrier(self, up):
        shown = self.pe.node.ip
        wait_for(lambda: ("LOWER_UP" in shown("link show customer")) == up, f"carrier: {up}")


@pytest.mark.parametrize("kind", DEVICES)
def test_traffic_passes_again_after_the_peer_restarts(network, kind):
    chain = Chain(network, kind)
    lab = chain.lab
    chain.wait_for_carrier(False)
    peer = chain.start_peer()
    chain.wait_for_carrier(True)
    check_udp(lab.n1, lab.n2, N2)
    with Connection(lab.n1, lab.n2, N2) as connection:
        connection.check()
        peer.kill()
        chain.wait_for_carrier(False)
        chain.start_peer()
        chain.wait_for_carrier(True)
        check_udp(lab.n1, lab.n2, N2)
        connection.check()
    assert chain.pe.daemon.stop() == 0


@pytest.mark.parametrize("kind", ["memif-server", "vhost-user", "virtio-user-server"])
def test_a_killed_pe_listens_again_on_the_socket_that_it_left(network, kind):
    chain = Chain(network, kind)
    chain.pe.daemon.kill()
    assert chain.socket.is_socket()
    chain.pe.start(excepted_rules(*SITES))
    chain.start_peer()
    chain.wait_for_carrier(True)
    check_tcp(chain.lab.n1, chain.lab.n2, N2)
