"""Live changes on each kind of port, many times over, and without root."""

import itertools
import json
import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest
from changing import NEWCOMER, THERE, Lab, port, workers
from faults.stall import stalled
from host.test_nfv import Chain
from host.test_start import threads_of
from kit.pe import ADDRESSES, IDLE_PORT, Pe
from kit.process import FOURMAPD, Process, wait_for
from kit.topology import SITES, Edge, excepted_rules
from kit.traffic import Connection, check_tcp, check_udp
from load.loading import BENCH, MACS, config, memif, remote

NET_RAW = 1 << 13
MAC = "02:00:00:00:07:01"


def forwards(lab, newcomer):
    check_udp(newcomer, lab.n2, THERE.host)
    check_tcp(newcomer, lab.n2, THERE.host, 50_000)


@pytest.mark.parametrize(("kind", "queues"), [("xdp", 1), ("xdp", 3), ("tap", 1), ("tap", 2)])
def test_the_number_of_workers_changes_again_and_again(network, kind, queues):
    sflow = '[sflow]\ncollectors = ["127.0.0.1:6343"]\nrate = 50\n'
    acl = '[[acl]]\nname = "all"\nentries = [{action = "permit", police = "10G"}]\n'
    lab = Lab(network, kind, queues=queues)
    lab.own_ports = lab.own_ports.replace('name = "core"', 'name = "core"\nacl-in = "all"')
    lab.start(sflow + acl)
    most = min(4, 2 * len(os.sched_getaffinity(0)))
    matched = [0]
    with lab.undisturbed() as stream:
        for count in [2, most, 1, most - 1, 2, 1] * 5:
            lab.reload(more=sflow + acl + workers(count))
            names = {thread["Name"] for thread in threads_of(lab.pe1.daemon)}
            assert len([name for name in names if name.startswith("fourmap-w")]) == count
            matched.append(lab.pe1.control.show("acls")[0]["packets"])
    check_udp(lab.n1, lab.pe1.node, lab.pe1.ipv4)  # Linux's own packets still have a worker.
    assert matched == sorted(matched)
    assert lab.pe1.control.show("acls")[0]["packets"] >= stream.sent
    assert lab.pe1.control.status()["packets"]["received"] >= 2 * stream.sent
    assert not re.search("warning|error", lab.pe1.daemon.log().partition("is ready")[2])


def test_a_flow_at_full_speed_stays_whole_and_in_order(tmp_path):
    ports = {
        role: {"device": device, "mac": f"{MACS[role]}1", "mtu": 1540}
        for role, device in memif(tmp_path, "server").items()
    }
    text = config(ports, "translation")
    links = [f"--{role}={device}" for role, device in memif(tmp_path, "client").items()]
    # The window fits every ring, so only a change can lose a frame.
    trial = "trial --direction=translate-4to6 --size=64 --seconds=5 --window=200 --addresses=1"
    command = BENCH, *trial.split(), *links, remote()[0], "--rest-seconds=0", "--json"
    counts = itertools.cycle([2, 1, 2] if len(os.sched_getaffinity(0)) < 2 else [2, 4, 1, 3, 4])
    with Pe(tmp_path, text).start() as pe, Process(*command, log=tmp_path / "bench.json") as bench:
        while bench.popen.poll() is None:
            pe.reload(text + workers(next(counts)))
        pe.reload(text + workers(2))
        assert sum(each["handed_over"] for each in pe.status()["software_rss"]) > 0
        (result,) = json.loads(bench.log())["rows"][0]["trials"]
    assert result["received"] == result["sent"] > 0
    assert result["reordered"] == result["duplicated"] == 0


def test_workers_move_to_other_cores_and_the_other_threads_keep_off(network):
    cores = sorted(os.sched_getaffinity(0))
    lab = Lab(network).start()

    def cores_of(name):
        (thread,) = (each for each in threads_of(lab.pe1.daemon) if each["Name"] == name)
        return os.sched_getaffinity(int(thread["Pid"]))

    with lab.undisturbed():
        for core in (cores[0], cores[-1]):
            lab.reload(more=workers(1, cores=[core], host_packets_per_second=1000 + core))
            assert cores_of("fourmap-w0") == {core}
            assert cores_of("table-writer") == (set(cores) - {core} or {core})
        lab.reload()
        assert cores_of("fourmap-w0") == cores_of("table-writer") == set(cores)


def test_a_device_is_changed_and_its_tap_interface_keeps_its_address(network):
    lab = Lab(network, "tap").start()
    newcomer = lab.wire_newcomer("wire", hidden=True)

    def new(**keys):
        return port("new", **{"device": "net_af_packet0,iface=wire", "mac": MAC} | keys)

    with lab.undisturbed():
        lab.reload(first=new())
        lab.address_newcomers_port("new")
        forwards(lab, newcomer)
        with Connection(newcomer, lab.n2, THERE.host) as own:
            before = lab.pe1.port("new")["rx_packets"]
            changed = new(descriptors=512)
            assert lab.port_changes(first=changed) == [("new", "reopen", "descriptors")]
            assert lab.pe1.port("new")["rx_packets"] >= before > 0
            own.check()

            refused = lab.reload(first=new(device="net_af_packet0,iface=wire,x=1"), check=False)
            assert "port new: DPDK cannot open" in refused.stderr
            own.check()

            lab.reload(first=changed.replace("customer", "none"))
            assert (
                "wrong-port"
                in lab.pe1.control.ctl(
                    "explain", NEWCOMER, THERE.host, "--port", "new", check=False
                ).stdout
            )
            renamed = changed.replace('name = "new"', 'name = "acme"\ntap = "new"')
            assert lab.port_changes(first=renamed) == []
            assert lab.port_names()[0] == "acme"
            own.check()

            # As a rollback does it.
            lab.reload()
            assert "NO-CARRIER" in lab.pe1.node.ip("link show new")
            lab.reload(first=new())
            own.check()


def test_a_bond_is_added_and_gets_a_member(network):
    lab = Lab(network).start()
    newcomer = network.node("newcomer")
    # Isolated ports of a bridge stand in for a switch's link aggregation group.
    newcomer.ip("link add lag type bridge", "link set lag up")
    for name in "ab":
        network.link(lab.pe1.node, f"wire-{name}", newcomer, f"to-{name}")
        lab.hide(f"wire-{name}")
        newcomer.ip(
            f"link set to-{name} master lag", f"link set to-{name} type bridge_slave isolated on"
        )
    newcomer.ip(f"address add {NEWCOMER}/25 dev lag", "route add default via 192.0.2.129")

    def bond(names):
        members = [f"net_af_packet_{name},iface=wire-{name}" for name in names]
        return port("bond", device="net_bonding0,mode=2,xmit_policy=l34", members=members, mac=MAC)

    def used_members():
        check_tcp(newcomer, lab.n2, THERE.host, 5000)
        return [each["device"] for each in lab.pe1.port("bond")["members"] if each["tx_packets"]]

    with lab.undisturbed():
        lab.reload(first=bond("a"))
        lab.address_newcomers_port("bond")
        forwards(lab, newcomer)
        with Connection(newcomer, lab.n2, THERE.host) as own:
            assert lab.port_changes(first=bond("ab")) == [("bond", "reopen", "members")]
            own.check()
            wait_for(lambda: len(used_members()) == 2, "flows on both members")
            newcomer.ip("link set to-a down")
            lab.reload(first=bond("b"))
            own.check()
            # The member becomes a port of its own.
            lab.reload(first=port("bond", device="net_af_packet_b,iface=wire-b", mac=MAC))
            own.check()


def memory_of(daemon):
    """The kilobytes that it has mapped, whether or not it has touched them."""
    return int(
        re.search(r"VmData:\s*(\d+)", Path(f"/proc/{daemon.popen.pid}/status").read_text())[1]
    )


@pytest.mark.parametrize("kind", ["xdp", "packet", "memif", "vhost"])
def test_adding_and_removing_a_port_leaks_nothing_and_needs_no_root(network, kind):
    # The daemon's user must reach its config and the socket.
    network.directory = Path(network.enter_context(tempfile.TemporaryDirectory()))
    shutil.chown(network.directory, "nobody")
    lab = Lab(network)
    newcomer = lab.wire_newcomer("wire", hidden=kind != "xdp")
    added = {
        "xdp": port("wire", interface="wire"),
        "packet": port("new", device="net_af_packet0,iface=wire", mac=MAC),
        "memif": port("new", device="net_memif0,role=server,socket=/abstract"),
        "vhost": port("new", device=f"net_vhost0,iface={network.directory}/vhost"),
    }[kind]
    user = workers(2, user="nobody")
    lab.start(user)

    def add_and_remove(check):
        lab.reload(more=user, first=added)
        if check and kind in ("xdp", "packet"):
            lab.address_newcomers_port("wire" if kind == "xdp" else "new")
            forwards(lab, newcomer)
        lab.reload(more=user)

    def only_receive_queues_have_buffers():
        status = lab.pe1.control.status()
        in_use = status["buffers"]["total"] - status["buffers"]["free"]
        return len(status["pools"]) == 1 and in_use == 2 * 1024

    with lab.undisturbed():
        add_and_remove(True)
        files, memory = lab.open_files(), memory_of(lab.pe1.daemon)
        # For AF_XDP, more than its program has places for interfaces.
        for turn in range(70 if kind == "xdp" else 40):
            if kind == "xdp" and turn < 66:
                lab.pe1.node.ip(f"link add wire{turn} type veth peer name peer{turn}")
                lab.reload(more=user, first=port(f"wire{turn}", interface=f"wire{turn}"))
            else:
                add_and_remove(turn % 10 == 9)
        wait_for(lambda: lab.open_files() <= files, "descriptors to be closed")
    wait_for(only_receive_queues_have_buffers, "all buffers to come back")
    assert memory_of(lab.pe1.daemon) < memory + 100_000  # Each pool has about 20,000.
    armed = [
        each["Name"] for each in threads_of(lab.pe1.daemon) if int(each["CapPrm"], 16) & NET_RAW
    ]
    assert armed == ["port-changer"]


def test_a_memif_server_is_removed_from_under_its_peer_and_added_again(network):
    node = network.node("pe")

    def end(role, number=0):
        device = f"net_memif{number},role={role},id={number},socket=/abstract"
        return port(f"memif{number}", device=device, neighbour="02:00:00:00:00:02")

    def start(name, ports):
        return network.enter_context(Pe(network.directory, ADDRESSES + ports, name)).start(node)

    pe = start("server", IDLE_PORT + end("server") + end("server", 1))
    pe.reload(ADDRESSES + IDLE_PORT + end("server"))  # The socket stays for the other.
    peer = start("client", end("client"))
    for times in (1, 2):
        peer.daemon.wait_for_log("port memif0 is up", count=times)
        pe.reload(ADDRESSES + IDLE_PORT)
        peer.daemon.wait_for_log("port memif0 is down", count=times)
        assert "@/abstract" not in node.run("cat", "/proc/net/unix").stdout
        pe.reload(ADDRESSES + IDLE_PORT + end("server"))
    assert pe.daemon.stop() == 0


@pytest.mark.parametrize("kind", ["vhost-user", "virtio-user"])
def test_a_port_to_testpmd_is_removed_and_added_again(network, kind):
    chain = Chain(network, kind)
    lab, pe = chain.lab, chain.pe
    peer = chain.start_peer()
    check_udp(lab.n1, lab.n2, THERE.host)
    all_ports = pe.ports
    with Connection(lab.n1, lab.n2, THERE.host) as connection:
        # The larger queues need a pool of their own, and so does the second worker.
        for ports, count in (
            (all_ports[all_ports.rindex("[[port]]") :], 1),
            (all_ports.replace("mac =", "descriptors = 2048\nmac ="), 2),
        ):
            pe.ports = ports
            pe.write_config(workers(count) + excepted_rules(*SITES))
            pe.control.ctl("reload")
        assert len(pe.control.status()["pools"]) == 3
        if not chain.peer_listens:  # testpmd's virtio-user connects only once.
            peer.kill()
            chain.start_peer()
        chain.wait_for_carrier(True)
        connection.check()
    assert pe.daemon.stop() == 0


def test_a_removed_port_leaves_its_buffers_to_the_next(network):
    lab = Lab(network)
    newcomer = lab.wire_newcomer("new")
    lab.start(first=port("new", interface="new"))
    for descriptors in (512, 1024, 256, 1024):
        lab.reload()
        lab.reload(first=port("new", interface="new", descriptors=descriptors))
        forwards(lab, newcomer)
        (pool,) = lab.pe1.control.status()["pools"]

    def in_use():
        buffers = lab.pe1.control.status()["buffers"]
        return buffers["total"] - buffers["free"]

    assert "new" in pool["ports"]
    wait_for(lambda: in_use() == 3 * 1024, "all buffers to come back")


def test_the_first_af_xdp_ports_learn_the_rules_and_routes_that_are_there(network):
    lab = Lab(network)
    lab.pe1.ports = IDLE_PORT.replace("core", "idle", 1).replace(
        "neighbour", "routes = ['10.0.0.0/8']\nneighbour"
    )
    lab.pe1.start(excepted_rules(*SITES))
    lab.pe2.start(excepted_rules(*SITES[::-1]))
    lab.reload()
    assert lab.port_names() == ["customer", "core"]
    check_udp(lab.n1, lab.n2, THERE.host)
    check_tcp(lab.n1, lab.n2, THERE.host)
    check_tcp(lab.n1, lab.pe1.node, lab.pe1.ipv4)


def test_an_interface_that_gets_more_queues_gets_more_sockets(network):
    lab = Lab(network)
    newcomer = network.node("newcomer")
    network.link(lab.pe1.node, "new", newcomer, "eth0", queues=4)
    newcomer.ip(f"address add {NEWCOMER}/25 dev eth0", "route add default via 192.0.2.129")
    lab.address_newcomers_port("new")
    newcomer.run("ethtool", "-L", "eth0", "tx", 1)
    lab.pe1.node.run("ethtool", "-L", "new", "rx", 1)
    lab.start(first=port("new", interface="new"))
    assert lab.pe1.port("new")["rx_queues"] == 1
    with lab.undisturbed():
        lab.pe1.node.run("ethtool", "-L", "new", "rx", 4)
        newcomer.run("ethtool", "-L", "eth0", "tx", 4)
        wait_for(lambda: lab.pe1.port("new")["rx_queues"] == 4, "more sockets")
        for _flow in range(12):
            forwards(lab, newcomer)


def test_a_packet_socket_returns_with_its_interface(network):
    lab = Lab(network)
    newcomer = lab.wire_newcomer("wire", hidden=True)
    lab.start(first=port("new", device="net_af_packet0,iface=wire", mac=MAC))
    lab.address_newcomers_port("new")
    forwards(lab, newcomer)
    lab.pe1.node.ip("link delete wire")
    lab.pe1.daemon.wait_for_log("port new: wire is gone")
    lab.wire_newcomer("wire", hidden=True, node=newcomer)
    forwards(lab, newcomer)


def test_changes_before_and_after_a_take_over(network):
    lab = Lab(network).start()
    newcomer = network.node("newcomer")
    late = port("late", interface="late")
    with Connection(lab.n1, lab.n2, THERE.host) as connection:
        for count in (2, 1):
            lab.reload(first=late, more=workers(count))
            connection.check()
        received = lab.pe1.control.status()["packets"]["received"]
        successor = lab.pe1.node.start(FOURMAPD, "--config", lab.pe1.control.path, "--take-over")
        successor.wait_for_log("has taken over", timeout=120)
        lab.pe1.control.daemon = successor
        assert lab.pe1.control.status()["packets"]["received"] >= received
        assert lab.pe1.port("late")["fault"] == 'there is no interface "late"'

        lab.wire_newcomer("late", node=newcomer)
        forwards(lab, newcomer)
        lab.reload(more=workers(2))
        connection.check()
        # It has the XDP link that the first daemon made.
        lab.reload(own=lab.own_ports.replace("interface =", "descriptors = 512\ninterface ="))
        connection.check()


def test_nothing_changes_while_a_worker_is_stalled(network):
    pe = Edge(network, "pe", 1, SITES[0])
    busy_port = IDLE_PORT.replace(",no-rx=1", "")
    pe.control.configure(ADDRESSES + busy_port)
    pe.control.start(pe.node)
    with stalled(pe.daemon, 0, "librte_net_null"):
        refused = pe.control.reload(ADDRESSES + workers(2) + busy_port, check=False)
    assert "worker 0 has stalled, so ports and workers cannot change" in refused.stderr
    pe.control.ctl("reload")
    assert len(pe.control.status()["workers"]) == 2
