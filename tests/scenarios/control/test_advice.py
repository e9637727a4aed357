"""What `explain` and `doctor` say of the mistakes that new users make."""

import json

import pytest
from common import PE1, PE2, PE3, A, B
from kit.pe import binding, table, trusting
from kit.process import FOURMAPCTL, wait_for
from kit.topology import SITES, Edge

NEAR, FAR = "192.0.2.10", "198.51.100.10"


@pytest.fixture
def edge(network):
    """A PE that is not started yet, between a host and a core router."""
    made = Edge(network, "pe", 1, SITES[0])
    made.host = network.node("host")
    made.join_customer(made.host)
    made.join_core(network.node("p"))
    made.setup.append("route replace 2001:db8::/32 via 2001:db8:1::2")
    return made


def says(edge, source, destination, *words):
    """Waits until the answer has all the words, and returns it."""

    def answer():
        text = edge.control.ctl("explain", source, destination).stdout
        print(text)
        return all(word in text for word in words) and text

    return wait_for(answer, f"explain to say {words}")


def test_explain_names_the_cause_of_a_missing_rule(edge, ca):
    local = binding("local", PE1, A)

    def reload(more, **rpki):
        edge.write_config(trusting(ca, **rpki) + local + more)
        edge.control.ctl("reload")

    edge.start(trusting(ca) + local)
    text = says(edge, NEAR, FAR, "left to Linux, as the port has transit", "No rule and no MOA")
    assert "ICMP error" not in text
    reload(binding("rule", PE2, B))
    says(edge, NEAR, FAR, f"What to do: Sign a MOA for {B} under {PE2}")

    ca.sign(PE2, B)
    says(edge, FAR, NEAR, f"{FAR} is behind another PE", "from 2001:db8:2c6:3364:a::")
    reload(binding("rule", PE3, B), derive_rules=False)
    text = says(edge, NEAR, FAR, "dropped: no-rule", f"No MOA for {B} names {PE3}")
    assert "icmp, 142-byte frame (an ICMP error for the sender)" in text
    reload("", derive_rules=False)
    says(edge, NEAR, FAR, f"A MOA allows {B} under {PE2}, but no PE announces")
    reload(table("domain", mapping_prefixes=[PE1]))
    says(edge, NEAR, FAR, f"The MOA for {B} under {PE2} is ignored")
    default = binding("rule", PE3, "0.0.0.0/0") + binding("exception", PE3, "0.0.0.0/0")
    reload(default, derive_rules=False)
    says(edge, NEAR, FAR, "may not use the exception for 0.0.0.0/0")

    # The hijacker's rule is the longest, but is not why the traffic stops.
    reload(binding("rule", PE3, "198.51.100.0/25"))
    edge.node.run("ip", "-6", "route", "flush", "via", "2001:db8:1::2")
    says(edge, NEAR, FAR, f"Add an IPv6 route to {PE2}", "derived: valid, unreachable")
    answer = json.loads(edge.control.ctl("explain", "--json", NEAR, FAR).stdout)
    assert (answer["fate"], answer["name"]) == ("dropped", "no-rule")
    assert "check its MOA" in answer["remedy"]
    assert "Add an IPv6 route" in answer["advice"]


def test_explain_does_not_call_dropped_what_arrives(edge, ca):
    ca.sign(PE2, B)
    edge.start(trusting(ca) + binding("local", PE1, A, forwarding="encapsulation"))
    edge.node.ip(f"neighbour replace {NEAR} lladdr 02:00:00:00:00:10 dev customer")
    from_core = "2001:db8:2c6:3364:a::", "2001:db8:1c0:2:a::"
    says(edge, *from_core, "forwarded: decapsulated", f"{FAR} > {NEAR}, udp, ports 49152 > 9, 74-")
    assert says(edge, NEAR, edge.ipv4, "left to Linux").startswith("left to Linux")
    assert says(edge, NEAR, "192.0.2.77", "waits for ARP").startswith("held")
    ca.revoke(PE1)
    says(edge, NEAR, FAR, "source-not-local", f"Sign a MOA for {A} under {PE1}")


def test_explain_blames_no_moa_while_the_validator_is_down(idle_pe):
    pe = idle_pe(table("rpki", caches=["127.0.0.1:1"]) + binding("local", PE1, A), wait=False)
    text = wait_for(lambda: pe.ctl("explain", NEAR, FAR, check=False).stdout, "an answer")
    assert "What to do: The PE has no RPKI data yet" in text


def test_the_doctor_finds_missing_routes_a_missing_tal_and_a_far_offload(edge, ca):
    config = edge.write_config(trusting(ca) + binding("local", PE1, A, "203.0.113.0/24"))

    def findings():
        done = edge.node.run(FOURMAPCTL, "doctor", "--config", config, "--json", check=False)
        found = json.loads(done.stdout)["findings"]
        return {f["text"]: f["fix"] for f in found if f["fix"] and f["subject"] != "user"}

    edge.node.ip(*edge.setup, f"route add 203.0.113.0/24 via {NEAR}")
    wait_for(lambda: findings() == {}, "the links to be up")

    edge.host.run("ethtool", "-K", "eth0", "tx", "on")
    ((text, fix),) = findings().items()
    assert "the other end of the veth customer offloads checksums" in text
    assert fix == f"ip netns exec {edge.host.namespace} ethtool -K eth0 tx off"
    edge.host.run(*fix.split()[4:])

    # A default route by an interface that is no port does not help the workers.
    edge.node.ip("route del 203.0.113.0/24", "route add default dev lo")
    edge.node.run("ip", "-6", "route", "flush", "via", "2001:db8:1::2")
    ca.tal.unlink()
    assert list(findings()) == [
        f"cannot read {ca.tal}: No such file or directory",
        "no IPv6 route has a gateway on a port, so no other PE can be reached",
        "no route to the local block 203.0.113.0/24 leads through a port",
    ]
