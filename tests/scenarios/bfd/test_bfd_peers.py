"""BFD for BGP peers, against BIRD and FRR."""

import re

from kit.pe import table
from kit.process import wait_for
from kit.traffic import open_socket
from neighbours import Bird, Frr, Pe, bgp, peer, restore, silence

BIRD, FRR = "10.16.0.2", "10.17.0.2"
BLOCKS = {"bird": "172.16.0.0/16", "frr": "172.17.0.0/16"}
BIRD_CONFIG = """
protocol bfd { interface "*" { interval 50 ms; multiplier 10; }; }
protocol static { ipv4; route 172.16.0.0/16 unreachable; }
protocol bgp edge {
  local as 64501; neighbor 10.16.0.1 as 64500; bfd; graceful restart; passive; error wait time 1, 1;
  ipv4 { import all; export all; };
}
"""
FRR_PROFILE = "profile fast\n receive-interval 50\n transmit-interval 50\n detect-multiplier 10\n"
FRR_CONFIG = """
router bgp 64502
  bgp router-id 10.17.0.2
  no bgp ebgp-requires-policy
  no bgp network import-check
  neighbor 10.17.0.1 remote-as 64500
  neighbor 10.17.0.1 timers connect 1
  neighbor 10.17.0.1 bfd
  neighbor 10.17.0.1 bfd profile fast
  address-family ipv4 unicast
    network 172.17.0.0/16
"""


def config(bird="false", frr="false"):
    rest = table("metrics", listen="127.0.0.1:9464")
    return bgp(peer("bird", BIRD, bird), peer("frr", FRR, frr, asn=64502)) + rest


def timers(interval):
    return f"{{ interval-ms = {interval}, multiplier = 20 }}"


def metrics_of(pe):
    with open_socket(pe.node) as connection:
        connection.connect(("127.0.0.1", 9464))
        connection.sendall(b"GET /metrics HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
        with connection.makefile() as answer:
            return answer.read()


def bgp_sessions(pe):
    return [(each["state"], each["sessions"]) for each in pe.control.show("peers")]


def test_the_life_of_a_session(network):
    pe = Pe(network)
    nodes = pe.join("bird", 16), pe.join("frr", 17)
    bird, frr = Bird(nodes[0], BIRD_CONFIG), Frr(nodes[1], FRR_PROFILE, FRR_CONFIG)
    pe.start(config())
    for block in BLOCKS.values():
        pe.wait_for_rule(block, "installed")
    assert pe.sessions() == {}

    # A reload adds the first sessions, and then slows them down and speeds them up.
    for interval in (50, 200, 60):
        pe.reload(config(timers(interval), timers(interval)))
        for address in (BIRD, FRR):
            pe.wait_for_session(address, interval_ms=interval, detection_ms=10 * interval)
        shown = f" {20 * interval / 1000:.3f}"
        wait_for(lambda shown=shown: shown in bird.ask("show bfd sessions"), "BIRD's timeout")
    assert (bird.up(), frr.up()) == (["10.16.0.1"], ["10.17.0.1"])
    assert (bird.failures(), frr.failures()) == (0, 0)
    assert bgp_sessions(pe) == [("established", 1)] * 2
    assert re.search(rf"{BIRD} +bird +no +up .* 600 +0 ", pe.control.ctl("show", "bfd").stdout)

    # The hold time is 90 s, and BIRD has offered a graceful restart. Neither keeps a route.
    for node in nodes:
        silence(node)
    for name, block in BLOCKS.items():
        pe.wait_for_rule(block, None)
        assert "BFD down" in pe.peer(name)["last_error"]
    assert f"BFD {FRR}: down: detection time expired" in pe.daemon.log()
    assert f'fourmap_bfd_failures_total{{address="{BIRD}",peer="bird"}} 1\n' in metrics_of(pe)

    for node in nodes:
        restore(node)
    for address, block in zip((BIRD, FRR), BLOCKS.values(), strict=True):
        pe.wait_for_rule(block, "installed")
        pe.wait_for_session(address, state="up", detection_ms=600)
    established = bgp_sessions(pe)

    # The neighbour's AdminDown is no failure.
    frr.ask("configure", "bfd", "profile fast", "shutdown")
    pe.wait_for_session(FRR, last_error="the neighbour is administratively down", failures=1)
    frr.ask("configure", "bfd", "profile fast", "no shutdown")
    wait_for(frr.up, "FRR's session")
    assert bgp_sessions(pe) == established

    pe.reload(config(timers(60)))
    assert list(pe.sessions()) == [BIRD]
    wait_for(frr.heard_admin_down, "our AdminDown")
