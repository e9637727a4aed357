"""A Linux guest with its default offloads is the PE's customer."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest
from kit import manual
from kit.process import run, wait_for
from neighbours.testbed import PAGE, check_echo

PE_LISTENS = "Let QEMU connect to the PE"
PE_CONNECTS = "Or let the PE connect to QEMU"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "fourmap")


@pytest.fixture(scope="session")
def guest_files():
    """Made outside the testbed, which cannot download. They are kept until the recipe changes."""
    [(_, recipe)] = manual.blocks(PAGE, "Make a small guest")
    folder = CACHE / "nfv-guest"
    stamp = folder / hashlib.sha256(recipe.encode()).hexdigest()
    if not stamp.exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        run("bash", "-e", "-c", recipe, cwd=folder, timeout=900, umask=0o022)
        stamp.touch()
    return folder / "vmlinuz", folder / "initrd.img"


@pytest.fixture
def host(testbed, guest_files):
    for file in guest_files:
        shutil.copy(file, testbed.folder)
    return testbed


@pytest.mark.parametrize("section", [PE_LISTENS, PE_CONNECTS], ids=["pe-listens", "pe-connects"])
def test_traffic_returns_after_each_restart(host, section):
    host.follow("Define the guest")
    host.follow(section)
    host.check_both_forwarding_types()
    host.check_restart("Restart the PE")
    host.check_take_over()
    host.follow("Restart the guest")
    host.follow("Remove the testbed")


@pytest.mark.parametrize(
    ("nic", "port"),
    [("disable-modern=on,", ""), ("", ",tso=1")],
    ids=["legacy-device", "tso"],
)
def test_a_guest_that_sends_large_segments(host, nic, port):
    """A legacy device has them by VIRTIO_NET_F_GSO, which DPDK offers whatever `tso` is."""
    host.follow("Define the guest", {"virtio-net-pci,": f"virtio-net-pci,{nic}"})
    host.follow(PE_LISTENS, {'guest.sock"': f'guest.sock{port}"'})
    host.check_both_forwarding_types()
    host.check_large_segments_arrive()


def test_a_guest_that_enables_fewer_queues_than_the_port_has(host):
    """It has one CPU. Each of the two workers sends on a queue of its own."""
    host.follow(
        "Define the guest",
        {"chardev=pe ": "chardev=pe,queues=2 ", "virtio-net-pci,": "virtio-net-pci,mq=on,"},
    )
    host.follow(
        PE_LISTENS,
        {
            "socket-group": "queues = 2\nsocket-group",
            'transit = "workers"': 'transit = "workers"\n[dataplane]\nworkers = 2',
        },
    )
    # Workers share the traffic by address.
    for last in range(20, 28):
        host.run(f"ip -n site2 address add 198.51.100.{last}/24 dev eth0")
        with host.connect(source=f"198.51.100.{last}") as connection:
            check_echo(connection, 20_000)
    assert all(worker["sent"] for worker in host.status()["workers"])


def test_a_socket_that_the_pe_may_not_open_is_named(host):
    host.follow("Define the guest")
    host.follow(PE_CONNECTS)
    host.run("crash qemu; umask 022; start_guest $socket")
    [(_, complaint)] = manual.blocks(PAGE, "Who may open a socket")
    wait_for(lambda: complaint in (host.folder / "pe1.log").read_text(), complaint)
    host.run("chmod g+w qemu/guest.sock; check")
    wait_for(lambda: not host.port("customer")["fault"], "the fault to end")
