"""One live PE in AS 64500, with a namespace on either side for its peers.

near (192.0.2.10 and up) ---- customer [pe] core ---- far (2001:db8:1::2 and up)
"""

from kit.pe import binding, table
from kit.process import BIRD, BIRDC, run, wait_for
from kit.topology import SITES, Edge

OWN, OTHER = (site.mapping_prefix for site in SITES)


def peer(name, address, asn, **keys):
    """A peer that may say anything, and is told everything."""
    defaults = {"role": "internal", "passive": True, "import": "all", "export": "all"}
    return table("[bgp.peer]", address=address, asn=asn, **(defaults | keys)) + f'name = "{name}"\n'


def authorised(block, mapping_prefix):
    return binding("rpki.assertion", mapping_prefix, block)


class Pe(Edge):
    """Its configs follow the keys of [bgp], and so may begin with more of them."""

    def write_config(self, rest):
        keys = {"router_id": f"10.0.0.{self.number}", "mapping_prefix": self.site.mapping_prefix}
        return super().write_config(table("bgp", asn=64500, connect_retry=1, **keys) + rest)

    def reload(self, rest):
        self.write_config(rest)
        self.control.ctl("reload")

    def status(self):
        return self.control.status()

    def rules(self):
        return self.control.states()

    def peer(self, name):
        return next(each for each in self.control.show("peers") if each["name"] == name)

    def wait_for_rule(self, block, mapping_prefix, state):
        """With None as the state, until there is no such rule."""
        key = (block, mapping_prefix)
        wait_for(lambda: self.rules().get(key) == state, f"{key} to be {state}")


class Rig:
    def __init__(self, network):
        self.near, self.far = network.node("near"), network.node("far")
        self.pe = Pe(network, "pe", 1, SITES[0])
        self.pe.join_customer(self.near)
        self.pe.join_core(self.far)
        self.pe.setup.append(f"route replace {OTHER} via 2001:db8:1::2")
        self.near.ip("address add 192.0.2.10/24 dev eth0", "route add default via 192.0.2.1")
        self.far.ip(*(f"address add 2001:db8:1::{host}/64 dev pe" for host in (3, 4)))


class Bird:
    def __init__(self, node, config):
        stem = node.network.directory / f"{node.name}-bird"
        path, self.socket = stem.with_suffix(".conf"), stem.with_suffix(".sock")
        path.write_text(f"log stderr all;\nprotocol device {{ }}\n{config}")
        self.process = node.start(BIRD, "-f", "-c", path, "-s", self.socket)
        self.process.wait_for_log("Started")

    def ask(self, command):
        return run(BIRDC, "-s", self.socket, command, check=False).stdout
