"""What Linux, systemd, probes and peers are told of one PE that hangs, and that wakes again."""

import http.client
import json
import os
import signal
import socket

import pytest
from bfd.neighbours import Bird, Pe, bgp, next_hop, peer
from bgp.wire import Speaker
from kit.pe import table
from kit.process import FOURMAPD, run, wait_for
from kit.topology import SITES, excepted_rules
from kit.traffic import inside
from stall import frozen, janitor_in, stalled, stalled_loop

ADDRESS = "2001:db8:ffff::1"
IPV6_ROUTES = {SITES[0].mapping_prefix, ADDRESS}
ALL_ROUTES = {*IPV6_ROUTES, SITES[1].block}
RULES = excepted_rules(*SITES) + table("metrics", listen="127.0.0.1:9464")


class Watched(Pe):
    """With a socket in the place of systemd's."""

    def __init__(self, network):
        super().__init__(network)
        self.customer = self.join("customer", 1)
        self.join("core", 2, role="core")
        self.setup += [
            "route add 2001:db8:200::/40 via 2001:db8:2::2",
            f"route add {SITES[0].block} via 10.1.0.2",
        ]
        self.control.control_keys = {"hang_ms": 500}
        self.manager = network.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.manager.bind(str(network.directory / "notify"))
        self.manager.settimeout(60)
        self.environment = os.environ | {"NOTIFY_SOCKET": self.manager.getsockname()}

    def run(self, more="", **interface):
        self.config = RULES + table("virtual-interface", address=ADDRESS, **interface) + more
        self.start(self.config, env=self.environment)
        self.wait_for_routes(ALL_ROUTES)

    def routes(self):
        listing = self.node.run("ip", "-j", "route", "show", "table", "all", "proto", 46).stdout
        return {route["dst"] for route in json.loads(listing)}

    def wait_for_routes(self, wanted):
        wait_for(lambda: self.routes() == wanted, f"Linux to have {wanted}", 60)

    def wait_for_trigger(self):
        while self.manager.recv(100) != b"WATCHDOG=trigger":
            pass

    def get(self, path, timeout=60):
        with inside(self.node):
            connection = http.client.HTTPConnection("127.0.0.1", 9464, timeout=timeout)
            self.node.network.callback(connection.close)
            connection.request("GET", path)
        return connection.getresponse()

    def probes(self):
        return [self.get(path).status for path in ("/healthz", "/readyz", "/health", "/ready")]

    def wait_for_return(self):
        self.wait_for_routes(ALL_ROUTES)
        wait_for(lambda: self.probes() == [200] * 4, "the probes to pass")
        assert ADDRESS in self.node.ip("address show dev fourmap0")


@pytest.fixture
def pe(network):
    return Watched(network)


def test_a_frozen_process_steps_aside_and_systemd_is_asked_to_restart_it(pe):
    pe.run()
    with frozen(pe.daemon.popen.pid):
        pe.wait_for_routes(set())
        pe.wait_for_trigger()
    pe.wait_for_return()
    pe.daemon.wait_for_log("the hang is over")
    assert "error: the control loop makes no progress: the PE steps aside" in pe.daemon.log()
    assert b"\nfourmap_hangs_total 0" not in pe.get("/metrics").read()


def test_a_stalled_worker_or_loop_fails_probes_and_bfd(pe):
    pe.run(next_hop("10.1.0.2"))
    timers = 'interface "*" { interval 100 ms; multiplier 8; };'
    bird = Bird(pe.customer, f"protocol bfd {{ {timers} neighbor 10.1.0.1; }}")

    wait_for(bird.up, "BFD")
    with stalled(pe.daemon, 0):
        pe.wait_for_routes(set())
        wait_for(lambda: not bird.up(), "BIRD to see BFD down")
        pe.wait_for_trigger()
        assert pe.probes() == [503, 503, 200, 200]
        assert pe.control.status()["hung"]
        assert not bird.up()
    pe.wait_for_return()
    assert "error: worker 0 makes no progress" in pe.daemon.log()

    wait_for(bird.up, "BFD")
    with stalled_loop(pe.daemon):
        pe.wait_for_routes(set())
        wait_for(lambda: not bird.up(), "BIRD to see BFD down")
        with pytest.raises(TimeoutError):
            pe.get("/healthz", timeout=0.2)
    pe.wait_for_return()
    wait_for(bird.up, "BFD")


def test_bgp_asks_for_other_paths_while_a_worker_stalls(pe):
    pe.run(bgp(peer("customer", "10.1.0.2", passive=True, export="all")))
    Speaker.connect(pe.customer, "10.1.0.1").establish(64501)

    def is_last_resort():
        routes = pe.control.ctl("show", "routes", "--peer", "customer", "advertised", "--json")
        return "65535:0" in routes.stdout or "graceful-shutdown" in routes.stdout

    assert not is_last_resort()
    with stalled(pe.daemon, 0):
        wait_for(is_last_resort, "the community")
    wait_for(lambda: not is_last_resort(), "the community to go")


def test_a_drained_pe_offers_no_prefix_when_it_wakes(pe):
    pe.run()
    pe.control.ctl("drain")
    with frozen(pe.daemon.popen.pid):
        pe.wait_for_routes(set())
    pe.wait_for_routes(ALL_ROUTES - {SITES[0].mapping_prefix})
    assert pe.probes() == [200, 503, 200, 503]


def test_prefixes_expire_if_the_janitor_is_frozen_too(pe):
    pe.node.sysctl("net.ipv6.route.gc_interval=1")
    pe.run(prefix_lifetime_seconds=1)
    with frozen(janitor_in(pe.node), pe.daemon.popen.pid):
        pe.wait_for_routes(ALL_ROUTES - IPV6_ROUTES)
    pe.wait_for_return()
    assert "gc_interval" not in pe.daemon.log()


def test_after_a_take_over_the_new_daemon_renews_the_prefixes_and_is_watched(pe):
    pe.environment = os.environ  # A service is taken over only by way of systemd.
    pe.run(prefix_lifetime_seconds=100)
    successor = pe.node.start(FOURMAPD, "--config", pe.control.path, "--take-over")
    successor.wait_for_log("has taken over")
    assert pe.daemon.popen.wait(60) == 0
    pe.node.ip(f"route replace {ADDRESS} dev fourmap0 table 464 proto 46 metric 4646 expires 900")

    def lifetimes():
        listing = pe.node.run("ip", "-j", "-6", "route", "show", "table", 464).stdout
        return [route["expires"] for route in json.loads(listing)]

    wait_for(lambda: max(lifetimes(), default=900) <= 100, "a renewal")
    with frozen(successor.popen.pid):
        pe.wait_for_routes(set())
    pe.wait_for_return()


def test_the_janitor_outlives_the_watchdogs_signal_and_its_end_is_logged(pe):
    pe.run()
    janitor = janitor_in(pe.node)
    os.kill(janitor, signal.SIGABRT)
    with frozen(pe.daemon.popen.pid):
        pe.wait_for_routes(set())
        os.kill(janitor, signal.SIGKILL)
    pe.wait_for_return()
    pe.daemon.wait_for_log("the janitor has ended")


def test_a_hang_time_too_short_to_measure_is_refused(pe):
    pe.control.control_keys = {"hang_ms": 499}
    done = run(FOURMAPD, "--config", pe.write_config(RULES), "--check", check=False)
    assert "hang-ms: must be at least 500, or 0 for never" in done.stderr
