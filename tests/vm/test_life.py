"""A server from its installation on: restart, reboot, upgrade, and cards that come and go."""

import re
import shutil
import urllib.request

import pytest
from kit import manual
from kit.traffic import Connection, inside
from qemu import Nic
from server import CONFIG, THERE

CORE, CUSTOMER = Nic(1, queues=2), Nic(2, queues=2)
NAMES = "core", "customer"
STATE = "/var/lib/fourmap/authorisations"


@pytest.mark.short
def test_virtio_with_networkd(boot):
    server = boot([CORE, CUSTOMER], CORE, CUSTOMER).start_far_pe()
    guest = server.guest
    server.install()
    server.prepare()
    server.start()
    server.check_both_types()
    assert server.findings() == {}
    for name, nic in (("core", CORE), ("customer", CUSTOMER)):
        assert server.port(name).items() >= {"driver": "net_virtio", "rx_queues": 2}.items()
        assert guest.run(f"cat /sys/class/net/{name}/address").stdout.strip() == nic.mac

    with Connection(server.n1, server.n2, THERE.host) as connection:
        guest.run("systemctl restart fourmapd")
        server.check_both_types()

        pid, sent = server.pid(), server.port("customer")["tx_packets"]
        guest.unplug(CUSTOMER)
        gone = f"there is no PCI device {CUSTOMER.address}"
        server.wait(lambda: gone in server.port("customer")["fault"], "the reason")
        assert server.port("customer")["link"] == "down"
        assert gone in server.findings()
        server.p.run("ping", "-c1", "-W30", "2001:db8:1::1")
        guest.plug(CUSTOMER)
        assert server.wait_for_link("customer", "up")["tx_packets"] >= sent
        server.check_both_types()
        assert server.pid() == pid
        connection.check()

    server.reboot()
    server.check_both_types()
    assert server.findings() == {}


def test_an_upgrade_with_ifupdown_on_e1000e_and_vmxnet3(boot, first_release):
    core, customer = Nic(1, "e1000e"), Nic(2, "vmxnet3")
    server = boot([core, customer], core, customer).start_far_pe()
    guest = server.guest
    shutil.copytree(first_release, server.shared / "old")
    guest.run("apt-get install -y /mnt/old/fourmap_*.deb /mnt/old/fourmap-rpki_*.deb")
    server.prepare("ifupdown")
    server.start()
    assert server.status()["version"] == "0.1.0"
    server.wait(lambda: guest.run(f"test -s {STATE}", check=False).returncode == 0, "the state")
    stored = "cd /etc/fourmap; sha256sum fourmapd.toml fourmap-rpki.env ta.tal"
    guest.run("echo '# Ours.' >> /etc/fourmap/fourmap-rpki.env")
    before = guest.run(stored).stdout

    # With the repository gone, only what the old release stored can authorise anything.
    guest.run("mv /etc/fourmap/repository /etc/fourmap/away")
    server.install()
    server.wait(lambda: server.status().get("version", "0.1.0") != "0.1.0", "the new daemon")
    assert guest.run(stored).stdout == before
    server.check_both_types()
    guest.run("mv /etc/fourmap/away /etc/fourmap/repository")
    assert guest.run("systemctl is-active fourmap-rpki", check=False).stdout == "inactive\n"
    assert [server.port(name)["driver"] for name in NAMES] == ["net_e1000_em", "net_vmxnet3"]

    guest.run("ip route add 203.0.113.0/24 via 192.0.2.10; systemctl restart fourmapd")
    server.check_both_types()
    assert "203.0.113.0/24" in guest.run("ip route").stdout
    server.reboot()
    server.check_both_types()
    assert server.findings() == {}
    for name, nic in zip(NAMES, (core, customer), strict=True):
        guest.unplug(nic)
        server.wait_for_link(name, "down")
        guest.plug(nic)
        server.check_both_types()


def test_a_new_users_mistakes_and_a_card_that_comes_late(boot):
    customer = Nic(2, "e1000e", plugged=False)
    server = boot([CORE, customer], CORE, customer).start_far_pe()
    guest = server.guest
    server.install()
    guest.run("cp -r /mnt/ca/repository /mnt/ca/ta.tal /etc/fourmap/")
    guest.write(CONFIG, f'{server.config}\n[metrics]\nlisten = "192.0.2.1:9464"')
    absent = f"there is no PCI device {customer.address}"

    def cure(*causes):
        """The doctor finds each of these once, and nothing else. Its commands are run."""
        findings = server.findings()
        for cause in causes:
            (text,) = (text for text in findings if cause in text)
            guest.run(findings.pop(text))
        return findings

    assert list(
        cure(
            "MB are free",
            "MB are reserved at boot",
            f"{CORE.address} is bound to virtio-pci",
            "fourmapd does not start at boot",
            f"nothing binds {CORE.address} at boot",
            f"nothing binds {customer.address} at boot",
        )
    ) == [absent]
    guest.run(f"dpdk-devbind.py --bind virtio-pci {CORE.address}; udevadm settle")
    guest.run("ip link set dev enp1s0 up")
    assert "Linux uses 0000:01:00.0 as enp1s0" in guest.run("fourmapctl claim", check=False).stderr
    guest.run("ip link set dev enp1s0 down; systemctl start fourmapd")
    server.wait_for_link("core", "up")
    assert absent in server.port("customer")["fault"]
    assert f"port customer is down: {absent}" in server.journal()
    assert set(server.findings()) == {
        absent,
        *(f"no network manager gives {name} its addresses and routes at boot" for name in NAMES),
    }

    ((_, stanzas),) = manual.blocks("nic.md", "With ifupdown")
    guest.write("/etc/network/interfaces.d/fourmap", stanzas.replace("allow-hotplug", "auto"))
    assert "ifupdown looks for core before the daemon has made it" in server.findings()
    manual.follow(guest, "nic.md", "With ifupdown")
    server.reboot()
    assert list(server.findings()) == [absent]
    guest.plug(customer)
    # It has one queue, and each of the two workers was promised its own.
    assert server.wait_for_link("customer", "up")["mac"] == customer.mac
    server.check_both_types()
    assert "fe80::5054:ff:fe00:2/64" in guest.run("ip address show customer").stdout
    assert server.findings() == {}
    with inside(server.n1), urllib.request.urlopen("http://192.0.2.1:9464/metrics") as page:
        assert b'fourmap_port_up{port="customer"} 1' in page.read()

    guest.run("ip link set dev customer address 02:00:00:00:00:77")
    server.n1.ip("neighbour flush all")
    server.check_both_types()
    assert "02:00:00:00:00:77" in server.n1.ip("neighbour show 192.0.2.1")

    guest.run(
        "ip link add name lag up type bond; ip link add name member type veth peer name other\n"
        "ip link set dev member master lag; ethtool -K member gro on; ethtool -K lag gro off\n"
        "ip link add name red type vrf table 7; ip link set dev customer master red"
    )
    guest.write(CONFIG, f'{server.config}\n[[port]]\nrole = "core"\ninterface = "lag"')
    guest.run(f"sed -i '/^.dataplane/a user = \"nobody\"' {CONFIG}")
    findings = server.findings()
    assert "ethtool -K member gro off" in findings.values()
    assert "systemd starts the daemon as fourmap, who cannot become nobody" in findings
    assert any("red" in text and "VRF" in text for text in findings), findings


def test_the_validator_as_a_service_and_the_removal_of_both(boot):
    server = boot([CORE, CUSTOMER], CORE, CUSTOMER).start_far_pe()
    guest = server.guest
    server.install()
    server.prepare()
    guest.run("cp -r /mnt/ca /srv/")
    options = "--tal /srv/ca/ta.tal --repository /srv/ca/repository --listen [::1]:323"
    guest.write("/etc/fourmap/fourmap-rpki.env", f'OPTIONS="{options}"')
    guest.run("systemctl enable --now fourmap-rpki")
    server.config = re.sub(r"repository = .*\ntals = .*", 'caches = ["[::1]:323"]', server.config)
    server.start()
    server.check_forwarding()
    assert guest.run("ps -o user:20= -C fourmap-rpki").stdout.split() == ["fourmap-rpki"]

    guest.run("apt-get remove -y fourmap fourmap-rpki")
    assert guest.run("pgrep fourmap", check=False).stdout == ""
    guest.run(f"test -s {CONFIG} -a -s {STATE}")
