"""Who may open the sockets of memif and vhost-user, and peers that are late or frozen.

A second PE is the peer.
"""

import grp
import os
import shutil
import signal
import stat
import tempfile
from pathlib import Path

import pytest
from kit.pe import ADDRESSES, IDLE_PORT, Pe, table
from kit.process import FOURMAPD, run, wait_for

MEMIF = "net_memif0,socket={},socket-abstract=no,role="
VHOST, VIRTIO = "net_vhost0,iface={}", "net_virtio_user0,path={}"
PAIRS = {  # The server, and its client.
    "memif": (MEMIF + "server", MEMIF + "client"),
    "vhost-listens": (VHOST, VIRTIO),
    "virtio-listens": (VIRTIO + ",server=1", VHOST + ",client=1"),
}
NOBODY = table("dataplane", user="nobody")


@pytest.fixture
def folder():
    """Everybody may look into it, and only root may write."""
    with tempfile.TemporaryDirectory() as made:
        os.chmod(made, 0o755)
        yield Path(made)


def port(device, socket, **keys):
    far = "02:00:00:00:00:02"
    return table(
        "[port]", name="link", role="core", device=device.format(socket), neighbour=far, **keys
    )


def start(network, name, config):
    return Pe(network.directory, ADDRESSES + config, name).start(network.node(name), umask=0o022)


def link(pe):
    return next(port for port in pe.status()["ports"] if port["name"] == "link")


@pytest.mark.parametrize("kind", PAIRS)
def test_a_client_without_privileges_needs_the_servers_socket_group(network, folder, kind):
    listens, connects = PAIRS[kind]
    socket = folder / "later" / "s"
    client = start(network, "client", NOBODY + port(connects, socket))
    assert (link(client)["link"], link(client)["fault"]) == ("down", "")

    socket.parent.mkdir()
    socket.parent.chmod(0o755)
    server = start(network, "server", port(listens, socket))
    client.daemon.wait_for_log(f"port link is down: the user nobody may not open {socket}")

    server.reload(ADDRESSES + port(listens, socket, socket_group="nogroup"))
    wait_for(lambda: link(client)["link"] == "up" and link(server)["link"] == "up", "the link")
    wait_for(lambda: not link(client)["fault"], "the fault to end")
    assert stat.S_IMODE(socket.stat().st_mode) == 0o660
    assert socket.stat().st_gid == grp.getgrnam("nogroup").gr_gid


@pytest.mark.parametrize("kind", ["vhost-listens", "virtio-listens"])
def test_a_group_that_does_not_exist_stops_the_start(network, folder, kind):
    config = ADDRESSES + port(PAIRS[kind][0], folder / "s", socket_group="no-such")
    done = run(FOURMAPD, "--config", Pe(network.directory, config).path, check=False)
    assert done.returncode != 0
    assert 'there is no group "no-such"' in done.stderr
    assert not list(folder.iterdir())


def test_a_frozen_back_end_holds_up_neither_the_start_nor_a_reload(network, folder):
    peer = start(network, "peer", port(VHOST, folder / "s"))
    peer.daemon.popen.send_signal(signal.SIGSTOP)
    try:
        pe = start(network, "pe", port(VIRTIO, folder / "s"))
        pe.daemon.wait_for_log(f"the peer on {folder}/s does not answer")
        pe.reload(ADDRESSES + port(VIRTIO, folder / "s") + IDLE_PORT)
    finally:
        peer.daemon.popen.send_signal(signal.SIGCONT)
    wait_for(lambda: link(pe)["link"] == "up", "the link")


def test_a_pe_without_privileges_can_name_only_its_own_groups(network, folder):
    shutil.chown(folder, "nobody")
    pe = Pe(folder, ADDRESSES + NOBODY + IDLE_PORT).start(network.node("pe"))
    pe.path.chmod(0o644)

    def reload(group, **options):
        added = port(VHOST, folder / "s", socket_group=group)
        return pe.reload(ADDRESSES + NOBODY + IDLE_PORT + added, **options)

    assert "to fix it: add the user nobody to it" in reload("0", check=False).stderr
    reload("nogroup")
    assert stat.S_IMODE((folder / "s").stat().st_mode) == 0o660


def test_root_connects_again_to_a_memif_socket_of_another_user(network, folder):
    socket = folder / "s"
    client = start(network, "client", port(MEMIF + "client", socket))
    for times in (1, 2):
        server = start(network, f"server{times}", port(MEMIF + "server,owner-uid=65534", socket))
        assert socket.stat().st_uid == 65534
        client.daemon.wait_for_log("port link is up", count=times)
        assert server.daemon.stop() == 0
        client.daemon.wait_for_log("port link is down", count=times)
    assert "may not open" not in client.daemon.log()


def test_a_reload_of_one_memif_port_leaves_the_other_on_its_socket_alone(network, folder):
    def config(mtu):
        other = f"net_memif1,id=1,role=server,socket={folder}/s,socket-abstract=no"
        keys = {"role": "customer", "neighbour": "02:00:00:00:00:03", "mtu": mtu}
        return port(MEMIF + "server", folder / "s") + table("[port]", device=other, **keys)

    server = start(network, "server", config(1500))
    client = start(network, "client", port(MEMIF + "client", folder / "s"))
    server.daemon.wait_for_log("port link is up")
    server.reload(ADDRESSES + config(1400))
    assert link(server)["link"] == link(client)["link"] == "up"
    assert "port link is down" not in server.daemon.log()
