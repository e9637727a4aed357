"""What a NIC port adds, on virtual devices: VLANs, bonds, the TAP's rate limit, telemetry."""

import json
import os
import signal
import socket

from kit.pe import ADDRESSES, IDLE_PORT, Pe
from kit.process import wait_for
from kit.topology import SITES, Edge, TwoPes, excepted_rules
from kit.traffic import Connection, check_udp, open_socket
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether
from scapy.utils import rdpcap, wrpcap

HERE, THERE = SITES
OURS, ROUTER, CUSTOMER = (f"02:00:00:00:00:0{last}" for last in (1, 2, 3))


def test_vlans_of_one_pcap_port_have_their_own_roles_and_neighbours(network):
    pe = Edge(network, "pe", 1, HERE)
    pe.ports = f"""
        [[port]]
        device = "net_pcap0,rx_pcap=in.pcap,tx_pcap=out.pcap"
        mac = "{OURS}"
        vlan = [{{id = 10, role = "core"}}, {{id = 20, role = "customer"}}]
        next-hop = [{{vlan = 10, neighbour = "{ROUTER}"}}, {{vlan = 20, neighbour = "{CUSTOMER}"}}]
    """
    outward = IP(src=HERE.host, dst=THERE.host) / UDP() / b"out"
    inward = IPv6(src="2001:db8:2c6:3364:a::", dst="2001:db8:1c0:2:a::") / UDP() / b"in"
    frames = [(OURS, 20, outward), (OURS, 10, inward), (OURS, 20, inward), (OURS, 30, outward)]
    frames.append((ROUTER, 20, outward))
    wrpcap(
        str(network.directory / "in.pcap"),
        [Ether(src=CUSTOMER, dst=to) / Dot1Q(vlan=vlan) / packet for to, vlan, packet in frames],
    )
    pe.start(excepted_rules(HERE, THERE, "translation"))
    wait_for(lambda: sum(pe.drops().values()) == 3, "the capture to be read")
    assert pe.drops() == {"wrong-port": 2, "other-station": 1}
    assert pe.daemon.stop() == 0

    sent = rdpcap(str(network.directory / "out.pcap"))
    assert [
        (frame.src, frame.dst, frame.vlan, frame.payload.type, frame.load) for frame in sent
    ] == [
        (OURS, ROUTER, 10, 0x86DD, b"out"),
        (OURS, CUSTOMER, 20, 0x0800, b"in"),
    ]


def test_a_bond_spreads_flows_over_its_members(network):
    lab = TwoPes(network, "tap", core_mtu=1500)
    pe = lab.pe1
    network.link(pe.node, "wire-b", lab.p, "second")
    pe.node.sysctl("net.ipv6.conf.wire-b.disable_ipv6=1")
    # Two isolated ports of a bridge stand in for a switch's link aggregation group.
    lab.p.ip("link add lag type bridge", "link set lag up", "address flush dev pe1")
    for member in ("pe1", "second"):
        lab.p.ip(
            f"link set {member} master lag", f"link set {member} type bridge_slave isolated on"
        )
    lab.p.ip("address add 2001:db8:1::2/64 dev lag")
    lab.p.ip(f"route replace {HERE.mapping_prefix} via {pe.ipv6} dev lag")
    pe.ports = pe.ports.replace(
        'device = "net_af_packet_core,iface=wire-core"',
        'device = "net_bonding0,mode=2,xmit_policy=l34"\n'
        'members = ["net_af_packet_a,iface=wire-core", "net_af_packet_b,iface=wire-b"]',
    )
    lab.start("translation")

    check_udp(lab.n1, lab.n2, THERE.host)
    for _flow in range(24):
        with Connection(lab.n1, lab.n2, THERE.host) as connection:
            connection.check(20_000)
    for member in ("pe1", "second"):
        assert int(lab.p.run("cat", f"/sys/class/net/{member}/statistics/rx_bytes").stdout) > 20_000


def test_a_bond_starts_without_its_primary(network):
    pe = Edge(network, "pe", 1, HERE)
    pe.ports = """
        [[port]]
        role = "core"
        device = "net_bonding0,mode=1,primary=ffff:ff:1f.7"
        members = ["ffff:ff:1f.7", "net_null0,no-rx=1"]
    """
    pe.start("[dataplane]\nhugepages = false")
    wait_for(lambda: pe.port("core0")["link"] == "up", "the bond")
    missing, backup = pe.port("core0")["members"]
    assert "there is no PCI device" in missing["fault"] and not missing["active"]
    assert backup["active"]


def test_routing_protocols_reach_linux_past_a_flood(network):
    lab = TwoPes(network, "tap")
    pe = lab.pe1
    pe.start(f"[dataplane]\nhost-packets-per-second = 100\n{excepted_rules(*SITES)}")
    link = Ether(src=lab.n1.mac("eth0"), dst=pe.node.mac("customer"))
    flood = bytes(link / IP(src=HERE.host, dst=pe.ipv4) / UDP(dport=9))
    question = bytes(link / ARP(hwsrc=link.src, psrc="192.0.2.55", pdst=pe.ipv4))

    # All of it waits in the device's queue, so that the question comes when the limit is spent.
    pe.daemon.popen.send_signal(signal.SIGSTOP)
    with open_socket(lab.n1, socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind(("eth0", 0))
        for frame in [flood] * 500 + [question]:
            wire.send(frame)
    pe.daemon.popen.send_signal(signal.SIGCONT)

    wait_for(lambda: "192.0.2.55" in pe.node.ip("neighbour show"), "Linux to see the question")
    assert pe.drops()["for-host"] > 250
    assert pe.port("customer")["host_dropped"] >= pe.drops()["for-host"]


def test_dpdks_telemetry_socket(tmp_path_factory):
    directory = tmp_path_factory.mktemp("t")  # The path of a socket must be short.
    port = IDLE_PORT.replace(",no-rx=1", "")  # It receives without end.
    with Pe(directory, f"{ADDRESSES}[dataplane]\ntelemetry = true\n{port}") as pe:
        pe.start(env=os.environ | {"RUNTIME_DIRECTORY": str(directory)})
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as telemetry:
            telemetry.connect(str(directory / "dpdk/fourmap/dpdk_telemetry.v2"))
            assert json.loads(telemetry.recv(65536))["pid"] == pe.daemon.popen.pid
            received = wait_for(lambda: pe.status()["packets"]["received"], "packets")
            telemetry.send(b"/ethdev/stats,0")
            assert json.loads(telemetry.recv(65536))["/ethdev/stats"]["ipackets"] >= received
