"""An access PE reaches the IPv4 Internet through either of two interworking PEs.

n1 ---- access ---- p ---- iw2 ---- internet (BIRD, 8.8.8.8)
                     '---- iw3 -------'
"""

import socket

import pytest
from kit.pe import binding
from kit.process import wait_for
from kit.topology import SITES, Site
from kit.traffic import check_tcp, check_udp, open_socket
from rig import OWN, Bird, Pe, authorised, peer

DEFAULT = "0.0.0.0/0"
BLOCK = SITES[0].block
SERVER = "8.8.8.8"
PREFIXES = {2: "2001:db8:fe00::/40", 3: "2001:db8:ff00::/40"}

# Beside the default route, it gives back a part of the operator's own space.
INTERNET = """
router id 8.8.8.8;
protocol static { ipv4; route 0.0.0.0/0 unreachable; route 192.0.2.0/25 unreachable; }
protocol kernel { ipv4 { export where source = RTS_BGP; }; }
template bgp transit { local as 64530; ipv4 { import all; export where source = RTS_STATIC; }; }
protocol bgp iw2 from transit { neighbor 10.2.0.2 as 64500; }
protocol bgp iw3 from transit { neighbor 10.3.0.3 as 64500; }
"""


def shared_config(own_number):
    """All three PEs are in one AS, with a full mesh."""
    others = (n for n in (1, 2, 3) if n != own_number)
    text = "".join(peer(f"pe{n}", f"2001:db8:{n}::1", 64500, passive=False) for n in others)
    for prefix in PREFIXES.values():
        text += binding("exception", prefix, DEFAULT, or_longer=True)
    return f'{text}{authorised(BLOCK, OWN)}[domain]\nipv4 = ["192.0.2.0/23"]\n'


def packets_toward(sniffer, address):
    """How many IPv4 packets for `address` have come in."""
    count = 0
    try:
        while True:
            packet, (_, _, direction, *_) = sniffer.recvfrom(2000)
            count += direction == socket.PACKET_HOST and packet[16:20] == socket.inet_aton(address)
    except BlockingIOError:
        return count


@pytest.mark.parametrize("forwarding", ["encapsulation", "translation"])
def test_the_internet_through_either_pe_and_no_loop(network, forwarding):
    n1, internet, p = network.node("n1"), network.node("internet"), network.node("p", router=True)
    access = Pe(network, "access", 1, SITES[0])
    access.join_customer(n1)
    n1.ip("address add 192.0.2.10/24 dev eth0", "route add default via 192.0.2.1")
    internet.ip(f"address add {SERVER}/32 dev lo")
    gateways = {n: Pe(network, f"iw{n}", n, Site(f"10.{n}.0", m)) for n, m in PREFIXES.items()}
    for n, gateway in gateways.items():
        gateway.add_port("upstream", "upstream", internet, f"iw{n}", f"{gateway.ipv4}/24")
        gateway.mtus["customer"] = 1500
        # With this, Linux would loop whatever the workers left to it.
        gateway.node.sysctl("net.ipv4.ip_forward=1")
        internet.ip(f"address add 10.{n}.0.100/24 dev iw{n}")
    for pe in (access, *gateways.values()):
        pe.join_core(p)
        pe.setup.append(f"route replace 2001:db8::/32 via 2001:db8:{pe.number}::2")
        p.ip(f"route add {pe.site.mapping_prefix} via {pe.ipv6}")

    bird = Bird(internet, INTERNET)
    local = binding("local", OWN, BLOCK, forwarding=forwarding)
    access.start(local + shared_config(1))
    for n, gateway in gateways.items():
        upstream = peer("upstream", f"10.{n}.0.100", 64530, role="external", passive=False)
        gateway.start(f'forwarding = "{forwarding}"\n{upstream}{shared_config(n)}')

    for n, gateway in gateways.items():
        access.wait_for_rule(DEFAULT, PREFIXES[n], "installed")
        wait_for(lambda n=n: f"[iw{n} " in bird.ask(f"show route {BLOCK}"), "our block upstream")
        ipv4 = gateway.peer("upstream")["families"]["ipv4"]
        assert (ipv4["received"], ipv4["refused"], ipv4["sent"]) == (2, 1, 1)
    assert {r["origin"] for r in access.control.show("rules") if r["ipv4"] == DEFAULT} == {
        "external"
    }
    assert len(access.rules()) == 3
    check_udp(n1, internet, SERVER)
    check_tcp(n1, internet, SERVER)

    for lost, kept in ((2, 3), (3, 2)):
        bird.ask(f"enable iw{kept}")
        access.wait_for_rule(DEFAULT, PREFIXES[kept], "installed")
        bird.ask(f"disable iw{lost}")
        access.wait_for_rule(DEFAULT, PREFIXES[lost], None)
        before = gateways[kept].status()["packets"]["sent"]
        check_udp(n1, internet, SERVER)
        check_tcp(n1, internet, SERVER)
        assert gateways[kept].status()["packets"]["sent"] > before + 200

    # The block is withdrawn, but the Internet still sends it to the operator's aggregate.
    access.reload(shared_config(1))
    gateways[2].wait_for_rule(BLOCK, OWN, None)
    internet.ip("route add 192.0.0.0/16 via 10.2.0.2")
    sniffer = open_socket(internet, socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x0800))
    with sniffer, open_socket(internet, kind=socket.SOCK_DGRAM) as sender:
        sniffer.setblocking(False)
        sender.bind((SERVER, 0))

        def dropped():
            return sum(gateways[2].status()["packets"]["dropped"].values())

        # One address is under a MOA, and the other only in the domain.
        for address in ("192.0.2.10", "192.0.3.10"):
            before = dropped()
            sender.sendto(b"anybody?", (address, 9))
            wait_for(lambda before=before: dropped() > before, "the packet to be dropped")
            assert packets_toward(sniffer, address) == 0
