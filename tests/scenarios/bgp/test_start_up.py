"""What peers and operators meet while the daemon starts."""

import socket
import threading

import pytest
import wire
from kit import rtr
from kit.pe import READY, binding, table
from kit.process import wait_for
from kit.traffic import open_socket
from rig import OTHER, OWN, authorised, peer
from wire import UPDATE, Speaker

PE, FIRST = "2001:db8:1::1", "2001:db8:1::2"
BLOCK = "192.0.2.0/24"


@pytest.fixture
def cache(rig):
    """A listening socket beside the PE, on which the test plays an RTR cache."""
    with open_socket(rig.pe.node) as listener:
        listener.bind(("127.0.0.1", 8323))
        listener.listen()
        yield listener


def start_without_data(rig, cache, config):
    """Returns the connection on which the PE waits for its first RPKI data."""
    rig.pe.start(config + table("rpki", caches=["127.0.0.1:8323"]), wait=False)
    connection = rig.far.network.enter_context(cache.accept()[0])
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    assert connection.recv(8) == rtr.RESET_QUERY_2
    return connection


@pytest.mark.parametrize("mode", ["full", "helper"])
def test_the_end_of_rib_follows_the_rules_that_rest_on_the_first_rpki_data(rig, cache, mode):
    config = peer("a", FIRST, 64501, graceful_restart=mode) + binding("local", OWN, BLOCK)
    validator = start_without_data(rig, cache, config)
    speaker = Speaker.connect(rig.far, PE, FIRST)
    speaker.establish(64501, more=bytes.fromhex("4006 0078 0002f1 80"))
    speaker.send(wire.END_OF_RULES)
    speaker.socket.settimeout(2)  # The PE has all that it needs of its peers after one second.
    with pytest.raises(TimeoutError):
        speaker.read()
    speaker.socket.settimeout(30)
    validator.sendall(rtr.answer(rtr.moa(OWN, BLOCK)))
    assert wire.rule(BLOCK, OWN) in speaker.expect(UPDATE)
    assert speaker.expect(UPDATE) == wire.END_OF_RULES


def test_exceptions_wait_for_the_first_rpki_data(rig, cache):
    blocks = ("10.0.0.0/8", "172.16.0.0/12")
    config = binding("rule", OTHER, *blocks) + binding("exception", OTHER, *blocks)
    validator = start_without_data(rig, cache, config)
    assert rig.pe.status()["state"] == "waiting-for-data"
    assert set(rig.pe.rules().values()) == {"not-found"}
    validator.sendall(rtr.answer(rtr.moa(OWN, blocks[0])))
    rig.pe.daemon.wait_for_log(READY)
    assert rig.pe.status()["state"] == "ready"
    assert rig.pe.rules() == {(blocks[0], OTHER): "invalid", (blocks[1], OTHER): "installed"}


def test_changes_during_the_start_do_not_keep_the_config_from_being_applied(rig):
    rig.pe.node.ip(*rig.pe.setup)
    route = "203.0.113.0/24 via 192.0.2.10 table 100"
    done = threading.Event()

    def flap():
        while not done.is_set():
            rig.pe.node.ip(*[f"route add {route}", f"route delete {route}"] * 2000)

    config = table("[bgp.kernel]", table=100) + binding("local", OWN, BLOCK)
    flapper = threading.Thread(target=flap)
    flapper.start()
    try:
        for _ in range(6):
            rig.pe.start(config + authorised("0.0.0.0/0", OWN), wait=False)
            wait_for(lambda: rig.pe.control.ctl("status", check=False).returncode == 0, "readiness")
            assert rig.pe.rules()[BLOCK, OWN] == "installed"
            assert rig.pe.daemon.stop() == 0
    finally:
        done.set()
        flapper.join()
