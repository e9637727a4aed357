"""examples/network, as `scripts/lab up --example` runs it."""

import json

from kit.process import wait_for
from lab.example import Example
from lab.namespaces import LabError
from test_lab import NAME, lab_command, leftovers

C1 = "192.0.2.0/24"


def gateway(lab, name, address):
    return json.loads(lab.nodes[name].run("ip", "-j", "route", "get", address))[0].get("gateway")


def egress(lab, block):
    """The mapping prefixes to which the interworking PE sends the block."""
    rules = (rule for rule in lab.show("iw", "rules") if rule["state"] == "installed")
    return {rule["mapping_prefix"] for rule in rules if rule["ipv4"] == block}


def has_paths(lab, pe, upstream):
    """True if both directions between c1 and the server take that PE and that upstream."""
    try:
        return (
            egress(lab, C1) == {f"2001:db8:{pe}00::/40"}
            and gateway(lab, "c1", "203.0.113.10") == f"10.0.{pe}.1"
            and gateway(lab, "iw", "203.0.113.10") == f"10.1.{upstream}.2"
            and gateway(lab, "server", "192.0.2.10") == f"10.2.{upstream}.1"
        )
    except LabError:  # There is no route.
        return False


def test_one_tcp_connection_outlasts_a_drain_and_the_loss_of_each_main_link(network):
    lab = Example(NAME)
    network.callback(lab.down)
    network.callback(lambda: print(lab.recent_logs()))
    lab_command("up", "--example")
    assert "10.0.2.1" in lab_command("shell", "c1", "vtysh", "-c", "show bgp summary").stdout
    assert "no node n1" in lab_command("shell", "n1", "true", check=False).stderr
    wait_for(lambda: lab.ask("c1", "vtysh", "-c", "show bfd peers brief").count(" up") == 2, "BFD")

    with lab.connection("c1", "server") as exchange:

        def check(pe, upstream):
            wait_for(lambda: has_paths(lab, pe, upstream), f"paths by pe{pe} and up{upstream}", 60)
            assert exchange()

        assert exchange()
        check(pe=1, upstream=1)
        lab.ask("pe1", "fourmapctl", "drain")
        check(pe=2, upstream=1)
        lab.ask("pe1", "fourmapctl", "undrain")
        check(pe=1, upstream=1)
        lab.nodes["c1"].ip("link set dev pe1 down")
        check(pe=2, upstream=1)
        lab.nodes["up1"].ip("link set dev iw down")
        check(pe=2, upstream=2)

    lab_command("down")
    assert not leftovers()
