"""Starting: one clear message for what is missing, the doctor's advice, and dropped privileges."""

import json
import os
import pwd
from pathlib import Path

import pytest
from kit.process import FOURMAPCTL, FOURMAPD, ROOT, run, wait_for
from kit.topology import SITES, Edge, TwoPes
from kit.traffic import check_tcp, check_udp

NULL = 'device = "net_null0,no-rx=1"\nneighbour = "02:00:00:00:00:01"\n'
NET_BIND_SERVICE, NET_ADMIN, NET_RAW, IPC_LOCK = (1 << bit for bit in (10, 12, 13, 14))
SYS_ADMIN, BPF = 1 << 21, 1 << 39


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('interface = "lo"', "not an Ethernet interface"),
        ('device = "net_af_packet0,iface=eth9"', 'there is no interface "eth9"'),
        ('device = "net_nothing0"', "DPDK cannot open net_nothing0"),
        ('device = "net_pcap0,rx_pcap=missing.pcap"', "missing.pcap"),
        ('device = "net_memif0,role=neither"', "net_memif0"),
        ('device = "net_null0,no-rx=1"\ntap = "lo"', "the name is taken"),
        (NULL + "[dataplane]\ncores = [1023]", "core 1023 is not among"),
        (NULL + '[dataplane]\nworkers = 2\npoll = "always"', "too few cores: 2 workers on 1"),
        (NULL + '[dataplane]\nuser = "no-such-user"', 'there is no user "no-such-user"'),
        (NULL + '[dataplane]\neal-arguments = ["--nonsense"]', "DPDK could not start"),
        (
            NULL + "mtu = 16000\nqueues = 128\ndescriptors = 32768\n[dataplane]\nhugepages = true",
            "MB of hugepages are needed",
        ),
    ],
)
def test_one_line_says_why_the_daemon_cannot_start(network, keys, message):
    pe = Edge(network, "pe", 1, SITES[0])
    config = pe.write_config(f'[[port]]\nrole = "core"\n{keys}')
    one_core = ("taskset", "-c", min(os.sched_getaffinity(0)))
    done = pe.node.run(*one_core, FOURMAPD, "--config", config, check=False)
    lines = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 1
    assert len(lines) == 1 and message in lines[0], lines


def test_a_missing_pci_device_takes_only_its_own_port_down(network):
    lab = TwoPes(network)
    lab.pe1.ports += '[[port]]\nname = "gone"\nrole = "core"\ndevice = "ffff:ff:1f.7"\n'
    lab.start(more="[dataplane]\nhugepages = false")
    check_tcp(lab.n1, lab.n2, SITES[1].host)
    assert lab.pe1.port("gone")["link"] == "down"
    reason = "gone is down: there is no PCI device ffff:ff:1f.7"
    assert lab.pe1.daemon.log().count(reason) == 1
    assert reason in lab.pe1.control.ctl("status").stdout


def test_a_tap_interface_keeps_its_addresses_and_routes_over_a_restart(network):
    lab = TwoPes(network, "tap").start()
    lab.pe1.daemon.kill()
    assert "NO-CARRIER" in lab.pe1.node.ip("link show core")
    # Without an owner, any user could attach to it.
    assert lab.pe1.node.run("cat", "/sys/class/net/core/owner").stdout == "0\n"
    lab.pe1.control.start(lab.pe1.node)
    check_udp(lab.n1, lab.n2, SITES[1].host)
    check_tcp(lab.n1, lab.n2, SITES[1].host)


def test_a_second_daemon_leaves_the_first_ones_interfaces_alone(network):
    lab = TwoPes(network).start()
    config = Edge(network, "other", 3, SITES[0]).write_config(lab.pe1.ports)
    done = lab.pe1.node.run(FOURMAPD, "--config", config, check=False)
    assert "another program has queue 0 of customer" in done.stderr
    check_tcp(lab.n1, lab.n2, SITES[1].host)


def test_the_doctors_fixes_cure_what_it_finds(network):
    pe = Edge(network, "pe", 1, SITES[0])
    pe.node.ip("link add wire type veth peer name other", "link set wire up", "link set other up")
    pe.node.run("ethtool", "-K", "wire", "gro", "on")
    config = pe.write_config('[[port]]\nrole = "core"\ndevice = "net_af_packet0,iface=wire"')

    def fixes():
        done = pe.node.run(FOURMAPCTL, "doctor", "--config", config, "--json", check=False)
        found = [
            one["fix"]
            for one in json.loads(done.stdout)["findings"]
            if one["severity"] == "problem"
        ]
        assert done.returncode == (1 if found else 0)
        return found

    assert sorted(fixes()) == ["ethtool -K other tx off", "ethtool -K wire gro off"]
    for fix in fixes():
        pe.node.run(*fix.split())
    assert fixes() == []


def threads_of(process):
    """The fields of /proc/PID/status, for each thread."""
    for status in Path(f"/proc/{process.popen.pid}/task").glob("*/status"):
        yield dict(
            line.split(":\t", 1) for line in status.read_text().splitlines() if ":\t" in line
        )


@pytest.mark.parametrize("user", ["nobody", ""])
def test_privileges_are_dropped_and_neighbours_still_resolve(network, user):
    lab = TwoPes(network).start(more=f'[dataplane]\nuser = "{user}"')
    lab.pe1.drops()  # Answered only once start-up is over.
    threads = list(threads_of(lab.pe1.daemon))
    uid = str(pwd.getpwnam(user or "root").pw_uid)
    assert all(set(thread["Uid"].split()) == {uid} for thread in threads)
    (changer,) = (thread for thread in threads if thread["Name"] == "port-changer")
    armed = [thread for thread in threads if int(thread["CapPrm"], 16) and thread != changer]
    helpers = {thread["Name"] for thread in armed if thread["Pid"] != thread["Tgid"]}
    assert helpers <= {"table-writer", "kernel-writer", "netlink-dump"}
    (kept,) = {int(thread["CapPrm"], 16) for thread in armed}
    assert kept == NET_BIND_SERVICE | NET_ADMIN | BPF if user else not kept & (SYS_ADMIN | NET_RAW)
    assert int(changer["CapPrm"], 16) == kept | NET_RAW | IPC_LOCK

    lab.pe1.node.ip("neighbour flush all", "address add 192.0.2.2/24 dev customer")
    check_udp(lab.n2, lab.n1, SITES[0].host)
    lab.pe1.node.ip("rule add table 464")
    check_udp(lab.n1, lab.pe1.node, "192.0.2.2")


@pytest.mark.parametrize("poll", ["adaptive", "always"])
def test_an_idle_worker_sleeps_unless_it_is_told_to_poll(network, poll):
    pe = Edge(network, "pe", 1, SITES[0])
    core = max(os.sched_getaffinity(0))
    pe.start(f'[dataplane]\npoll = "{poll}"\ncores = [{core}]\n[[port]]\nrole = "core"\n{NULL}')

    def worker():
        (found,) = (thread for thread in threads_of(pe.daemon) if thread["Name"] == "fourmap-w0")
        return found

    def sleeps():
        return int(worker()["voluntary_ctxt_switches"])

    def nanoseconds_run():
        return int(Path(f"/proc/{worker()['Pid']}/schedstat").read_text().split()[0])

    assert worker()["Cpus_allowed_list"] == str(core)
    if poll == "adaptive":
        wait_for(lambda: sleeps() > 200, "the worker to sleep again and again")
    else:
        wait_for(lambda: nanoseconds_run() > 3e8, "the worker to run for a while")
        assert sleeps() < 20


@pytest.mark.parametrize(
    "example", sorted(ROOT.glob("examples/ports/*.toml")), ids=lambda p: p.stem
)
def test_the_examples_are_valid(example):
    run(FOURMAPD, "--config", example, "--check")
