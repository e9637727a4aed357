"""Three PEs around a core router, and BIRD or FRR as the routers of their customers.

customer (AS 64496) ---- pe1 ---- p ---- pe3 ---- far (203.0.113.10)
         '-------------- pe2 -----'
"""

import json
import os
import re
import tempfile
from pathlib import Path

from kit.pe import binding, table
from kit.process import run, wait_for
from kit.topology import Site
from rig import Bird, Pe, authorised, peer

BLOCK, HOST, FAR_BLOCK, FAR = "172.16.0.0/24", "172.16.0.1", "203.0.113.0/24", "203.0.113.10"
PREFIXES = {number: f"2001:db8:{number}00::/40" for number in (1, 2, 3)}


class Provider:
    def __init__(self, network, numbers):
        self.network, self.core = network, network.node("p", router=True)
        self.pes = {}
        for number in numbers:
            site = Site("203.0.113", PREFIXES[number])
            pe = self.pes[number] = Pe(network, f"pe{number}", number, site)
            pe.join_core(self.core)
            pe.setup.append(f"route replace 2001:db8::/32 via 2001:db8:{number}::2")
            self.core.ip(f"route add {PREFIXES[number]} via {pe.ipv6}")
        self.far = network.node("far")
        self.pes[3].join_customer(self.far)
        self.far.ip(f"address add {FAR}/24 dev eth0", "route add default via 203.0.113.3")

    def attach(self, node, number, subnet):
        """The PE has host 1 of 10.0.SUBNET.0/24, 2001:db8:cSUBNET::/64 and fe80::/64, on the port
        cSUBNET. The node has host 2, on ethSUBNET."""
        pe, port, interface = self.pes[number], f"c{subnet}", f"eth{subnet}"
        pe.add_port(port, "customer", node, interface, f"10.0.{subnet}.1/24")
        node.ip(f"address add 10.0.{subnet}.2/24 dev {interface}")
        for owner, device, host in ((pe.node, port, 1), (node, interface, 2)):
            owner.ip(
                f"address flush dev {device} scope link",
                f"address add fe80::{host}/64 dev {device}",
                f"address add 2001:db8:c{subnet}::{host}/64 dev {device}",
            )

    def config(self, number, rest=""):
        for other, pe in self.pes.items():
            if other != number:
                rest += peer(f"pe{other}", pe.ipv6, 64500, passive=other < number)
        rest += authorised("172.16.0.0/12", PREFIXES[1]) + authorised("172.16.0.0/12", PREFIXES[2])
        rest += authorised(FAR_BLOCK, PREFIXES[3])
        return rest + (binding("local", PREFIXES[3], FAR_BLOCK) if number == 3 else "")

    def start(self, configs, more=""):
        """`configs` are by the PE's number."""
        for number, pe in self.pes.items():
            pe.start(self.config(number, configs.get(number, "")) + more)

    def reload(self, number, rest, *arguments, more=""):
        self.pes[number].write_config(self.config(number, rest) + more)
        return self.pes[number].control.ctl("reload", *arguments).stdout

    def wait_for_egress(self, *numbers, block=BLOCK, seen_by=3):
        def egress():
            states = self.pes[seen_by].rule_states(block)
            return [n for n, prefix in PREFIXES.items() if states.get(prefix) == "installed"]

        wait_for(lambda: egress() == list(numbers), f"{block} to leave by the PEs {numbers}")


def customer(name, address, policies="", **keys):
    return peer(name, address, keys.pop("asn", 64496), role="customer", **keys) + policies


def policy(name, *terms, default="accept"):
    return table("[bgp.policy]", name=name, default=default) + f"terms = [{','.join(terms)}]\n"


class Router:
    """A session is the PE's address, and the attributes that each block is sent to it with: any
    of `med`, `community`, `large` and `next_hop`. IPv6 sessions use RFC 8950."""

    def __init__(self, network, name="customer", asn=64496):
        self.node, self.asn = network.node(name, router=True), asn
        self.node.ip(f"address add {HOST}/32 dev lo")

    def wait_for_route(self, block, **expected):
        def matches():
            return any(expected.items() <= route.items() for route in self.routes(block))

        wait_for(matches, f"a route to {block} with {expected}")

    def wait_for_no_route(self, block):
        wait_for(lambda: not self.routes(block), f"{block} to be withdrawn")

    def wait_for_gateway(self, gateway):
        def uses():
            route = self.node.run("ip", "route", "get", FAR, check=False).stdout
            return f" {gateway} " in route

        wait_for(uses, f"the customer to send through {gateway}")


class BirdRouter(Router):
    SETTERS = (
        ("med", "bgp_med = {};"),
        ("community", "bgp_community.add(({}));"),
        ("large", "bgp_large_community.add(({}));"),
        ("next_hop", "bgp_next_hop = {};"),
    )

    def start(self, sessions):
        blocks = {block for routes in sessions.values() for block in routes}
        config = f"""router id 10.9.9.{self.asn % 256};
            protocol kernel {{ ipv4 {{ export where source = RTS_BGP; }}; }}
            protocol static {{ ipv4; {"".join(f"route {b} unreachable;" for b in blocks)} }}"""
        for address, routes in sessions.items():
            exports = ""
            for block, attributes in routes.items():
                sets = [
                    setter.format(str(attributes[key]).replace(":", ","))
                    for key, setter in self.SETTERS
                    if key in attributes
                ]
                exports += f"if net = {block} then {{ {' '.join(sets)} accept; }}"
            config += f"""
                protocol bgp {{
                  local as {self.asn}; neighbor {address} as 64500; graceful restart;
                  connect delay time 1; connect retry time 1; error wait time 1, 2;
                  ipv4 {{
                    extended next hop {"on" if ":" in address else "off"};
                    import filter {{
                      if (65535, 0) ~ bgp_community then bgp_local_pref = 0; accept;
                    }};
                    export filter {{ {exports} reject; }};
                  }};
                }}"""
        self.bird = Bird(self.node, config)

    def routes(self, block):
        found = []
        for text in self.bird.ask(f"show route {block} all").split("Type: BGP")[1:]:
            fields = dict(re.findall(r"BGP\.(\w+): (.*)", text))
            pairs = re.findall(r"\((\d+),(\d+)\)", fields.get("community", ""))
            found.append(
                {
                    "path": fields["as_path"],
                    "med": int(fields.get("med", 0)),
                    "communities": sorted(":".join(pair) for pair in pairs),
                }
            )
        return found

    def last_words(self):
        return self.bird.ask("show protocols all")


class FrrRouter(Router):
    SETTERS = (
        ("med", "metric"),
        ("community", "community"),
        ("large", "large-community"),
        ("next_hop", "ip next-hop"),
    )

    def start(self, sessions):
        head = [
            f"router bgp {self.asn}",
            "bgp log-neighbor-changes",
            f"bgp router-id 10.9.9.{self.asn % 256}",
        ]
        head += [
            "no bgp ebgp-requires-policy",
            "no bgp network import-check",
            "bgp graceful-restart",
        ]
        family, maps = ["address-family ipv4 unicast", "maximum-paths 1"], []
        for number, (scoped, routes) in enumerate(sessions.items()):
            address, _, interface = scoped.partition("%")
            head += [f"neighbor {address} remote-as 64500", f"neighbor {address} timers connect 1"]
            head += [f"neighbor {address} interface {interface}"] * bool(interface)
            head += [f"neighbor {address} capability extended-nexthop"] * (":" in address)
            family += [
                f"neighbor {address} activate",
                f"neighbor {address} route-map m{number} out",
            ]
            for order, (block, attributes) in enumerate(routes.items(), 1):
                family.append(f"network {block}")
                maps += [f"ip prefix-list l{number}-{order} permit {block}"]
                maps += [f"route-map m{number} permit {order}"]
                maps += [f"match ip address prefix-list l{number}-{order}"]
                maps += [
                    f"set {word} {attributes[k]}" for k, word in self.SETTERS if k in attributes
                ]
                maps += ["exit"]
        # The daemons become the user frr.
        self.directory = Path(self.node.network.enter_context(tempfile.TemporaryDirectory()))
        os.chmod(self.directory, 0o777)
        self.run_daemon("zebra", [])
        wait_for((self.directory / "zserv").exists, "zebra")
        self.bgpd = self.run_daemon("bgpd", ["bgp route-map delay-timer 1", *maps, *head, *family])

    def run_daemon(self, name, lines):
        stem = self.directory / name
        stem.with_suffix(".conf").write_text("\n".join(["log stdout", *lines, ""]))
        files = "-f", f"{stem}.conf", "-i", f"{stem}.pid", "-z", self.directory / "zserv"
        return self.node.start(
            f"/usr/lib/frr/{name}", *files, "-P", 0, "--vty_socket", self.directory
        )

    def ask(self, command):
        words = "vtysh", "--vty_socket", self.directory, "-d", "bgpd", "-c", command
        return run(*words, check=False).stdout

    def routes(self, block):
        paths = json.loads(self.ask(f"show bgp ipv4 unicast {block} json") or "{}").get("paths", [])
        names = {"graceful-shutdown": "65535:0"}
        return [
            {
                "path": path["aspath"]["string"],
                "med": path.get("metric", 0),
                "communities": sorted(
                    names.get(word, word)
                    for word in path.get("community", {}).get("string", "").split()
                ),
            }
            for path in paths
        ]

    def last_words(self):
        return self.bgpd.log()


ROUTERS = {"argnames": "kind", "argvalues": [BirdRouter, FrrRouter], "ids": ["bird", "frr"]}
