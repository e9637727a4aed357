"""Two PEs share a customer's gateway by keepalived's VRRP, with its virtual MAC address.

n1 --+-- [a] --+
    hub        p ---- [far] ---- n2
     +-- [b] --+
"""

import pytest
from kit.process import wait_for
from kit.topology import SITES, Edge, excepted_rules
from kit.traffic import Connection, check_tcp, check_udp, udp_passes

HERE, THERE = SITES
GATEWAY, VIRTUAL_MAC = "192.0.2.254", "00:00:5e:00:01:33"


def keepalived(pe, priority, interface="customer", address=f"{GATEWAY}/24"):
    stem = pe.node.network.directory / f"{pe.node.name}-keepalived"
    stem.write_text(f"""
        global_defs {{
          vrrp_version 3
        }}
        vrrp_instance gateway {{
          interface {interface}
          virtual_router_id 51
          priority {priority}
          advert_int 0.3
          use_vmac vrrp
          virtual_ipaddress {{
            {address}
          }}
        }}
    """)
    stem.chmod(0o644)
    files = ("--use-file", stem, "--pid", f"{stem}.pid", "--vrrp_pid", f"{stem}-vrrp.pid")
    return pe.node.start("/usr/sbin/keepalived", "--dont-fork", "--log-console", "--vrrp", *files)


def hub(network):
    """A switch that learns nothing, so that the backup sees all of the master's frames."""
    node = network.node("hub")
    node.ip("link add hub type bridge ageing_time 0", "link set hub up")
    return node


class Redundant:
    def __init__(self, network, kind):
        self.hub, self.p = hub(network), network.node("p", router=True)
        self.n1, self.n2 = network.node("n1"), network.node("n2")
        self.a, self.b = Edge(network, "a", 1, HERE, kind), Edge(network, "b", 3, HERE, kind)
        self.far = Edge(network, "far", 2, THERE)
        network.link(self.n1, "eth0", self.hub, "n1")
        self.n1.ip(f"address add {HERE.host}/24 dev eth0", f"route add default via {GATEWAY}")
        self.far.join_customer(self.n2)
        self.n2.ip(f"address add {THERE.host}/24 dev eth0")
        self.n2.ip(f"route add default via {self.far.ipv4}")
        for pe in (self.a, self.b):
            # The subnet is reached only through keepalived's macvlan, and so only by the master.
            address = f"169.254.0.{pe.number}/24"
            pe.add_port("customer", "customer", self.hub, pe.node.name, address)
        self.hub.ip(*(f"link set dev {name} master hub" for name in ("n1", "a", "b")))
        for pe in (self.a, self.b, self.far):
            pe.join_core(self.p)
            pe.setup.append(f"route replace 2001:db8::/32 via 2001:db8:{pe.number}::2")
            pe.start(excepted_rules(pe.site, THERE if pe.site == HERE else HERE))
        self.p.ip(f"route add {THERE.mapping_prefix} via {self.far.ipv6}")

    def wait_for_master(self, master, backup):
        def has_gateway(pe):
            return GATEWAY in pe.node.ip("address show")

        wait_for(lambda: has_gateway(master) and not has_gateway(backup), "VRRP to settle")
        self.p.ip(f"route replace {HERE.mapping_prefix} via {master.ipv6}")
        check_udp(self.n1, self.n2, THERE.host)

    def check_only_the_master_forwards(self, connection, master, backup):
        def counts():
            forwarded = [pe.outcomes()["encapsulated"] for pe in (master, backup)]
            return *forwarded, backup.drops().get("other-station", 0)

        def backup_discards():
            before = counts()
            udp_passes(self.n1, self.n2, THERE.host)
            return counts()[2] > before[2]

        wait_for(backup_discards, "the backup to discard the master's frames")
        before = counts()
        connection.check()
        by_master, by_backup, discarded = (
            now - old for now, old in zip(counts(), before, strict=True)
        )
        assert by_master > 100 and discarded > 100 and by_backup == 0
        assert VIRTUAL_MAC in self.n1.ip(f"neighbour show {GATEWAY}")


@pytest.mark.parametrize("kind", ["xdp", "tap"])
def test_a_connection_outlasts_a_failover_and_the_way_back(network, kind):
    lab = Redundant(network, kind)
    a, b = lab.a, lab.b
    first = keepalived(a, 200)
    keepalived(b, 100)
    lab.wait_for_master(a, b)
    assert VIRTUAL_MAC in b.node.ip("link show vrrp up"), "a backup keeps its macvlan"
    check_tcp(lab.n1, a.node, GATEWAY)
    assert HERE.host in [each["address"] for each in a.control.show("neighbours")]

    with Connection(lab.n1, lab.n2, THERE.host) as connection:
        lab.check_only_the_master_forwards(connection, a, b)
        first.stop()
        lab.wait_for_master(b, a)
        lab.check_only_the_master_forwards(connection, b, a)
        keepalived(a, 200)
        lab.wait_for_master(a, b)
        lab.check_only_the_master_forwards(connection, a, b)

        if kind == "xdp":  # A TAP interface ends with the daemon, and the macvlan with it.
            for pe in (a, b):
                assert pe.daemon.stop() == 0
                pe.control.start(pe.node)
            lab.wait_for_master(a, b)
            lab.check_only_the_master_forwards(connection, a, b)
