"""`fourmapd --take-over`, when all goes well or it is refused."""

import socket

import pytest
from control.common import PE1
from kit.pe import ADDRESSES, IDLE_PORT, READY, Pe, table
from kit.process import FOURMAPD, Process, run, wait_for
from kit.traffic import open_socket
from stage import LEARNT, TAKEN_OVER, Stage


def counts(stage):
    status = stage.control.status()
    ports = [port[name] for port in status["ports"] for name in ("rx_packets", "tx_packets")]
    return [status["packets"]["received"], *ports[:4]]


def test_the_pe_changes_hands_twice_and_nobody_notices(network):
    stage = Stage(network)
    linux = stage.watch_linux()
    stage.connection.check()
    for workers in (2, 1):
        before = counts(stage)
        stage.pe.write_config(stage.config + table("dataplane", workers=workers))
        stage.take_over()
        assert all(0 < then <= now for then, now in zip(before, counts(stage), strict=True))
        stage.check()
        stage.wait_for_sessions()
        stage.check()
    assert "warning" not in stage.control.daemon.log()
    assert "Deleted" not in linux.log() and "DOWN" not in linux.log()
    assert PE1 in stage.pe.node.run("ip", "-6", "route", "show", "table", "464").stdout
    with open_socket(stage.pe.node) as metrics:
        metrics.connect(("127.0.0.1", 9464))
        metrics.sendall(b"GET /ready HTTP/1.1\r\n\r\n")
        assert b" 200 " in metrics.recv(100)

    # The new daemon looks after the routes that the old one wrote.
    stage.bird.ask("disable own")
    wait_for(lambda: LEARNT not in stage.pe.node.ip("route show"), "the route to leave Linux")


@pytest.fixture
def idle(tmp_path):
    with Pe(tmp_path, ADDRESSES + IDLE_PORT) as pe:
        yield pe


def take_over(pe, *more):
    return run(FOURMAPD, "--config", pe.path, "--take-over", *more, check=False)


def successor_of(pe, *more):
    log = pe.path.with_suffix(".new")
    return pe.enter_context(Process(FOURMAPD, "--config", pe.path, "--take-over", *more, log=log))


def test_a_config_with_other_ports_is_refused(idle):
    idle.start().configure(ADDRESSES + IDLE_PORT + "mtu = 1400\n")
    refused = take_over(idle)
    assert refused.returncode == 1
    assert 'changes mtu of port core from "1500" to "1400"' in refused.stderr
    idle.daemon.wait_for_log("the take-over has failed, and this daemon carries on")
    wait_for(lambda: idle.status()["state"] == "ready", "the old daemon")


def test_after_a_reload_has_added_ports(network, idle):
    """The first port on Linux brings no virtual interface, and the last one waits for its own."""
    node = network.node("pe")
    network.link(node, "eth0", network.node("host"), "eth0")
    ports = "".join(table("[port]", role="customer", interface=name) for name in ("eth0", "eth1"))
    idle.start(node).reload(ADDRESSES + ports + IDLE_PORT)
    node.start(FOURMAPD, "--config", idle.path, "--take-over").wait_for_log(TAKEN_OVER)
    assert [port["link"] for port in idle.status()["ports"]] == ["up", "down", "up"]
    network.link(node, "eth1", network.node("late"), "eth0")
    wait_for(lambda: idle.status()["ports"][1]["link"] == "up", "the late interface")


def test_a_drained_pe_stays_drained(idle):
    idle.start().ctl("drain")
    wait_for(lambda: idle.status()["state"] == "drained", "the drain")
    successor_of(idle).wait_for_log(TAKEN_OVER)
    assert idle.status()["state"] == "drained"
    idle.ctl("undrain")
    wait_for(lambda: idle.status()["state"] == "ready", "the return")


def test_with_no_daemon_it_is_an_ordinary_start(idle):
    successor_of(idle).wait_for_log(READY)
    assert idle.status()["state"] == "ready"


def test_a_daemon_that_cannot_hand_over_is_left_alone(idle):
    """As that of 0.1.0, it has only the API's socket."""
    with socket.create_server(str(idle.socket), family=socket.AF_UNIX):
        refused = take_over(idle)
    assert refused.returncode == 1
    assert "cannot hand over" in refused.stderr


@pytest.mark.parametrize(
    ("frame", "answer"),
    [
        (b'{"step": "hello", "release": "9.0", "versions": [9]}', b"release 9.0 cannot take over"),
        (b'{"step": "forwarding"}', b"out of turn"),
        (b'{"step": 1}', b"not understood"),
        (b"[", b"not understood"),
    ],
)
def test_a_strange_successor_is_told_why_it_is_refused(idle, frame, answer):
    idle.start()
    with socket.socket(socket.AF_UNIX) as link, link.makefile("rb") as stream:
        link.connect(f"{idle.socket}.take-over")
        link.sendall(len(frame).to_bytes(4) + bytes(4) + frame)
        assert answer in stream.read()
    assert idle.status()["state"] == "ready"
