"""The files of examples/frr and examples/bird, on a PE whose customer has a second PE.

customer ---- pe ---- core (the second PE, and the validator) ---- n2
"""

import json
import os
import shutil
import signal

import pytest
from kit.pe import binding, table
from kit.process import ROOT, wait_for
from lab import testbed
from test_learnt_routes import CONFIG, announce
from wire import Speaker

BLOCK, HOST, OWN = "192.0.2.0/24", "192.0.2.10", "2001:db8:100::/40"
REMOTE, REMOTE_HOST, OTHER = "198.51.100.0/24", "198.51.100.10", "2001:db8:200::/40"

CUSTOMER = f"""
log stderr all;
router id {HOST};
protocol device {{ }}
protocol static own {{ disabled; ipv4; route {BLOCK} unreachable; }}
protocol kernel {{ ipv4 {{ export all; }}; }}
protocol bgp provider {{
  local as 64496; neighbor 10.0.1.1 as 64500; connect delay time 1; error wait time 1, 2;
  ipv4 {{ import all; export where source = RTS_STATIC; }};
}}
"""
CORE = f"""
log stderr all;
router id 10.255.0.2;
protocol device {{ }}
protocol kernel {{ ipv6 {{ export where source != RTS_STATIC; }}; }}
protocol static {{ ipv6; route {OTHER} unreachable; }}
protocol static anycast {{ disabled; ipv6; route {OWN} unreachable; }}
protocol ospf v3 core {{
  ipv6 {{ export where source = RTS_STATIC; }};
  area 0 {{ stubnet 2001:db8::/64; interface "pe" {{ type ptp; hello 1; dead 10; }}; }};
}}
"""
SECOND_PE = (
    table("pe", ipv4="198.51.100.1", ipv6="2001:db8::2", ipv6_mtu=1600)
    + table("control", socket="fourmapd.sock")
    + table("[port]", role="core", interface="pe")
    + table("[port]", role="customer", interface="n2")
    + table("rpki", caches=["[2001:db8::53]:8324"])
    + table("bgp", asn=64500, router_id="10.255.0.2", connect_retry=1)
    + table("[bgp.peer]", address="2001:db8::1", local_address="2001:db8::2", asn=64500)
    + binding("local", OTHER, BLOCK, REMOTE, track=True)
)
ADDRESSES = {
    "customer": {"pe": ["10.0.1.2/30"], "lo": [HOST]},
    "pe": {"customer": ["10.0.1.1/30"], "core": ["2001:db8:1::2/64"], "lo": ["2001:db8::1"]},
    "core": {
        "pe": ["2001:db8:1::1/64"],
        "n2": ["198.51.100.1/24"],
        "lo": ["2001:db8::2", "2001:db8::53"],
    },
    "n2": {"core": [f"{REMOTE_HOST}/24"]},
}


@pytest.fixture
def lab(network):
    """All runs but the daemons of `pe`. `network` is there to skip the test without root."""
    made = testbed.Testbed(f"beside{os.getpid()}", ADDRESSES)
    with made.building():
        for one, other, mtu in (
            ("customer", "pe", 1500),
            ("pe", "core", 1600),
            ("core", "n2", 1500),
        ):
            made.link(one, other, mtu)
        for name, interfaces in ADDRESSES.items():
            for interface, addresses in interfaces.items():
                made.nodes[name].ip(*(f"address add {a} dev {interface}" for a in addresses))
        made.nodes["n2"].ip("route add default via 198.51.100.1")
        made.nodes["core"].ip(f"route add {BLOCK} via {REMOTE_HOST}")
        made.start_echo("n2", REMOTE_HOST)
        ca = made.make_ca("core")
        for blocks, prefix in ((BLOCK, OWN), (f"{BLOCK},{REMOTE}", OTHER)):
            words = "--ca", ca, "--ipv4", blocks, "--mapping-prefix", prefix
            made.ask("core", "fourmap-rpki", "moa", "sign", *words)
        made.start_validator("core", "--listen=[2001:db8::53]:8324")
        for name, config in (("customer", CUSTOMER), ("core", CORE)):
            (made.nodes[name].directory / "bird.conf").write_text(config)
            made.start_bird(name)
        (made.nodes["core"].directory / "fourmapd.toml").write_text(SECOND_PE)
        made.start_fourmapd("core")
    network.callback(made.down)
    yield made
    print(made.recent_logs())


def protocols(node, prefix):
    """Of Linux's routes to the prefix, in all tables."""
    family = "-6" if ":" in prefix else "-4"
    routes = json.loads(node.run("ip", family, "-j", "route", "show", prefix, "table", "all"))
    return {route.get("protocol") for route in routes}


def igp_has_route(lab, daemon, prefix):
    if daemon == "frr":
        return '"ospf6"' in lab.ask("pe", "vtysh", "-c", f"show ipv6 route {prefix} json")
    return "ospf1" in lab.ask("pe", "birdc", f"show route table master6 where net = {prefix}")


@pytest.mark.parametrize("daemon", ["frr", "bird"])
def test_the_shipped_configs(lab, daemon):
    pe, customer = lab.nodes["pe"], lab.nodes["customer"]
    shutil.copytree(ROOT / "examples" / daemon, pe.directory, dirs_exist_ok=True)
    {"frr": lab.start_frr, "bird": lab.start_bird}[daemon]("pe")
    fourmapd = lab.start_fourmapd("pe")

    def serves_the_block():
        rules = lab.show("core", "rules")
        return any((rule["ipv4"], rule["mapping_prefix"]) == (BLOCK, OWN) for rule in rules)

    def is_in_the_igp():
        return OWN in lab.ask("core", "birdc", "show route protocol core")

    def tcp_passes():
        with lab.connect("customer", REMOTE_HOST, HOST) as exchange:
            return exchange()

    # The second PE's rule for the customer's block comes first, and must yield to the eBGP route.
    wait_for(lambda: protocols(pe, BLOCK) == {"46"}, "the remote block in Linux", 60)
    wait_for(lambda: protocols(customer, REMOTE), "the remote block at the customer", 60)
    lab.ask("customer", "birdc", "enable own")
    wait_for(serves_the_block, "the customer's route to become a rule")
    wait_for(is_in_the_igp, "the mapping prefix in the IGP")
    lab.nodes["core"].ip(f"route delete {BLOCK}")
    wait_for(tcp_passes, "TCP")

    # It stays in the IGP when another PE offers it too.
    lab.ask("core", "birdc", "enable anycast")
    wait_for(lambda: igp_has_route(lab, daemon, OWN), "the other PE's route")
    lab.ask("customer", "birdc", "disable own")
    wait_for(lambda: not serves_the_block() and not is_in_the_igp(), "the rule and prefix to go")
    lab.ask("customer", "birdc", "enable own")
    wait_for(lambda: serves_the_block() and is_in_the_igp(), "the rule and prefix to return")

    # The daemon withdraws all that came from a fourmapd which is killed.
    os.kill(fourmapd, signal.SIGKILL)
    wait_for(lambda: not is_in_the_igp(), "the mapping prefix to leave the IGP")
    wait_for(lambda: not protocols(customer, REMOTE), "the customer to lose the remote block")


@pytest.mark.parametrize(("key", "metric"), [("", 46), ("distance = 250", 250 << 24 | 46)])
def test_the_distance_is_in_the_metric_of_a_learnt_route(rig, key, metric):
    def metrics():
        routes = json.loads(rig.pe.node.run("ip", "-j", "route", "show", "proto", "46").stdout)
        return [route["metric"] for route in routes]

    rig.pe.start(f"{CONFIG}[virtual-interface]\n{key}\n")
    customer = Speaker.connect(rig.near, "192.0.2.1").establish(64510)
    announce(customer, 1)
    wait_for(lambda: metrics() == [metric], "Linux's copy")
    customer.socket.close()
    wait_for(lambda: not metrics(), "the copy to go")
