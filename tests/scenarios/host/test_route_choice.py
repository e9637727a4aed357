"""The workers choose the gateway and the MTU that `ip route get` names, or the PE says why not."""

import ipaddress
import json
import random
import socket

import pytest
from kit.pe import binding
from kit.process import FOURMAPCTL, run, wait_for
from kit.topology import SITES, Edge
from kit.traffic import open_socket
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6NDOptMTU, ICMPv6NDOptRouteInfo, IPv6
from scapy.layers.l2 import Ether

HERE = SITES[0]
LINK_MTU = 1600
LINKS = ("a", "b")
ROUTERS = (1, 2, 3)
REMOTE = {f"10.{n}.0.0/16": f"2001:db8:{0x200 + 8 * n:x}::/48" for n in range(4)}
PREFIXES = {
    6: ["::/0", "2001:db8:200::/40", "2001:db8:200::/44", "2001:db8:210::/44", *REMOTE.values()],
    4: [HERE.block, "192.0.2.0/25", "192.0.2.128/25", "192.0.2.64/26", "192.0.2.130/32"],
}
LOCAL_HOSTS = ("192.0.2.10", "192.0.2.70", "192.0.2.130", "192.0.2.200")
LOW, MEDIUM, HIGH = 3, 0, 1  # RFC 4191 section 2.1


def gateway(version, link, router):
    return f"fe80::{link}:{router}" if version == 6 else f"172.16.{LINKS.index(link)}.{router}"


def mac(link, router):
    return f"02:00:00:00:0{link}:0{router}"


MACS = {gateway(v, link, n): mac(link, n) for v in (4, 6) for link in LINKS for n in ROUTERS}


class Lab:
    """A PE with two links, and three routers on each that exist only as neighbour entries."""

    def __init__(self, network):
        self.far = network.node("far")
        self.pe = Edge(network, "pe", 1, HERE)
        self.node = self.pe.node
        for index, link in enumerate(LINKS):
            self.pe.add_port(link, "core", self.far, link, f"172.16.{index}.254/24", LINK_MTU)
            self.node.sysctl(f"net.ipv6.conf.{link}.accept_ra_rt_info_max_plen=64")
            self.pe.setup += [
                f"neighbour replace {gateway(version, link, n)} dev {link} lladdr {mac(link, n)}"
                for version in (4, 6)
                for n in ROUTERS
            ]
        self.pe.mtus["customer"] = LINK_MTU
        self.rules = HERE.table("local", forwarding="translation") + HERE.table("exception")
        for block, prefix in REMOTE.items():
            self.rules += binding("rule", prefix, block, forwarding="translation")
            self.rules += binding("exception", prefix, block)
        self.pe.start(self.rules)

    def advertise(self, link, router, *options, preference=MEDIUM, lifetime=1800):
        frame = Ether(src=mac(link, router), dst="33:33:00:00:00:01")
        frame /= IPv6(src=gateway(6, link, router), dst="ff02::1")
        frame /= ICMPv6ND_RA(prf=preference, routerlifetime=lifetime)
        for option in options:
            frame /= option
        with open_socket(self.far, socket.AF_PACKET, socket.SOCK_RAW) as wire:
            wire.sendto(bytes(frame), (link, 0))

    def explain(self, **probe):
        request = json.dumps({"version": 1, "command": "explain", **probe})
        return self.pe.control.ask(request.encode() + b"\n")["item"]

    def ours(self, destination, size=100, flows=60):
        """The MAC addresses that packets go to, if they are `size` bytes long as they leave."""
        address = ipaddress.ip_address(destination)
        if address.version == 6:
            block = next(b for b, p in REMOTE.items() if address in ipaddress.ip_network(p))
            probe = {"source": HERE.host, "destination": block.replace("0/16", "9")}
            probe["size"] = size - 20
        else:
            embedded = f"2001:db8:1c0:2:{address.packed[3]:x}::"
            probe = {"source": "2001:db8:200:a00:0:900::", "destination": embedded}
            probe["size"] = size + 20
        answers = (self.explain(**probe, source_port=1024 + flow) for flow in range(flows))
        return {one["sent"][0]["destination_mac"] for one in answers if one["fate"] == "forwarded"}

    def linuxs(self, destination):
        """The MAC addresses of Linux's gateways, and the MTU if there is one gateway."""
        done = self.node.run("ip", "-j", "route", "get", "fibmatch", destination, check=False)
        if done.returncode != 0:
            return set(), None
        (route,) = json.loads(done.stdout)
        hops = route.get("nexthops", [route])
        macs = {MACS[hop.get("gateway") or hop["via"]["host"]] for hop in hops}
        if len(hops) > 1:
            return macs, None
        mtu = next((metrics["mtu"] for metrics in route.get("metrics", []) if "mtu" in metrics), 0)
        if not mtu and ":" in destination:
            mtu = int(self.node.run("sysctl", "-n", f"net.ipv6.conf.{hops[0]['dev']}.mtu").stdout)
        return macs, mtu or LINK_MTU

    def differences(self):
        found = []
        for destination in (*LOCAL_HOSTS, *(p.replace("/48", "9") for p in REMOTE.values())):
            macs, mtu = self.linuxs(destination)
            if (ours := self.ours(destination)) != macs:
                found.append(f"{destination}: Linux {macs}, we {ours}")
            elif mtu and mtu < LINK_MTU:
                fits = [bool(self.ours(destination, size, flows=1)) for size in (mtu, mtu + 1)]
                if fits != [True, False]:
                    found.append(f"{destination}: Linux has the MTU {mtu}, and we say {fits}")
        return found

    def expect_agreement(self):
        try:
            wait_for(lambda: not self.differences(), "agreement with Linux", timeout=15)
        except AssertionError:
            tables = (self.node.run("ip", version, "route").stdout for version in ("-4", "-6"))
            pytest.fail("\n".join([*self.differences(), *tables]))

    def expect_router(self, link, router):
        wait_for(lambda: self.ours("2001:db8:200::9") == {mac(link, router)}, "the router")


def random_hop(dice, version):
    link = dice.choice(LINKS)
    via = 6 if dice.random() < 0.2 else version
    family = "inet6 " if via != version else ""
    return f"via {family}{gateway(via, link, dice.choice(ROUTERS))} dev {link}"


def new_object(dice, members):
    """Commands that make a nexthop object, and its number. No two routes share one, because
    `ip -6 route get` then answers for whichever of them Linux has cached."""
    first = 3 * len(members) + 1
    members += [first, first + 1]
    commands = [f"nexthop add id {each} {random_hop(dice, 6)}" for each in members[-2:]]
    commands.append(f"nexthop add id {first + 2} group {first}/{first + 1}")
    return "\n".join(commands), dice.choice([first, first + 2])


def random_command(dice, version, members):
    prefix = dice.choice(PREFIXES[version])
    if members and dice.random() < 0.1:
        return f"nexthop replace id {dice.choice(members)} {random_hop(dice, 6)}"
    verb = dice.choice(["add", "append", "append", "prepend", "replace", "delete", "delete"])
    route = f"{prefix} metric {dice.choice([1024, 1024, 1024, 20])}"
    if verb == "delete":
        return f"route delete {route} {dice.choice(['', random_hop(dice, version)])}"
    if dice.random() < 0.1:
        return f"route {verb} {dice.choice(['blackhole', 'unreachable', 'prohibit'])} {route}"
    route += dice.choice(["", "", " proto static", " mtu 1400", " mtu 1450"])
    shape = dice.choice(["gateway"] * 4 + ["multipath", "object"])
    if shape == "object":
        route += f" pref {dice.choice(['low', 'medium', 'high'])}" if version == 6 else ""
        commands, number = new_object(dice, members)
        return f"{commands}\nroute {verb} {route} nhid {number}"
    if shape == "multipath":
        hops = sorted({random_hop(dice, version) for _hop in range(3)})
        return f"route {verb} {route} " + " ".join(f"nexthop {hop}" for hop in hops)
    return f"route {verb} {route} {random_hop(dice, version)}"


def advertise_at_random(lab, dice, mtu):
    preferences = [LOW, MEDIUM, HIGH]
    prefix, length = dice.choice(PREFIXES[6][1:]).split("/")
    route = {"prefix": prefix, "plen": int(length), "rtlifetime": dice.choice([0, 1800, 1800])}
    options = [ICMPv6NDOptRouteInfo(prf=dice.choice(preferences), **route)]
    if dice.random() < 0.2:
        options.append(ICMPv6NDOptMTU(mtu=mtu))
    router = dice.choice(LINKS), dice.choice(ROUTERS)
    lifetime = dice.choice([0, 1800, 1800])
    print("advertise", router, lifetime, route)
    lab.advertise(*router, *options, preference=dice.choice(preferences), lifetime=lifetime)


@pytest.mark.parametrize("seed", [1, 2])
def test_random_tables(network, seed):
    dice = random.Random(seed)
    lab = Lab(network)
    members = []
    for mtu in range(1500, 1380, -10):  # It only falls: we would miss a short dip.
        commands = [random_command(dice, version, members) for version in (4, 6) * 6]
        print(*commands, sep="\n")
        batch = "ip", "-n", lab.node.namespace, "-force", "-batch", "-"
        run(*batch, input="\n".join(commands), check=False)  # Linux refuses some.
        advertise_at_random(lab, dice, mtu)
        lab.expect_agreement()
    assert lab.pe.daemon.stop() == 0
    lab.pe.start(lab.rules)  # It now has the same tables from a dump.
    lab.expect_agreement()


def test_the_preferred_router_is_used_while_it_lives(network):
    lab = Lab(network)
    lab.advertise("a", 1, preference=LOW)
    lab.expect_router("a", 1)
    lab.advertise("b", 2, preference=HIGH)
    lab.expect_router("b", 2)
    lab.advertise("a", 3, preference=MEDIUM)
    lab.expect_agreement()

    neighbour = f"{gateway(6, 'b', 2)} dev b"
    lab.node.sysctl("net.ipv6.neigh.b.retrans_time_ms=100")
    lab.node.ip(f"neighbour delete {neighbour}")  # Nobody answers for it.
    lab.expect_router("a", 3)
    lab.node.ip(f"neighbour replace {neighbour} lladdr {mac('b', 2)}")
    lab.expect_router("b", 2)

    lab.advertise("a", 3, preference=LOW)
    lab.advertise("b", 2, preference=HIGH, lifetime=1)
    lab.expect_router("a", 1)


def test_the_ipv6_mtu_of_a_link(network):
    lab = Lab(network)
    lab.node.ip(f"route add default via {gateway(6, 'a', 1)} dev a")
    wait_for(lambda: lab.ours("2001:db8:200::9", 1500), "the route")
    lab.node.sysctl("net.ipv6.conf.a.mtu=1400")
    wait_for(lambda: not lab.ours("2001:db8:200::9", 1401), "the lower MTU")
    assert lab.ours("2001:db8:200::9", 1400)


def test_what_is_not_followed_is_named_in_the_log_and_by_the_doctor(network):
    lab = Lab(network)

    def findings():
        command = FOURMAPCTL, "doctor", "--config", lab.pe.control.path, "--json"
        found = json.loads(lab.node.run(*command, check=False).stdout)["findings"]
        return [f["text"] for f in found if f["subject"] == "routing" and f["severity"] != "ok"]

    lab.node.ip("rule add table 464", "rule add iif lo table 7", "rule add oif a table 7")
    assert findings() == []
    causes = {
        "rule add from 192.0.2.0/25 table 7 priority 70": "IPv4 rule 70",
        "rule add to 2001:db8:200::/40 blackhole priority 71": "IPv6 rule 71",
        "route add 192.0.2.0/25 tos 0x10 dev a": "192.0.2.0/25, which depends on the TOS",
        "route add 2001:db8:200::/40 from 2001:db8::/48 dev a": "depends on the source",
        "route add 192.0.2.0/26 dev a table default": "the table `default`",
        "route add local 192.0.2.64/26 dev lo": "the table `local`",
    }
    for command, cause in causes.items():
        lab.node.run("ip", "-6" if "::" in command else "-4", *command.split())
        lab.pe.daemon.wait_for_log(cause)
    found = findings()
    assert len(found) == len(causes)
    assert lab.pe.daemon.stop() == 0
    lab.pe.start(lab.rules)
    for cause in causes.values():
        assert any(cause in text for text in found)
        assert lab.pe.daemon.log().count(cause) == 1
