"""Both directions, the workload, captures, ARP and ND, and outages, against fourmapd and Linux."""

import json
import os
import signal

import pytest
from kit.pe import Pe, binding, table
from kit.process import Process, run, wait_for
from loading import (
    BENCH,
    MACS,
    REMOTE,
    VETH,
    assert_all_came_back,
    bench,
    config,
    customers,
    memif_client,
    memif_server,
    remote,
)
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import rdpcap, wrpcap

TWO_CORES = ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))
ADDRESSES = ("--pe-customer-address=100.64.0.1", "--pe-core-address=2001:2::1")


def test_both_directions_at_once_add_up(memif_pe):
    _, ports = memif_pe
    words = (*ports, *remote(), "--direction=translate-6to4+translate-4to6", "--size=64")
    (row,), _ = bench("trial", *words, f"--cores={TWO_CORES}")
    assert_all_came_back([row], 1)
    out, back = row["directions"]
    assert (out["direction"], back["direction"]) == ("translate-4to6", "translate-6to4")
    assert row["trials"][0]["sent"] == out["trials"][0]["sent"] + back["trials"][0]["sent"]

    (row,), _ = bench("throughput", *words, "--rate=5k")
    assert [way["throughput"]["trials"][0]["asked_rate"] for way in row["directions"]] == [5000] * 2
    assert 0 < row["throughput"]["rate"] == 2 * row["directions"][0]["throughput"]["rate"]


def test_the_whole_workload(tmp_path):
    ports = memif_server(tmp_path)
    text = config(
        {"core": ports["core"], "customer": ports["customer"]}, "translation", clamp_mss=True
    )
    second = table("[port.next-hop]", neighbour="02:00:00:01:01:02", routes=["::/0"])
    text = text.replace('[[port]]\nrole = "customer"', f'{second}[[port]]\nrole = "customer"')
    text += run(BENCH, "routes", "--workload=uniform").stdout
    text = text.replace("[[local]]", "[rpki]\nderive-rules = false\n[[local]]", 1)
    for (block, prefix), forwarding in zip(
        REMOTE.items(), ("translation", "encapsulation"), strict=True
    ):
        text += binding("rule", prefix, block, forwarding=forwarding)
    words = ("trial", *memif_client(tmp_path), *remote(), "--direction=both", "--workload=skewed")
    with Pe(tmp_path, text) as pe:
        pe.start()
        rows, _ = bench(*words, "--seconds=0.5")
        assert_all_came_back(rows, 2)
        out, back = (way["trials"][0] for way in rows[0]["directions"])
        assert 0 < out["encapsulated"] < out["received"] == sum(out["by_next_hop"])
        assert len(out["by_next_hop"]) == 2 and min(out["by_next_hop"]) > 0
        assert out["mss_clamped"] > 0 and back["mss_clamped"] > 0
        forwarded = pe.status()["packets"]["forwarded"]
        assert min(forwarded["translated-6to4"], forwarded["decapsulated"]) > back["received"] / 4

        _, errors = bench(*words, "--vlan=101-200", status=1)
        assert "from the core" in errors and "its VLAN tag is 0x8100" in errors
        _, errors = bench(*words, "--next-hops=1", status=1)
        assert "its destination MAC address is 0x020000010102, not 0x020000000102" in errors


def test_one_host_with_a_tag_on_each_link(tmp_path):
    text = config({}, "encapsulation")
    for (role, port), vlan in zip(memif_server(tmp_path).items(), (10, 20), strict=True):
        text += table("[port]", role="none", **port)
        text += table("[port.vlan]", id=vlan, role=role)
        everywhere = "::/0" if role == "core" else "0.0.0.0/0"
        text += table("[port.next-hop]", neighbour=f"{MACS[role]}2", routes=[everywhere], vlan=vlan)
    with Pe(tmp_path, text) as pe:
        pe.start()
        words = ("trial", *memif_client(tmp_path), *remote(), "--vlan=10", "--core-vlan=20")
        rows, _ = bench(*words, "--direction=encapsulate+decapsulate", "--size=64,1518")
    assert_all_came_back(rows, 2)


def route_to_generator(box, *words):
    box.ip(
        "address add 2001:2::1/64 dev core",
        "route add 2001:2::/47 nexthop via 2001:2::2 dev core nexthop via 2001:2::3 dev core",
        run(BENCH, "routes", "--format=ip", "--pe-interface=customer", ADDRESSES[0], *words).stdout,
    )


@pytest.mark.parametrize("kind", ["memif", "af_xdp"])
def test_arp_and_nd_with_a_pe_whose_linux_resolves(kind, wired, tmp_path):
    tester, box = wired
    ports, options = {role: {"interface": role} for role in MACS}, VETH
    if kind == "memif":
        box.ip(*(f"link delete {role}" for role in MACS))
        ports = {
            role: keys | {"name": role} for role, keys in memif_server(tmp_path, False).items()
        }
        options = memif_client(tmp_path)
    else:
        box.ip(*(f"link set dev {role} address {MACS[role]}7" for role in MACS))
    Pe(tmp_path, config(ports, "translation", static=False)).start(box)
    layout = ("--workload=uniform", "--neighbours=70", "--vlan=none")
    route_to_generator(box, *layout)
    words = (
        "trial",
        *options,
        *remote(),
        *ADDRESSES,
        "--direction=both",
        "--size=64",
        "--window=128",
    )
    rows, _ = bench(*words, *layout, "--wait-seconds=20", runner=tester.run)
    assert_all_came_back(rows, 1)
    assert min(rows[0]["trials"][0]["by_next_hop"]) > 0
    known = {
        entry["dst"]: entry.get("lladdr")
        for entry in json.loads(box.run("ip", "-j", "neighbour").stdout)
    }
    wanted = {each["address"]: each["mac"] for each in customers(*layout, ADDRESSES[0])}
    assert known.items() >= (wanted | {"2001:2::3": "02:00:00:01:01:02"}).items()

    # In a trial, it answers Linux's own questions: for a next hop, and for a host on the link.
    words = ("outage", *options, *remote(), *ADDRESSES, *layout, "--rate=100", "--seconds=600")
    generator = tester.start(
        BENCH, *words, "--addresses=64", "--direction=to-core", "--wait-seconds=0.2"
    )
    generator.wait_for_log("Cause the event")
    box.ip("neighbour flush all", "route add 198.18.2.5 dev customer")
    for address, mac in (("2001:2::2", f"{MACS['core']}2"), ("198.18.2.5", f"{MACS['customer']}2")):
        box.run("ping", "-c1", "-W0.01", address, check=False)
        wait_for(
            lambda a=address, m=mac: m in box.ip(f"neighbour show {a}"), f"an answer for {address}"
        )


def test_a_pe_that_does_not_answer_is_named(memif_pe):
    _, ports = memif_pe
    _, errors = bench("trial", *ports, "--direction=both", "--vlan=7", ADDRESSES[0], status=1)
    assert "--customer: 100.64.0.1 does not answer ARP from 100.64.0.2 on VLAN 7" in errors


def test_an_outage_across_a_restart(memif_pe, tmp_path):
    pe, ports = memif_pe
    words = ("outage", *ports, *remote(), "--direction=both", "--rate=1000", "--seconds=600")
    words += ("--addresses=4096", "--wait-seconds=0.5", "--json")

    def forwards():
        forwarded = pe.status()["packets"]["forwarded"]
        return min(forwarded.get("translated-4to6", 0), forwarded.get("decapsulated", 0)) > 20

    def outages(event):
        with Process(BENCH, *words, log=tmp_path / "bench.log") as generator:
            generator.wait_for_log("Cause the event")
            wait_for(forwards, "traffic")
            event()
            generator.popen.send_signal(signal.SIGINT)
            assert generator.popen.wait(timeout=60) == 0
            (row,) = json.loads("{" + generator.log().split("{", 1)[1])["rows"]
        return [way["trials"][0] for way in row["directions"]]

    def restart():
        pe.daemon.kill()
        pe.start()
        wait_for(forwards, "traffic after the restart")

    for trial in outages(restart):
        found = trial["outages"]
        assert found["recovered"] and 0 < found["longest_seconds"] <= found["total_seconds"]
        assert found["total_seconds"] == pytest.approx(trial["lost"] / trial["offered_rate"])
        assert trial["generator_idle"] < 1.01
        assert found["longest_at_seconds"] + found["longest_seconds"] < trial["seconds"] < 600


def test_a_capture_keeps_all_but_addresses_and_data(memif_pe, tmp_path):
    link = Ether(src="02:00:00:00:00:aa", dst="02:00:00:00:00:bb")
    mapped, other = (
        IP(src="10.0.0.1", dst="198.19.200.7"),
        IP(src="10.0.0.2", dst="8.8.8.8", tos=0xB9),
    )
    replayed = [
        link / mapped / TCP(sport=1111, dport=443, flags="S"),
        link / Dot1Q(vlan=5) / other / UDP(sport=5353, dport=53) / (b"x" * 101),
        link / mapped / TCP(sport=1111, dport=443, flags="PA") / (b"x" * 9000),
        link / other / ICMP(id=9, seq=10) / (b"x" * 56),
    ]
    skipped = [
        link / IPv6() / UDP(),
        link / IP(frag=1, proto=17) / (b"x" * 40),
        link / other / ICMP(type=3),
    ]
    capture, sent = tmp_path / "in.pcap", tmp_path / "sent.pcap"
    wrpcap(str(capture), [*replayed[:2], *skipped, *replayed[2:]])
    words = ("trial", *remote(), f"--capture={capture}", "--addresses=64", "--seconds=0.1")
    report = json.loads(run(BENCH, *words, *memif_pe[1], "--direction=both", "--json").stdout)
    assert report["capture"] == {"packets": 4, "skipped": 3}
    assert_all_came_back(report["rows"], 1)

    ports = (f"--customer=net_pcap0,tx_pcap={sent}", "--core=net_null0,no-rx=1")
    bench(
        *words,
        *ports,
        "--direction=to-core",
        "--hosts=2",
        "--window=4",
        "--wait-seconds=0.01",
        status=1,
    )
    syn, udp, tcp, echo = frames = rdpcap(str(sent))[-4:]
    assert [len(frame) for frame in frames] == [60, 143, 1514, 98]
    assert (syn[TCP].flags, syn[TCP].options, tcp[TCP].flags) == ("S", [("MSS", 1460)], "PA")
    assert (tcp.sport, tcp.dport, udp.sport, udp.dport, udp.tos) == (1111, 443, 5353, 53, 0xB8)
    assert (echo[ICMP].id, echo[ICMP].seq) == (9, 10)
    assert syn[IP].dst == tcp[IP].dst == "198.19.200.7"
    assert udp[IP].dst == echo[IP].dst and udp[IP].dst.startswith("198.19.")
    assert syn[IP].src == tcp[IP].src != udp[IP].src == echo[IP].src
