"""A reload changes ports, VLANs and workers, and the other ports lose nothing."""

import socket

from changing import HERE, NEWCOMER, THERE, Lab, port, workers
from kit.process import wait_for
from kit.traffic import check_tcp, check_udp, open_socket, udp_passes
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether

COUNTED = "meter-circuits = true\n"
IDLE = port("idle", device="net_null0,no-rx=1", neighbour="02:00:00:00:00:01", routes=[])


def vlan_is_forwarded(lab, vlan):
    """An untagged datagram follows the tagged one, and shows when that must have come."""
    link = Ether(src=lab.n1.mac("eth0"), dst=lab.pe1.node.mac("customer"))
    with (
        open_socket(lab.n1, socket.AF_PACKET, socket.SOCK_RAW) as wire,
        open_socket(lab.n2, kind=socket.SOCK_DGRAM) as far,
    ):
        far.bind((THERE.host, 0))
        wire.bind(("eth0", 0))
        datagram = IP(src=HERE.host, dst=THERE.host) / UDP(dport=far.getsockname()[1])
        refused = lab.pe1.drops().get("wrong-port", 0)
        wire.send(bytes(link / Dot1Q(vlan=vlan) / datagram / b"tagged"))
        wire.send(bytes(link / datagram))
        arrived = far.recv(100) == b"tagged"
        assert lab.pe1.drops().get("wrong-port", 0) == refused + (not arrived)
        return arrived


def test_ports_vlans_and_workers_come_and_go_under_traffic(network):
    lab = Lab(network)
    newcomer = lab.wire_newcomer("new")
    added = port("new", interface="new", transit="workers", source_check="strict")

    def with_vlans(*ids):
        listed = ", ".join(f'{{id = {each}, role = "customer"}}' for each in ids)
        return lab.own_ports.replace('name = "customer"', f'name = "customer"\nvlan = [{listed}]')

    def counts():
        status = lab.pe1.control.status()
        circuits = {each["name"]: each for each in lab.pe1.control.show("circuits")}
        assert (circuits["customer"]["if_index"], circuits["core"]["if_index"]) == (20000, 30000)
        ports = [each for each in status["ports"] if each["name"] in ("customer", "core")]
        return [status["packets"]["received"], circuits["customer"]["in"]["packets"]] + [
            each["rx_packets"] for each in ports
        ]

    seen = []

    def change(count=1, **config):
        changes = lab.port_changes(more=COUNTED + workers(count), **config)
        assert len(lab.pe1.control.status()["workers"]) == count
        seen.append(counts())
        return changes

    lab.start(COUNTED, first=IDLE)
    with lab.undisturbed() as stream:
        assert change(first=added) == [("idle", "remove"), ("new", "add")]
        assert lab.port_names() == ["new", "customer", "core", "fourmap0"]
        check_tcp(newcomer, lab.n2, THERE.host)

        assert change(first=added, own=with_vlans(10, 20)) == []
        assert vlan_is_forwarded(lab, 10)
        change(first=added, own=with_vlans(20))
        assert not vlan_is_forwarded(lab, 10)

        def all_workers_forward():
            return all(each["sent"] for each in lab.pe1.control.status()["workers"])

        change(2, first=added)
        wait_for(all_workers_forward, "the second worker to get its share")
        check_tcp(lab.n2, newcomer, NEWCOMER)
        change(1, first=added)
        assert change() == [("new", "remove")]
        assert not udp_passes(newcomer, lab.n2, THERE.host)
        assert "xdp" not in lab.pe1.node.ip("link show new")

    assert all(list(column) == sorted(column) for column in zip(*seen, strict=True)), seen
    assert counts()[1] >= stream.sent
    assert lab.pe1.daemon.stop() == 0


def test_a_reload_that_cannot_be_carried_out_changes_nothing(network):
    lab = Lab(network)
    lab.wire_newcomer("wire", hidden=True)
    lab.start()
    good = port("good", device="net_af_packet0,iface=wire")
    with lab.undisturbed():
        files = lab.open_files()
        bad = port("bad", device="net_nothing0")
        refused = lab.reload(more=workers(2), first=good + bad, check=False)
        assert "port bad: DPDK cannot open net_nothing0" in refused.stderr
        status = lab.pe1.control.status()
        assert lab.port_names() == ["customer", "core", "fourmap0"]
        assert len(status["workers"]) == 1
        assert "good" not in lab.pe1.node.ip("link show")
        # The second worker is kept for another time, with the descriptor that wakes it.
        wait_for(lambda: lab.open_files() <= files + 1, "descriptors to be closed")

        waiting = "net_virtio_user0,path=vm,server=1"
        for more, first, cause in (
            (workers(5), "", "a change of dataplane.workers to more than 4 needs a restart"),
            (workers(1, user="nobody"), "", "a change of dataplane.user needs a restart"),
            ("", port("nic", device="0000:3b:00.0"), "the first PCI device needs a restart"),
            ("", port("vms", device="net_bonding0", members=[waiting]), "let the peer listen"),
            (workers(1, cores=[1023]), "", "core 1023 is not among"),
            ("", port("loop", interface="lo"), "port loop: lo is not an Ethernet interface"),
        ):
            assert cause in lab.reload("--dry-run", more=more, first=first, check=False).stderr
        assert "good  add" in lab.reload("--dry-run", first=good).stdout
        assert lab.port_names() == ["customer", "core", "fourmap0"]


def test_a_port_waits_for_its_interface_and_returns_with_it(network):
    lab = Lab(network).start(first=port("late", interface="late", transit="workers"))
    fault = 'there is no interface "late"'
    assert (lab.pe1.port("late")["link"], lab.pe1.port("late")["fault"]) == ("down", fault)
    assert lab.pe1.daemon.log().count(f"port late is down: {fault}") == 1
    newcomer = network.node("newcomer")
    with lab.undisturbed():
        for times in (1, 2):
            before = lab.pe1.port("late")["rx_packets"]
            lab.wire_newcomer("late", node=newcomer)
            lab.pe1.daemon.wait_for_log("port late is up", count=times)
            check_udp(newcomer, lab.n2, THERE.host)
            check_tcp(newcomer, lab.n2, THERE.host)
            assert lab.pe1.port("late")["rx_packets"] > before + 100
            lab.pe1.node.ip("link delete late")
            lab.pe1.daemon.wait_for_log("port late: late is gone", count=times)
