"""BFD for static next hops: the gateways of Linux's routes, and the routes of [[port]]."""

import json

from kit.pe import binding
from kit.process import wait_for
from kit.topology import SITES, excepted_rules
from neighbours import OWN, Bird, Frr, Pe, frr_session, next_hop, restore, silence

TRACKED, ON_PORT, BACKED_UP, ADDED = (f"172.16.{number}.0/24" for number in (1, 2, 3, 4))
TIMERS = 'interface "*" { interval 100 ms; multiplier 8; };'


def port_towards(pe, source, destination):
    answer = pe.control.ctl("explain", source, destination, "--json").stdout
    return next((frame["port"] for frame in json.loads(answer)["sent"]), None)


def test_a_silent_next_hop_is_passed_over_and_returns(network):
    pe = Pe(network, kind="tap")
    site = pe.join("site", 16)
    pe.ports += f'tap = "site"\nneighbour = "{site.mac("eth0")}"\nroutes = "{ON_PORT}"\n'
    pe.ports += 'bfd = "10.16.0.2"\n'
    core = pe.join("core", 17, "core")
    pe.join("spare", 18, "core").ip("address add fe80::2/64 dev eth0")
    core.ip("address add fe80::2/64 dev eth0")
    remote = SITES[1]
    pe.setup += [
        "address add fe80::1/64 dev core nodad",
        f"route add {TRACKED} via 10.16.0.2",
        f"route add {ADDED} via 10.16.0.9",
        f"route add {BACKED_UP} via 10.16.0.2",
        f"route add {BACKED_UP} via 10.18.0.2 metric 10",
        f"route add {remote.mapping_prefix} via fe80::2 dev core",
        # The same address on another link is another gateway.
        f"route add {remote.mapping_prefix} via fe80::2 dev spare metric 2000",
    ]
    rules = excepted_rules(*SITES) + binding("rpki.assertion", OWN, "172.16.0.0/12")
    rules += binding("local", OWN, TRACKED, ON_PORT, BACKED_UP, ADDED, track=True)
    hops = next_hop("10.16.0.2") + next_hop("fe80::2%core", local_address="fe80::1")
    pe.start(rules + hops)

    def wait_for_next_hops(up):
        for block in (TRACKED, ON_PORT):
            pe.wait_for_rule(block, "installed" if up else "no-route")
        for destination, port in (("172.16.3.1", "site"), (remote.host, "core")):
            wanted = port if up else "spare"
            wait_for(
                lambda to=destination, by=wanted: port_towards(pe, SITES[0].host, to) == by,
                f"{destination} to leave by {wanted}",
            )
        pe.wait_for_rule(BACKED_UP, "installed")

    wait_for_next_hops(up=False)  # Nothing has answered yet.
    # A next hop that a reload adds has a few seconds to answer. This one never does.
    pe.reload(rules + hops + next_hop("10.16.0.9"))
    assert pe.rule_states(ADDED) == {OWN: "installed"}

    Bird(site, f"protocol bfd {{ {TIMERS} neighbor 10.16.0.1; }}")
    frr = Frr(core, frr_session("fe80::1", "local-address fe80::2 interface eth0"))
    wait_for_next_hops(up=True)
    for address in ("10.16.0.2", "fe80::2%core"):
        pe.wait_for_session(address, detection_ms=800)
    for change, up in ((silence, False), (restore, True)):
        change(site)
        change(core)
        wait_for_next_hops(up)

    pe.wait_for_rule(ADDED, "no-route")
    pe.reload(rules + hops)
    pe.wait_for_rule(ADDED, "installed")

    wait_for(frr.up, "FRR's session")
    assert pe.daemon.stop() == 0
    wait_for(frr.heard_admin_down, "our AdminDown")
