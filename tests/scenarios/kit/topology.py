"""Two live PEs across a Linux router that speaks only IPv6.

n1 ---- customer [pe1] core ---- pe1 [p] pe2 ---- core [pe2] customer ---- n2
192.0.2.10       2001:db8:100::/40                2001:db8:200::/40        198.51.100.10
"""

from dataclasses import dataclass

from kit.pe import Pe, binding, table


@dataclass(frozen=True)
class Site:
    network: str  # The first three octets of its /24.
    mapping_prefix: str

    @property
    def block(self):
        return f"{self.network}.0/24"

    @property
    def host(self):
        return f"{self.network}.10"

    def table(self, kind, **keys):
        """The site's binding as a [[local]], [[rule]] or [[exception]]."""
        return binding(kind, self.mapping_prefix, self.block, **keys)


SITES = (Site("192.0.2", "2001:db8:100::/40"), Site("198.51.100", "2001:db8:200::/40"))


def excepted_rules(local, remote, forwarding="both"):
    """Rules that need no RPKI."""
    rules = local.table("local", forwarding=forwarding) + remote.table(
        "rule", forwarding=forwarding
    )
    return rules + local.table("exception") + remote.table("exception")


class Edge:
    """A PE's namespace. Linux knows each port by the port's name, whatever its kind:

    xdp     the veth itself, on AF_XDP
    tap     the TAP interface of a DPDK device, which is AF_PACKET on the veth `wire-NAME`
    static  the veth, by the DPDK device string for AF_XDP, with the neighbour's MAC address
    """

    def __init__(self, network, name, number, site, kind="xdp", queues=1):
        self.node = network.node(name)
        self.number, self.site, self.kind, self.queues = number, site, kind, queues
        self.ipv4 = f"{site.network}.{number}"
        self.ipv6 = f"2001:db8:{number}::1"
        self.ports = ""
        self.mtus = {"customer": 1500, "core": 1500}
        self.setup = []  # Lines for `ip` that need the ports.
        self.control = Pe(network.directory, "", name)

    def add_port(self, name, role, peer, peer_interface, address, mtu=1500):
        veth = f"wire-{name}" if self.kind == "tap" else name
        self.node.network.link(self.node, veth, peer, peer_interface, mtu, self.queues)
        self.ports += f'[[port]]\nname = "{name}"\nrole = "{role}"\n'
        if self.kind == "xdp":
            self.ports += f'interface = "{name}"\n'
        elif self.kind == "static":
            self.ports += f'device = "net_af_xdp_{name},iface={name}"\n'
            self.ports += f'neighbour = "{peer.mac(peer_interface)}"\n'
        else:
            # A NIC that DPDK owns is hidden from Linux. This is as near as a veth comes.
            self.node.ip(f"link set dev {veth} arp off")
            self.node.sysctl(f"net.ipv6.conf.{veth}.disable_ipv6=1")
            self.ports += f'device = "net_af_packet_{name},iface={veth}"\nmtu = {mtu}\n'
            self.ports += f'mac = "02:00:00:00:{self.number:02x}:{len(self.setup):02x}"\n'
            self.ports += f"queues = {self.queues}\n"
        self.mtus[role] = mtu
        self.setup.append(f"address replace {address} dev {name}")

    def join_customer(self, peer, peer_interface="eth0", mtu=1500):
        self.add_port("customer", "customer", peer, peer_interface, f"{self.ipv4}/24", mtu)

    def join_core(self, router, mtu=1600):
        """The router has the address that ends in 2, on an interface named after the PE."""
        self.add_port("core", "core", router, self.node.name, f"{self.ipv6}/64", mtu)
        router.ip(f"address add 2001:db8:{self.number}::2/64 dev {self.node.name}")

    def write_config(self, rest):
        """`rest` follows the keys of [pe], and so may begin with more of them."""
        mtus = {"ipv4_mtu": self.mtus["customer"], "ipv6_mtu": self.mtus["core"]}
        pe = table("pe", ipv4=self.ipv4, ipv6=self.ipv6, **mtus)
        self.control.configure(f"{pe}{rest}\n{self.ports}")
        return self.control.path

    def start(self, rest, **options):
        """Returns once the daemon is ready."""
        if self.kind != "tap":
            self.node.ip(*self.setup)
        self.write_config(rest)
        self.control.start(self.node, **options)
        if self.kind == "tap":
            self.node.ip(*self.setup)

    @property
    def daemon(self):
        return self.control.daemon

    def outcomes(self):
        return self.control.status()["packets"]["forwarded"]

    def drops(self):
        """Without the reasons that have not occurred."""
        dropped = self.control.status()["packets"]["dropped"]
        return {reason: count for reason, count in dropped.items() if count}

    def port(self, name):
        return next(port for port in self.control.status()["ports"] if port["name"] == name)

    def rule_states(self, block):
        """By mapping prefix."""
        states = self.control.states().items()
        return {prefix: state for (ipv4, prefix), state in states if ipv4 == block}


class TwoPes:
    """Everything is wired and routed. The daemons run after `start`, or each `Edge.start`."""

    def __init__(self, network, kind="xdp", queues=1, mtu=1500, core_mtu=1600):
        self.p = network.node("p", router=True)
        self.n1, self.n2 = network.node("n1"), network.node("n2")
        self.pe1 = Edge(network, "pe1", 1, SITES[0], kind, queues)
        self.pe2 = Edge(network, "pe2", 2, SITES[1], kind, queues)
        for host, pe in ((self.n1, self.pe1), (self.n2, self.pe2)):
            pe.join_customer(host, mtu=mtu)
            pe.join_core(self.p, core_mtu)
            host.ip(f"address add {pe.site.host}/24 dev eth0", f"route add default via {pe.ipv4}")
            self.p.ip(f"route add {pe.site.mapping_prefix} via {pe.ipv6}")
            if kind != "static":
                pe.setup.append(f"route replace 2001:db8::/32 via 2001:db8:{pe.number}::2")

    def start(self, forwarding="both", more=""):
        """With rules that rest on exceptions. `more` goes into both configs, after [pe]."""
        self.pe1.start(f"{more}\n{excepted_rules(*SITES, forwarding)}")
        self.pe2.start(f"{more}\n{excepted_rules(*SITES[::-1], forwarding)}")
        return self
