"""IPv4 routes from a customer: the workers' copy, Linux's copy, and how both end."""

import json

import pytest
import wire
from kit.process import wait_for
from rig import OWN, authorised, peer
from wire import UPDATE, Speaker

PE, CUSTOMER = "192.0.2.1", "192.0.2.10"
CONFIG = (
    peer("n1", CUSTOMER, 64510, role="customer", export="none")
    + peer("pe2", "2001:db8:1::2", 64503)
    + authorised("10.0.0.0/8", OWN)
)
# Enough for a nexthop object, and too few for one.
SIZES = pytest.mark.parametrize("count", [6000, 10])


def announce(speaker, count, next_hop=CUSTOMER):
    attributes = wire.path(64510) + wire.attribute(0x40, 3, wire.prefix(next_hop)[1:])
    for first in range(0, count, 500):
        numbers = range(first, min(first + 500, count))
        nlri = b"".join(b"\x18" + (0x0A0000 + n).to_bytes(3) for n in numbers)
        speaker.send(wire.update(attributes, nlri))


def in_linux(rig):
    return len(json.loads(rig.pe.node.run("ip", "-j", "route", "show", "proto", "46").stdout))


def objects(rig):
    return rig.pe.node.ip("nexthop show").splitlines()


def load(rig, count, over_core=False):
    """A session over the core outlasts the customer's link."""
    rig.pe.start(CONFIG + peer("n2", "2001:db8:1::3", 64510, families="ipv4", export="none"))
    way = (rig.far, "2001:db8:1::1", "2001:db8:1::3") if over_core else (rig.near, PE)
    customer = Speaker.connect(*way).establish(64510)
    announce(customer, count)
    wait_for(lambda: in_linux(rig) == count, "Linux's copy")
    assert len(objects(rig)) == (count > 4096)
    assert f"via {CUSTOMER}" in rig.pe.node.ip("route get 10.0.9.1")
    return customer


@SIZES
@pytest.mark.parametrize("end", ["session", "stop", "kill"])
def test_learnt_routes_leave_linux_however_they_end(rig, count, end):
    rig.pe.setup.append(f"route add 10.0.0.0/24 via {CUSTOMER} metric 500")
    customer = load(rig, count)
    {"session": customer.socket.close, "stop": rig.pe.daemon.stop, "kill": rig.pe.daemon.kill}[
        end
    ]()
    wait_for(lambda: in_linux(rig) == 0 and not objects(rig), "the routes to go")
    assert "metric 500" in rig.pe.node.ip("route show 10.0.0.0/24")


@SIZES
@pytest.mark.parametrize("fault", ["carrier", "link", "address"])
def test_learnt_routes_follow_their_link(rig, count, fault):
    load(rig, count, over_core=True)
    node, cause, cure = {
        "carrier": (rig.near, "link set eth0 down", "link set eth0 up"),
        "link": (rig.pe.node, "link set customer down", "link set customer up"),
        "address": (
            rig.pe.node,
            *(f"address {verb} {PE}/24 dev customer" for verb in ("del", "add")),
        ),
    }[fault]
    node.ip(cause)
    wait_for(lambda: rig.pe.status()["rules"]["no-route"] == count, "the rules to be withdrawn")
    node.ip(cure)
    wait_for(lambda: rig.pe.status()["rules"]["installed"] == count, "the rules to return")
    wait_for(lambda: in_linux(rig) == count, "Linux's copy")
    node.ip(cause, cure)  # Too briefly to be seen.
    wait_for(lambda: in_linux(rig) == count, "Linux's copy after a flap")


def test_a_block_is_announced_only_while_its_next_hop_is_on_a_link(rig):
    rig.pe.start(CONFIG)
    pe2 = Speaker.connect(rig.far, "2001:db8:1::1", "2001:db8:1::2").establish(64503)
    assert pe2.expect(UPDATE) == wire.END_OF_RULES
    announce(Speaker.connect(rig.near, PE).establish(64510), 1, next_hop="203.0.113.9")
    rig.pe.wait_for_rule("10.0.0.0/24", OWN, "no-route")
    assert rig.pe.peer("pe2")["families"]["4map6"]["sent"] == 0

    ours = wire.rule("10.0.0.0/24", OWN)
    rig.pe.node.ip("route add 203.0.113.0/24 dev customer")
    assert ours in pe2.expect(UPDATE)
    rig.pe.node.ip("route delete 203.0.113.0/24")
    assert pe2.expect(UPDATE) == wire.withdraw(ours)
