"""Faults in and around the daemon itself."""

import re
import socket

from bgp import wire
from bgp.rig import peer
from bgp.wire import Speaker
from control.common import PE2
from kit.pe import table, trusting
from kit.process import wait_for
from kit.traffic import check_tcp, check_udp
from scene import CORE_CACHE, STAYING, STAYS
from stall import stalled


def test_a_worker_stalls_during_a_swap(scene):
    # This device never runs out of packets, so the second worker is never between polls.
    scene.add_spare_port("none", device="net_null0")
    scene.aside = None
    scene.pe.control_keys = {"hang_ms": 0}  # The PE is to carry on with its other worker.
    config = trusting(scene.ca, derive_rules=True) + table("dataplane", workers=2)
    config += table("bgp", asn=64500, router_id="10.0.0.1") + peer("a", "2001:db8:1::2", 64501)
    scene.start(config)
    daemon = scene.pe.daemon

    def stalls():
        return [worker["stalled"] for worker in scene.pe.status()["workers"]]

    with scene.traffic():
        with stalled(daemon, 1, "librte_net_null"):
            scene.revoke()
            speaker = Speaker.connect(scene.lab.p, "2001:db8:1::1").establish(64501)
            rule = wire.rule("198.51.100.0/27", PE2)
            speaker.send(wire.announce(rule, wire.path(64501) + wire.tunnel()))
            states = {("198.51.100.0/27", PE2): "installed", (STAYS, PE2): "installed"}
            wait_for(lambda: states.items() <= scene.pe.states().items(), "the next swap")
            scene.pe.ctl("trace", "--count", 1)
            scene.wait_for_log("has stalled")
            assert stalls() == [False, True]
        scene.wait_for_log("worker 1 runs again")
        assert stalls() == [False, False]
    scene.expect_complaints("worker 1 has stalled")

    with stalled(daemon, 1, "librte_net_null"):
        daemon.popen.terminate()
        scene.wait_for_log("worker 1 does not stop")
    assert daemon.popen.wait(10) == 1


def test_a_control_client_stops_reading(scene):
    scene.start()
    with scene.traffic(), socket.socket(socket.AF_UNIX) as client, client.makefile() as stream:
        client.settimeout(60)
        client.connect(str(scene.pe.socket))
        client.sendall(b'{"version": 1, "command": "trace", "bytes": true}\n')
        assert "watching" in stream.readline()
        # In pieces that fit the ports' queues, so that TCP does not push the other traffic out.
        for _ in range(24):
            check_tcp(scene.lab.n1, scene.lab.n2, STAYING, size=200_000)
        scene.revoke()
        scene.wait_for_log("misses packets")
        assert any('"missed":0}' not in line for line in stream)
    scene.expect_complaints("a trace or capture misses packets")


def test_the_daemon_is_killed_and_restarted_while_the_cache_is_away(scene):
    cache = scene.start_cache()
    scene.start(table("rpki", caches=[CORE_CACHE], state_file="state"))
    state = scene.directory / "state"
    before = wait_for(lambda: state.exists() and state.read_bytes(), "the first save")
    with scene.probing():
        scene.revoke()
        wait_for(lambda: state.read_bytes() != before, "the next save")
        scene.pe.daemon.kill()
        cache.kill()
        scene.pe.start(scene.lab.pe1.node)
        scene.log_start = 0
        check_udp(scene.lab.n1, scene.lab.n2, STAYING)
        check_tcp(scene.lab.n1, scene.lab.n2, STAYING)
    assert scene.pe.daemon.log().count("using the authorisations saved at") == 1
    complaints = ("198.51.100.64/26 .* is not-found", "8324 is down")
    # The saved data is loaded while the cache is tried, and either may end first.
    log = scene.pe.daemon.log()
    scene.expect_complaints(*sorted(complaints, key=lambda each: re.search(each, log).start()))
