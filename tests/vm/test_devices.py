"""What only a PCI device shows: VLANs, jumbo frames, LACP, NUMA, filters, resets, no IOMMU."""

import shutil

from kit import manual
from kit.process import BUILD
from kit.traffic import Connection, check_udp
from qemu import Nic
from server import CONFIG, THERE

SWITCH = "02:00:00:00:aa:00"
DROP_INS = "/etc/systemd/system/fourmapd.service.d"


def test_lacp_vlans_and_jumbo_frames_on_two_numa_nodes(boot):
    """The guest's own Linux is the switch, in a namespace, as the host's may have no bonds.

    p -- to_p [bridge] bond == members [PE] customer -- VLAN 10 on trunk [bridge] to_n1 -- n1
    """
    members = Nic(1, hub=1, mtu=9000), Nic(3, hub=3, mtu=9000)
    partners = Nic(2, hub=1, mtu=9000), Nic(4, hub=3, mtu=9000)
    trunk, to_p, to_n1 = Nic(5, hub=5, mtu=9000), Nic(6, mtu=9000), Nic(7, mtu=9000)
    customer = Nic(0x81, hub=5, mtu=9000)
    nics = [*members, *partners, trunk, to_p, to_n1, customer]
    server = boot(sorted(nics, key=lambda nic: nic.slot), to_p, to_n1, mtu=9000, numa=True)
    guest = server.start_far_pe().guest
    server.install()
    names = dict(
        zip((*partners, trunk, to_p, to_n1), ("one", "two", "trunk", "to_p", "to_n1"), strict=True)
    )
    server.move_to_namespace("switch", names)
    guest.ip(
        "switch",
        f"link add name lag address {SWITCH} mtu 9000 type bond mode 802.3ad miimon 100 "
        "lacp_rate fast xmit_hash_policy layer3+4",
        *(f"link set dev {name} master lag" for name in ("one", "two")),
        "link set dev trunk up",
        "link add link trunk name ten type vlan id 10",
        *(
            line
            for bridge, ends in (("west", ("ten", "to_n1")), ("east", ("lag", "to_p")))
            for line in (
                f"link add name {bridge} up mtu 9000 type bridge mcast_snooping 0",
                *(f"link set dev {end} master {bridge} up" for end in ends),
            )
        ),
    )

    for nic in members:  # QEMU's firmware names no node for the first bus.
        guest.run(f"echo 0 > /sys/bus/pci/devices/{nic.address}/numa_node")
    for nic in (*members, customer):
        guest.run(f"echo 'pci {nic.address} vfio-pci' >> /etc/dpdk/interfaces")
    guest.run("echo 'NR_2M_PAGES=\"256 256\"' >> /etc/dpdk/dpdk.conf; systemctl restart dpdk")
    server.prepare_network("systemd-networkd")
    guest.run("sed -i 's/^Address=.*/VLAN=ten/' /etc/systemd/network/50-customer.network")
    guest.write("/etc/systemd/network/ten.netdev", "[NetDev]\nName=ten\nKind=vlan\n[VLAN]\nId=10")
    guest.write(
        "/etc/systemd/network/ten.network", "[Match]\nName=ten\n[Network]\nAddress=192.0.2.1/24"
    )
    guest.run("networkctl reload")
    server.config = server.config.split("[dataplane]")[0].replace(
        "[pe]\n", "[pe]\nipv4-mtu = 9000\nipv6-mtu = 9000\n"
    ) + (
        f"""
        [dataplane]
        cores = [1, 3]
        [[port]]
        name = "core"
        role = "core"
        device = "net_bonding0,mode=4,xmit_policy=l34"
        members = ["{members[0].address}", "{members[1].address}"]
        mtu = 9000
        descriptors = 256
        [[port]]
        name = "customer"
        device = "{customer.address}"
        vlan = [{{ id = 10, role = "customer" }}]
        mtu = 9000
        descriptors = 256
        """
    )
    # The members get their links only after the daemon has dropped its privileges.
    for nic in members:
        guest.set_link(nic, False)
    server.start()
    for nic in members:
        guest.set_link(nic, True)

    def wait_for_members(*in_use):
        def states():
            return tuple(member["active"] for member in server.port("core")["members"])

        server.wait(lambda: states() == in_use, f"members in use: {in_use}")
        return server.port("core")["members"]

    assert {member["partner"]["system"] for member in wait_for_members(True, True)} == {SWITCH}
    server.check_both_types()
    for _flow in range(12):
        with Connection(server.n1, server.n2, THERE.host) as connection:
            connection.check(20_000)
    check_udp(server.n1, server.n2, THERE.host, 8900)
    assert not server.status()["packets"]["events"]["fragmented"]
    status = server.status()
    assert [(pool["numa_node"], pool["ports"][0]) for pool in status["pools"]] == [
        (0, "core"),
        (1, "customer"),
    ]
    for node, (worker, port) in enumerate(
        zip(status["workers"], ("core", "customer"), strict=True)
    ):
        assert worker["numa_node"] == status["tables"][worker["table"]]["numa_node"] == node
        assert worker["rx_queues"].keys() - {"fourmap0"} == {port}
    assert server.findings() == {}

    pid = server.pid()
    for lost, in_use in ((0, (False, True)), (1, (True, False))):
        guest.unplug(members[lost])
        guest.set_link(partners[lost], False)
        assert members[lost].address in wait_for_members(*in_use)[lost]["fault"]
        for _flow in range(6):  # The switch sends all to the bond's address by the other member.
            server.check_forwarding()
        guest.plug(members[lost])
        guest.set_link(partners[lost], True)
        wait_for_members(True, True)
    server.check_both_types()

    guest.ip("switch", *(f"link set dev {name} nomaster" for name in ("one", "two")))
    assert server.wait_for_link("core", "down")["fault"] == "no member is in use"
    guest.ip("switch", *(f"link set dev {name} master lag" for name in ("one", "two")))
    server.check_both_types()
    assert server.pid() == pid


def test_a_device_that_wants_its_multicast_groups_and_resets(boot):
    core, customer = Nic(1, "e1000e"), Nic(2, "vmxnet3")
    server = boot([core, customer], core, customer).start_far_pe()
    guest = server.guest
    server.install()
    server.prepare()
    shutil.copy(BUILD / "tests/faults/stubborn-device.so", server.shared)
    guest.write(
        f"{DROP_INS}/test.conf", "[Service]\nEnvironment=LD_PRELOAD=/mnt/stubborn-device.so"
    )
    guest.run("systemctl daemon-reload")
    server.start()
    server.check_both_types()

    def check_new_address(address):
        """The router asks for it by a multicast group that is new to the device."""
        guest.run(f"ip address add {address}/64 dev core nodad")
        server.p.run("ping", "-c1", "-w60", address)

    check_new_address("2001:db8:1::4646")
    for number, name in enumerate(("core", "customer")):
        sent = server.port(name)["tx_packets"]
        guest.run(f"echo {number} > /run/fourmap/reset-device")
        reset = f"port {name} is down: 0000:0{number + 1}:00.0 asked for a reset"
        server.wait(lambda: reset in server.journal(), "the reset")  # noqa: B023
        assert server.wait_for_link(name, "up")["tx_packets"] >= sent
        server.check_both_types()
    check_new_address("2001:db8:1::4747")


def test_without_an_iommu(boot):
    core, customer = Nic(1), Nic(2, "e1000e")
    server = boot([core, customer], core, customer, iommu=False).start_far_pe()
    guest = server.guest
    server.install()
    guest.run("cp -r /mnt/ca/repository /mnt/ca/ta.tal /etc/fourmap/")
    guest.write(CONFIG, server.config)
    assert f"{core.address} has no IOMMU, so vfio-pci will not take it" in server.findings()

    ((_, commands),) = manual.blocks("nic.md", "Prepare the server")
    guest.run(commands.replace("vfio-pci", "uio_pci_generic"))
    server.prepare_network("systemd-networkd")
    (fix,) = {fix for text, fix in server.findings().items() if "CAP_SYS_RAWIO" in text}
    guest.run("systemctl start fourmapd")
    assert "DPDK cannot open" in server.wait_for_link("core", "down")["fault"]
    guest.run(f"systemctl stop fourmapd; {fix}")
    server.start()
    server.check_both_types()
    assert server.findings() == {}


def test_two_e1000_ports(boot):
    core, customer = Nic(1, "e1000"), Nic(2, "e1000")
    server = boot([core, customer], core, customer).start_far_pe()
    server.install()
    server.prepare()
    server.start()
    server.check_both_types()
