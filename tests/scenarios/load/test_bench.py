"""fourmap-bench against fourmapd, tayga and testpmd. No test asks for a rate to be reached."""

import os
import re

import pytest
from kit.pe import Pe
from kit.process import ROOT, Process, run, wait_for
from loading import (
    BENCH,
    LOCAL,
    MACS,
    NO_PORTS,
    PREFIX,
    QUICK,
    REMOTE,
    VETH,
    assert_all_came_back,
    bench,
    config,
    memif,
    memif_client,
    remote,
)


def test_translation_over_memif_at_every_standard_size(memif_pe, tmp_path):
    _, ports = memif_pe
    listing = tmp_path / "remote.csv"
    lines = [f"{block};{prefix}\r\n" for block, prefix in REMOTE.items()]
    listing.write_text("".join(lines), encoding="utf-8-sig")
    directions = "--direction=translate-4to6,translate-6to4"
    rows, _ = bench("trial", *ports, directions, f"--remote-file={listing}")
    assert_all_came_back(rows, 16)
    assert " ".join(row["size"] for row in rows[:8]) == "64 128 256 512 1024 1280 1518 imix"


def test_each_procedure_runs_with_two_cores_and_zero_copy(memif_pe):
    _, ports = memif_pe
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))
    common = [f"{port},zero-copy=yes" for port in ports] + [*remote(), f"--cores={cores}"]
    # So few frames that all of a trial fit in a queue.
    common += ["--direction=translate-4to6", "--size=64", "--rate=5k"]
    (row,), _ = bench("throughput", *common, "--search-seconds=0.05")
    assert 0 < row["throughput"]["rate"] <= 5000
    assert row["throughput"]["limit"] != "pe"
    assert [trial["seconds"] for trial in row["throughput"]["trials"]] == [0.05, 0.1]

    (row,), _ = bench("latency", *common, "--repetitions=3")
    delays = [each["median"] for each in row["latency_us"].values()]
    assert len(delays) == 5 and delays[0] > 0 and delays == sorted(delays)

    lines = run(BENCH, "loss", *common, *QUICK).stdout.splitlines()
    assert [line.split()[5] for line in lines[1:]] == ["0", "0"], lines


def test_a_tunnel_over_af_xdp(wired, tmp_path):
    tester, box = wired
    Pe(tmp_path, config({role: {"interface": role} for role in MACS}, "encapsulation")).start(box)
    words = ("trial", *VETH, *remote(), "--window=128", "--direction=encapsulate,decapsulate")
    assert_all_came_back(bench(*words, "--size=64,imix", runner=tester.run)[0], 4)

    refused = tester.run(BENCH, *words, "--size=1519", check=False)
    assert "--customer: these frames need an MTU of 1501 on customer" in refused.stderr


def test_loss_and_wrong_frames_are_noticed(memif_pe):
    pe, ports = memif_pe
    words = ("trial", *ports, "--size=64", "--rate=5k")
    unknown = {"203.0.113.0/24": "2001:2:0:3::/64"}
    (row,), _ = bench(*words, "--direction=translate-4to6", *remote(REMOTE | unknown))
    # The PE may have dropped some of the frames that go before a trial, too.
    assert 0 < row["trials"][0]["lost"] <= pe.status()["packets"]["dropped"]["no-rule"]

    # The PE knows a longer block that the generator does not.
    shorter = dict(list(REMOTE.items())[:1])
    (row,), errors = bench(*words, "--direction=translate-4to6", *remote(shorter), status=1)
    assert row["trials"][0]["wrong"] > 0
    assert "its IPv6 destination is 0x200100020001c613" in errors

    _, errors = bench(*words, "--direction=encapsulate", *remote(), status=1)
    assert "it has 84 bytes, not 104" in errors

    _, errors = bench(
        *words, "--direction=decapsulate", *remote(unknown), "--wait-seconds=0.1", status=1
    )
    assert re.search(r"none of \d+ frames came back", errors)


def test_a_pe_that_dies_ends_the_run_with_an_error(memif_pe, tmp_path):
    pe, ports = memif_pe
    words = ("trial", *ports, *remote(), "--direction=translate-4to6", "--addresses=4096")
    words += ("--size=" + ",".join(["64"] * 500), "--seconds=0.2", "--rest-seconds=0")
    with Process(BENCH, *words, "--wait-seconds=0.5", log=tmp_path / "bench.log") as generator:
        generator.wait_for_log("translate-4to6")
        pe.daemon.kill()
        assert generator.popen.wait(timeout=60) == 1
        assert re.search(r"the link of --\w+ is down", generator.log())


def test_tayga_sends_what_the_generator_expects(wired, tmp_path):
    tester, box = wired
    box.sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
    box.sysctl("net.ipv4.conf.all.rp_filter=0")
    settings = tmp_path / "tayga.conf"
    settings.write_text(f"tun-device siit\nipv4-addr 198.18.0.1\nprefix {PREFIX}\n")
    box.run("tayga", "--config", settings, "--mktun")
    box.ip(
        "link set siit up mtu 1540",
        f"neighbour add fe80::2 lladdr {MACS['core']}2 dev core",
        f"neighbour add 198.18.0.2 lladdr {MACS['customer']}2 dev customer",
        f"route add {LOCAL} via 198.18.0.2 dev customer onlink",
        "route add 198.19.0.0/16 dev siit",
        f"route add {PREFIX} via fe80::2 dev core",
        "route add 2001:2:0:1:c6:1200::/88 dev siit",
    )
    box.start("tayga", "--config", settings, "--nodetach")
    wait_for(lambda: "LOWER_UP" in box.ip("link show siit"), "tayga")
    words = ("trial", *VETH, f"--remote=198.19.0.0/16,{PREFIX}", "--hops=3", "--window=128")
    directions = "--direction=translate-4to6,translate-6to4"
    assert_all_came_back(bench(*words, directions, "--size=65,imix", runner=tester.run)[0], 4)
    workload = ("--workload=uniform", "--neighbours=1", "--vlan=none", "--next-hops=1")
    rows, _ = bench(*words, *workload, directions.replace(",", "+"), runner=tester.run)
    assert_all_came_back(rows, 2)


def test_linux_routes_plain_ipv4_as_the_generator_expects(wired):
    tester, box = wired
    box.sysctl("net.ipv4.ip_forward=1", "net.ipv4.conf.all.rp_filter=0")
    for role, block in (("customer", LOCAL), ("core", "198.19.0.0/16")):
        box.ip(
            f"neighbour add 192.0.2.2 lladdr {MACS[role]}2 dev {role}",
            f"route add {block} via 192.0.2.2 dev {role} onlink",
        )
    words = ("trial", *VETH, "--window=128", "--direction=route-ipv4,route-ipv4-back")
    assert_all_came_back(bench(*words, "--size=64,imix", "--train=512", runner=tester.run)[0], 4)


@pytest.fixture
def mac_swap(tmp_path):
    """A trial's words. testpmd can crash as a memif peer leaves, so it serves for one run."""
    cores = ",".join(map(str, os.sched_getaffinity(0)))
    eal = f"--no-huge -m 256 --no-pci --no-shconf --no-telemetry --lcores (0,1)@({cores})"
    devices = [f"--vdev={device}" for device in memif(tmp_path, "server").values()]
    own = "--forward-mode=macswap --total-num-mbufs=4096 --stats-period=60 --no-mlockall"
    own += " --mbuf-size=10240"  # That of DPDK 24.11 crashes on a frame of several buffers.
    command = "dpdk-testpmd", *eal.split(), *devices, "--", *own.split(), "--disable-link-check"
    ports = memif_client(tmp_path)
    with Process("stdbuf", "-oL", *command, log=tmp_path / "testpmd.log") as testpmd:
        testpmd.wait_for_log("start packet forwarding")
        yield "trial", *ports, "--size=64", "--direction=translate-4to6,decapsulate"


def test_trains_through_a_mac_swap(mac_swap):
    rows, _ = bench(*mac_swap, "--forwarder=mac-swap", "--train=3000")
    assert_all_came_back(rows, 2)
    assert all(row["trials"][0]["sent"] % 3000 == 0 for row in rows)


def test_trains_of_the_workload_both_ways_through_a_mac_swap(mac_swap):
    words = ("--forwarder=mac-swap", "--train=3000", "--workload=skewed", "--direction=both")
    rows, _ = bench(*mac_swap, *words)
    assert_all_came_back(rows, 3)
    assert rows[2]["trials"][0]["sent"] % 6000 == 0


def test_short_frames_stay_whole_among_jumbo_frames_on_memif(mac_swap):
    rows, _ = bench(*mac_swap, "--forwarder=mac-swap", "--size=aai", "--window=64", "--train=3000")
    assert_all_came_back(rows, 4)


def test_a_mac_swap_does_not_pass_for_a_wire(mac_swap):
    _, errors = bench(*mac_swap, "--forwarder=wire", status=1)
    assert "its destination MAC address is 0x020000000002, not 0x020000000001" in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "--customer is required"),
        (("--customer=no-such-link", "--core=net_null1"), 'no interface "no-such-link"'),
        (("--customer=net_null0", "--core=net_null0"), "are both net_null0"),
        ((*NO_PORTS, "--size=63"), '--size: "63" is not a size'),
        ((*NO_PORTS, "--direction=up"), '"up" is not one of translate-4to6'),
        ((*NO_PORTS, "--rate=nan"), '--rate: "nan" is not a number'),
        ((*NO_PORTS, "--cores=4096"), '"4096" is not a core'),
        ((*NO_PORTS, "--train=64", "--cores=0,1"), "--train runs on one core"),
        ((*NO_PORTS, "--remote=198.19.0.0/16"), "is not BLOCK,MAPPING-PREFIX"),
        ((*NO_PORTS, "--remote-file=/dev/null"), "/dev/null: it lists no IPv4 block"),
        ((*NO_PORTS, "--direction=encapsulate+to-core"), "one towards the core and one from it"),
        ((*NO_PORTS, "--workload=real"), '"real" is not one of uniform, skewed'),
        ((*NO_PORTS, "--vlan=9-4095"), '--vlan: "9-4095" is not a number from 1 to 4094'),
        ((*NO_PORTS, "--vlan=1-9", "--neighbours=8"), "8 are too few for 9 VLANs"),
        ((*NO_PORTS, "--hosts=65537"), "65537 do not fit in the local block 198.18.0.0/16"),
        ((*NO_PORTS, "--hosts=65536", "--pe-customer-address=198.18.0.1"), "the PE's address"),
        ((*NO_PORTS, "--pe-customer-address=2001:2::1"), "2001:2::1 is not IPv4"),
        ((*NO_PORTS, "--core-address=2001:2::2"), "needs a --pe-core-address"),
        ((*NO_PORTS, "--capture=/dev/null"), "--capture: /dev/null"),
    ],
)
def test_bad_arguments_are_named(words, message):
    done = run(BENCH, "trial", "--direction=encapsulate", *QUICK, *words, check=False)
    assert done.returncode != 0 and message in done.stderr


def test_routes_for_linux_make_the_vlans():
    words = ("routes", "--vlan=10-11", "--hosts=512", "--pe-customer-address=100.64.0.1")
    assert run(BENCH, *words, "--format=ip", "--pe-interface=eth2").stdout.splitlines() == [
        "link add link eth2 name vlan10 up type vlan id 10",
        "address replace 100.64.0.1/24 dev vlan10",
        "link add link eth2 name vlan11 up type vlan id 11",
        "address replace 100.64.1.1/24 dev vlan11",
        "route replace 198.18.254.0/24 via 100.64.0.2 dev vlan10",
        "route replace 198.18.255.0/24 via 100.64.1.2 dev vlan11",
    ]
    refused = run(BENCH, *words, "--format=ip", "--pe-interface=a\nb", check=False)
    assert "is no name of an interface" in refused.stderr and not refused.stdout


def test_the_man_page_and_the_manual_have_every_option():
    helps = "".join(run(BENCH, test, "--help").stdout for test in ("latency", "trial", "routes"))
    options = set(re.findall(r"^  (--[a-z-]+)", helps, re.MULTILINE))
    assert len(options) > 20
    for page in ("dist/man/fourmap-bench.8", "docs/load-generator.md"):
        text = (ROOT / page).read_text().replace("\\-", "-")
        assert options - set(re.findall(r"--[a-z-]+", text)) == set(), page
