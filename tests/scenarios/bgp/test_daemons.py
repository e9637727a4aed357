"""BIRD, FRR and GoBGP as IPv4 peers of one PE, each on a link of its own."""

import json
import re
import time

import pytest
import wire
from kit.process import run, wait_for
from rig import OTHER, OWN, Bird, authorised, peer

REMOTE = "198.51.100.0/24"
PASSWORD = "sesame"


class Router:
    """Has 10.N.0.2, where the PE has 10.N.0.1, and announces 172.N.0.0/16."""

    def __init__(self, rig, number, asn):
        self.name = type(self).__name__.lower()
        self.node = rig.far.network.node(self.name)
        self.directory = self.node.network.directory
        self.asn, self.block = asn, f"172.{number}.0.0/16"
        self.address, self.pe_address = f"10.{number}.0.2", f"10.{number}.0.1"
        rig.pe.add_port(self.name, "customer", self.node, "eth0", f"{self.pe_address}/30")
        self.node.ip(f"address add {self.address}/30 dev eth0")

    def wait_for_path(self, block, path):
        wait_for(lambda: self.path(block) == path, f"{block} at {self.name} to have {path}", 60)

    def check_refresh(self, pe):
        sent = pe.peer(self.name)["updates_sent"]
        self.refresh()
        wait_for(lambda: pe.peer(self.name)["updates_sent"] >= sent + 3, "all routes again")


class Bird2(Router):
    def start(self):
        self.bird = Bird(
            self.node,
            f"""router id {self.address};
            protocol static own {{ ipv4; route {self.block} unreachable; }}
            protocol bgp edge {{
              local as {self.asn}; neighbor {self.pe_address} as 64500;
              password "{PASSWORD}"; ttl security; enable extended messages; graceful restart;
              connect delay time 1; error wait time 1, 2;
              ipv4 {{ import all; export all; add paths; }};
            }}""",
        )

    def path(self, block):
        found = re.search(r"BGP.as_path:(.*)", self.bird.ask(f"show route {block} all"))
        return found and [int(number) for number in found[1].split()]

    def withdraw(self):
        self.bird.ask("disable own")

    def refresh(self):
        self.bird.ask("reload in edge")


class Frr(Router):
    def start(self):
        config = self.directory / "bgpd.conf"
        config.write_text(f"""log stdout
            router bgp {self.asn}
              bgp router-id {self.address}
              no bgp ebgp-requires-policy
              no bgp network import-check
              neighbor {self.pe_address} remote-as 64500
              neighbor {self.pe_address} password {PASSWORD}
              neighbor {self.pe_address} timers connect 1
              address-family ipv4 unicast
                network {self.block}
                neighbor {self.pe_address} addpath-tx-all-paths
            """)
        files = ("-f", config, "-i", self.directory / "bgpd.pid", "--vty_socket", self.directory)
        self.node.start("/usr/lib/frr/bgpd", "--no_zebra", "--skip_runas", "--vty_port=0", *files)

    def ask(self, *commands):
        words = [word for command in commands for word in ("-c", command)]
        return run(
            "vtysh", "--vty_socket", self.directory, "-d", "bgpd", *words, check=False
        ).stdout

    def path(self, block):
        paths = json.loads(self.ask(f"show bgp ipv4 unicast {block} json") or "{}").get("paths")
        return paths and [n for segment in paths[0]["aspath"]["segments"] for n in segment["list"]]

    def withdraw(self):
        self.ask("configure", "router bgp", "address-family ipv4", f"no network {self.block}")

    def refresh(self):
        self.ask("clear bgp ipv4 * in")


class GoBgp(Router):
    def start(self):
        config = self.directory / "gobgpd.toml"
        config.write_text(f"""[global.config]
            as = {self.asn}
            router-id = "{self.address}"
            [[neighbors]]
            [neighbors.config]
            neighbor-address = "{self.pe_address}"
            peer-as = 64500
            auth-password = "{PASSWORD}"
            """)
        self.node.start("gobgpd", "-f", config, "--api-hosts", "127.0.0.1:50051", "--pprof-disable")
        wait_for(lambda: self.rib("add", self.block).returncode == 0, "GoBGP")

    def rib(self, *words):
        return self.node.run("gobgp", "-j", "global", "rib", *words, check=False)

    def path(self, block):
        paths = json.loads(self.rib(block).stdout or "{}").get(block)
        segments = paths and next(a["as_paths"] for a in paths[0]["attrs"] if a["type"] == 2)
        return paths and [number for segment in segments or [] for number in segment["asns"]]

    def withdraw(self):
        self.rib("del", self.block)


@pytest.mark.parametrize("internal", [False, True], ids=["ebgp", "ibgp"])
def test_sessions_stay_up_and_exchange_routes(rig, internal):
    routers = [
        kind(rig, number, 64500 if internal else 4200000000 + number)
        for number, kind in enumerate((Bird2, Frr, GoBgp), 16)
    ]
    config = peer("pe2", "2001:db8:1::2", 64503)
    for router in routers:
        config += peer(
            router.name,
            router.address,
            router.asn,
            role="customer",
            families=["ipv4", "4map6"],  # They must put up with a family that they do not know.
            passive=False,
            password=PASSWORD,
            ttl_security=int(isinstance(router, Bird2)),
            hold_time=6,
            add_path=True,
            reflector_client=internal,
        )
    rig.pe.start(config + authorised("172.16.0.0/12", OWN) + authorised(REMOTE, OTHER))
    for router in routers:
        router.start()
    carried = wire.attribute(0xC0, 128, (64520).to_bytes(4) + wire.path(64520))
    pe2 = wire.Speaker.connect(rig.far, "2001:db8:1::1", "2001:db8:1::2").establish(64503)
    pe2.send(wire.announce(wire.rule(REMOTE, OTHER), wire.path(64503) + wire.tunnel() + carried))

    ours = [] if internal else [64500]
    expected = [(router, REMOTE, [*ours, 64503, 64520]) for router in routers]
    expected += [
        (router, other.block, [] if internal else [64500, other.asn])
        for router in routers
        for other in routers
        if other is not router
    ]
    for router, block, path in expected:
        router.wait_for_path(block, path)
    assert all(rig.pe.rules()[router.block, OWN] == "installed" for router in routers)

    for router in routers[:2]:  # GoBGP cannot be made to ask.
        router.check_refresh(rig.pe)
    time.sleep(7)  # Longer than the hold time.

    pe2.send(wire.withdraw(wire.rule(REMOTE, OTHER)))
    for router in routers:
        router.withdraw()
    for router, block, _ in expected:
        router.wait_for_path(block, None)
    for router in routers:
        status = rig.pe.peer(router.name)
        assert (status["state"], status["sessions"]) == ("established", 1), status
        assert status["malformed_updates"] == 0
