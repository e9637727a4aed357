"""Ports that vanish or take nothing, and a pool without buffers."""

import os
import signal
import time
from pathlib import Path

import pytest
from kit.pe import ADDRESSES, Pe, table
from kit.process import BUILD, FOURMAPD, wait_for
from kit.traffic import check_udp, udp_passes
from scene import STAYING
from stall import mapped, stalled


def memif(directory, role):
    return f"net_memif0,role={role},socket={directory}/memif,socket-abstract=no"


def memif_pe(network, role, more=""):
    """A daemon with that one port."""
    port = table("[port]", role="core", neighbour="02:00:00:00:00:01")
    config = f'{ADDRESSES}{more}{port}device = "{memif(network.directory, role)}"\n'
    return network.enter_context(Pe(network.directory, config, role)).start(network.node(role))


def cpu_seconds(daemon):
    fields = Path(f"/proc/{daemon.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def wait_for_all_buffers(pe):
    """But for those that wait in the receive queues of the two AF_XDP ports."""

    def in_use():
        buffers = pe.status()["buffers"]
        return buffers["total"] - buffers["free"]

    wait_for(lambda: in_use() == 2 * 1024, "all buffers to come back")


@pytest.mark.parametrize("keys", [{"interface": "spare"}, {"device": "net_af_packet0,iface=spare"}])
def test_a_port_vanishes(scene, keys):
    pe = scene.lab.pe1
    scene.network.link(pe.node, "spare", scene.lab.p, "spare")
    scene.add_spare_port(**keys)
    scene.start()
    with scene.traffic():
        wait_for(lambda: pe.port("spare")["tx_packets"], "traffic on the port")
        pe.node.ip("link delete spare")
        scene.wait_for_log("is gone")
        assert pe.port("spare")["link"] == "down"
        scene.revoke()
    scene.expect_complaints("port spare: spare is gone")
    before = cpu_seconds(pe.daemon)
    time.sleep(0.5)
    assert cpu_seconds(pe.daemon) - before < 0.2, "a thread spins on what is left of the port"
    assert pe.daemon.stop() == 0


def test_a_transmit_queue_stays_full(scene):
    pe = scene.lab.pe1
    scene.add_spare_port(device=memif(scene.directory, "server"))
    scene.start()
    peer = memif_pe(scene.network, "client").daemon.popen
    scene.network.callback(peer.send_signal, signal.SIGCONT)
    with scene.traffic():
        wait_for(lambda: pe.port("spare")["tx_packets"], "traffic on the port")
        peer.send_signal(signal.SIGSTOP)
        wait_for(lambda: pe.drops().get("tx-full", 0) > 1000, "drops")
        scene.revoke()
        peer.send_signal(signal.SIGCONT)
        scene.wait_for_log("port spare has stopped dropping")
    scene.expect_complaints("port spare drops packets: a transmit queue is full")
    wait_for_all_buffers(scene.pe)


def test_buffers_run_out(scene):
    flag, hosts = scene.directory / "steal", (scene.lab.n1, scene.lab.n2, STAYING)
    thief = {"LD_PRELOAD": BUILD / "tests/faults/buffer-thief.so", "BUFFER_THIEF_FLAG": flag}
    scene.start(env=os.environ | thief)
    # The fast path rewrites a packet where it lies, but fragments need buffers of their own.
    with scene.traffic():
        flag.touch()
        scene.wait_for_log("buffers have run out")
        wait_for(lambda: not udp_passes(*hosts, 60_000, 0.1), "fragments to be lost")
        wait_for(lambda: "no-buffer" in scene.lab.pe1.drops(), "their drop to be counted")
        scene.revoke()
        flag.unlink()
        check_udp(*hosts, 60_000)
        scene.wait_for_log("buffers again")
    scene.expect_complaints("the packet buffers have run out")
    wait_for_all_buffers(scene.pe)


@pytest.mark.parametrize("role", ["server", "client"])
def test_a_memif_peer_leaves_while_a_worker_is_in_mid_poll(network, role):
    other = "client" if role == "server" else "server"
    pe = memif_pe(network, role, table("dataplane", poll="always"))
    peer = memif_pe(network, other)
    pe.daemon.wait_for_log("port core0 is up")
    pid = pe.daemon.popen.pid
    with stalled(pe.daemon, 0, FOURMAPD.name):
        peer.daemon.kill()
        pe.daemon.wait_for_log("port core0 is down")
        assert mapped(pid, "memif_region"), "the rings were taken from under the worker"
    wait_for(lambda: not mapped(pid, "memif_region"), "the rings to be unmapped")
    peer.start(network.node("again"))
    pe.daemon.wait_for_log("port core0 is up", count=2)
    assert pe.daemon.stop() == 0
