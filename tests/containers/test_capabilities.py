"""Each row of the guide's table is enough for its kind of port, and has nothing to spare."""

import pytest
from containers import needs_by_port, start_pe
from kit.pe import ADDRESSES, READY, table
from kit.process import wait_for
from kit.topology import SITES, Edge, excepted_rules
from kit.traffic import check_tcp, check_udp
from sites import FAR_MAC, OWN_MAC, memif, start_site

NEEDS = needs_by_port()
# Whether the verifier wants PERFMON for our program may depend on the kernel.
ENTRIES = [(kind, need) for kind in NEEDS for need in NEEDS[kind] if need != "PERFMON"]
VHOST, VIRTIO = "net_vhost0,iface=/sockets/s", "net_virtio_user0,path=/sockets/s"
MEMIF = memif(0, "client", "/sockets/s"), memif(0, "server", "/sockets/s")
# The device of the port under test, and that of its peer.
SOCKETS = {"memif": MEMIF, "vhost-user": (VHOST, VIRTIO), "virtio-user": (VIRTIO, VHOST)}


class Trial:
    """A PE whose customer port is of that kind. Its core port is memif, which needs nothing."""

    def __init__(self, network, kind):
        self.kind, self.node = kind, network.node("pe1")
        self.sockets = network.directory / "sockets"
        self.sockets.mkdir()
        self.sockets.chmod(0o777)
        port = {"name": "customer", "role": "customer"}
        if "neighbour" in kind:
            port["neighbour"] = FAR_MAC
        if devices := SOCKETS.get(kind.split()[0]):
            self.host = start_site(network, SITES[0], devices[1], self.sockets)
            port |= {"device": devices[0], "mac": OWN_MAC}
        else:
            self.host = self.wire_host(port)
        self.config = ADDRESSES + excepted_rules(*SITES) + table("[port]", **port)
        self.config += self.core_port("client")

    def wire_host(self, port):
        host = self.node.network.node("host")
        wire = "customer" if self.kind == "AF_XDP" else "wire"
        self.node.network.link(host, "eth0", self.node, wire)
        host.ip(
            f"link set eth0 address {FAR_MAC}",
            f"address add {SITES[0].host}/24 dev eth0",
            "route add default via 192.0.2.1",
            f"neighbour add 192.0.2.1 lladdr {OWN_MAC} dev eth0",
        )
        self.node.ip(f"link set {wire} address {OWN_MAC}")
        if self.kind == "AF_XDP":
            port["interface"] = wire
        else:
            port["device"] = "net_af_packet0,iface=wire"
        return host

    @staticmethod
    def core_port(role):
        device = memif(1, role, "/sockets/core")
        return table("[port]", name="core", role="core", device=device, neighbour=FAR_MAC)

    def start(self, needs):
        return start_pe(self.node, self.config, needs, f"--volume={self.sockets}:/sockets")

    def start_far_site(self):
        network = self.node.network
        edge, host = Edge(network, "pe2", 2, SITES[1]), network.node("far")
        edge.join_customer(host)
        edge.node.ip(*edge.setup)
        host.ip(f"address add {SITES[1].host}/24 dev eth0", f"route add default via {edge.ipv4}")
        config = table("pe", ipv4=edge.ipv4, ipv6=edge.ipv6) + excepted_rules(*SITES[::-1])
        config += edge.ports + self.core_port("server")
        volume = f"--volume={self.sockets}:/sockets"
        start_pe(edge.node, config, NEEDS["AF_XDP"], volume).wait_for_log(READY)
        return host


@pytest.mark.parametrize("kind", NEEDS)
def test_it_is_enough(network, kind):
    trial = Trial(network, kind)
    far = trial.start_far_site()
    trial.start(NEEDS[kind]).wait_for_log(READY)
    if "neighbour" not in kind:
        trial.node.ip(
            "address add 192.0.2.1/24 dev customer",
            f"neighbour replace {SITES[0].host} lladdr {FAR_MAC} dev customer",
        )
    check_udp(trial.host, far, SITES[1].host)
    check_tcp(trial.host, far, SITES[1].host)


@pytest.mark.parametrize(("kind", "need"), ENTRIES)
def test_it_is_needed(network, kind, need):
    pe = Trial(network, kind).start(set(NEEDS[kind]) - {need})
    wait_for(lambda: not pe.state()["Running"] or READY in pe.log(), "the start", timeout=120)
    assert READY not in pe.log()
    assert pe.exit_code() == 1
