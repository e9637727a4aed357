"""Counters of circuits and ACL entries, and sFlow as pmacct and Wireshark read it."""

import collections
import csv
import json
import re
import signal
import socket

import pytest
from common import browse, get
from kit.pe import ADDRESSES, IDLE_PORT, Pe, table
from kit.process import FOURMAPD, run, wait_for
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import check_tcp, check_udp, open_socket
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import wrpcap

HERE, THERE = SITES
METRICS = table("metrics", listen="127.0.0.1:0")
SPARE_PORT = IDLE_PORT.replace('name = "core"', 'name = "spare"')
# The interface indexes of the ports that follow it.
CUSTOMER, CORE = "20000", "30000"


class Sfacctd:
    """pmacct's collector, in the PE's namespace."""

    def __init__(self, node, port):
        self.file = node.network.directory / f"flows-{port}.csv"
        config = self.file.with_suffix(".conf")
        config.write_text(f"""
            sfacctd_ip: 127.0.0.1
            sfacctd_port: {port}
            sfacctd_pipe_size: 4000000
            plugins: print
            aggregate: src_host, dst_host, proto, in_iface, out_iface, sampling_rate
            print_refresh_time: 1
            print_output: csv
            print_output_file: {self.file}
            print_output_file_append: true
        """)
        self.process = node.start("/usr/sbin/sfacctd", "-f", config)

    def totals(self, *keys):
        """Packets and bytes, by these columns."""
        found = collections.defaultdict(lambda: (0, 0))
        lines = self.file.read_text().split("\n")[:-1] if self.file.exists() else []
        for row in csv.DictReader(lines):
            key = tuple(row[each] for each in keys)
            found[key] = (found[key][0] + int(row["PACKETS"]), found[key][1] + int(row["BYTES"]))
        return dict(found)


def passed(pe, circuit, direction):
    counts = pe.control.show("circuits", circuit)[0][direction]
    return counts["packets"], counts["bytes"]


def page_inside(pe, path):
    with open_socket(pe.node) as client:
        client.connect(("127.0.0.1", int(pe.control.metrics_address().partition(":")[2])))
        client.sendall(f"GET {path} HTTP/1.0\r\n\r\n".encode())
        return client.makefile().read().partition("\n\n")[2]


@pytest.mark.parametrize("forwarding", ["translation", "encapsulation"])
def test_a_collector_accounts_for_every_byte_of_real_tcp(network, forwarding):
    lab = TwoPes(network)
    pe, rules = lab.pe1, excepted_rules(HERE, THERE, forwarding) + SPARE_PORT + METRICS
    first, second = Sfacctd(pe.node, 6343), Sfacctd(pe.node, 6344)
    for each in (first, second):
        network.callback(each.process.popen.send_signal, signal.SIGINT)  # They ignore SIGTERM.
        each.process.wait_for_log("waiting for sFlow data")
    lab.pe2.start(excepted_rules(THERE, HERE, forwarding))
    pe.start(rules + table("sflow", collectors=["127.0.0.1"], rate=1))
    check_udp(lab.n1, lab.n2, THERE.host)
    check_tcp(lab.n1, lab.n2, THERE.host, size=50_000)

    def agrees():
        return first.totals("SRC_IP", "DST_IP", "IN_IFACE", "OUT_IFACE") == {
            (HERE.host, THERE.host, CUSTOMER, CORE): passed(pe, "customer", "in"),
            (THERE.host, HERE.host, CORE, CUSTOMER): passed(pe, "customer", "out"),
        }

    wait_for(agrees, "the collector to have what the circuit counted")
    assert first.totals("PROTOCOL")[("tcp",)][1] > 100_000

    # Another collector and rate, beside one to which no route leads.
    collectors = ["127.0.0.1:6344", "203.0.113.9"]
    pe.write_config(rules + table("sflow", collectors=collectors, rate=4))
    pe.control.ctl("reload")
    before = passed(pe, "customer", "in")[0]
    assert before > 30, "a reload keeps the counters"
    check_tcp(lab.n1, lab.n2, THERE.host, size=1_000_000)
    expected = (passed(pe, "customer", "in")[0] - before) / 4

    def sampled():
        return second.totals("IN_IFACE", "SAMPLING_RATE").get((CUSTOMER, "4"), (0, 0))[0]

    wait_for(lambda: sampled() > 0.6 * expected, "a quarter of the packets")
    assert sampled() < 1.4 * expected
    pe.daemon.wait_for_log("sFlow: cannot send to 203.0.113.9:6343")

    def busiest():
        check_udp(lab.n1, lab.n2, THERE.host)
        rows = json.loads(page_inside(pe, "/circuits.json"))["circuits"]
        return rows[0]["in"]["bits_per_second"] > 0 and rows[2]["name"] == "spare"

    wait_for(busiest, "the idle circuit to come last")
    pe.write_config(rules)
    pe.control.ctl("reload")
    check_tcp(lab.n1, lab.n2, THERE.host, size=1000)
    assert "fourmap_sflow" not in page_inside(pe, "/metrics")
    assert "meter-circuits" in pe.control.ctl("show", "circuits", check=False).stderr


def test_four_thousand_circuits(tmp_path, stack):
    """A capture brings five packets on one VLAN, and its ACL denies two of them."""
    link = Ether(src="02:00:00:00:00:03", dst="02:00:00:00:00:02") / Dot1Q(vlan=3001)
    packet = link / IP(src=HERE.host, dst=THERE.host)
    frames = [packet / UDP(dport=port) / bytes(72) for port in (9, 9, 9, 11211, 11211)]
    wrpcap(str(tmp_path / "in.pcap"), frames)
    collector = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    collector.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    collector.bind(("127.0.0.1", 0))
    collector.settimeout(30)
    vlans = ",".join(
        f"{{id = {n}, role = 'customer', name = 'c{n}', acl-in = 'edge'}}" for n in range(1, 4001)
    )
    config = f"""{ADDRESSES}{excepted_rules(HERE, THERE)}{METRICS}{IDLE_PORT}
        [[port]]
        name = "trunk"
        device = "net_pcap0,rx_pcap={tmp_path}/in.pcap,tx_pcap={tmp_path}/out.pcap"
        mac = "02:00:00:00:00:02"
        next-hop = [{{vlan = 3001, neighbour = "02:00:00:00:00:03"}}]
        vlan = [{vlans}]
        [[acl]]
        name = "edge"
        entries = [{{action = "deny", protocol = "udp", destination-port = "11211"}}]
    """
    pe = stack.enter_context(Pe(tmp_path, config)).start()
    wait_for(lambda: pe.show("circuits", "c3001")[0]["in"]["denied"] == 2, "the capture")
    assert len(pe.show("circuits", "--port", "trunk")) == 4001
    assert re.search(
        "c3001 +trunk +3001 +3 +300 +0 +2 ", pe.ctl("show", "circuits", "c3001").stdout
    )
    assert [(e["entry"], e["match"], e["packets"], e["bytes"]) for e in pe.show("acls")] == [
        (1, "protocol udp destination-port 11211", 2, 200),
        ("default", "any", 3, 300),
    ]

    # Wireshark reads a whole round of counter samples.
    address = f"127.0.0.1:{collector.getsockname()[1]}"
    pe.reload(config + table("sflow", collectors=[address], counter_seconds=1))
    datagrams = [collector.recv(2000)]
    while b"c4000" not in datagrams[-1]:
        datagrams.append(collector.recv(2000))
    pe.reload(config)
    assert max(map(len, datagrams)) <= 1232
    wrpcap(
        str(tmp_path / "sflow.pcap"),
        [IP() / UDP(sport=6343, dport=6343) / each for each in datagrams],
    )
    fields = [f"sflow_245.if{name}" for name in ("index", "inoct", "inpkt", "indisc")]
    options = [word for field in (*fields, "_ws.malformed") for word in ("-e", field)]
    rows = {}
    lines = run("tshark", "-r", tmp_path / "sflow.pcap", "-T", "fields", *options).stdout
    for *columns, malformed in (line.split("\t") for line in lines.splitlines()):
        assert not malformed
        for index, *counts in zip(*(column.split(",") for column in columns), strict=True):
            rows[int(index)] = [int(count) for count in counts]
    assert set(rows) == {10000, *range(20000, 24001)}
    assert {index: counts for index, counts in rows.items() if any(counts)} == {23001: [300, 3, 2]}

    metrics = get(pe.metrics_address(), "/metrics")
    run("promtool", "check", "metrics", input=metrics)
    assert metrics.count("\nfourmap_circuit_bytes_total{") == 2 * 4002
    assert 'fourmap_circuit_bytes_total{circuit="c3001",direction="in"} 300\n' in metrics
    assert 'fourmap_acl_matched_packets_total{acl="edge",entry="1"} 2\n' in metrics

    # The packets passed before the page is opened.
    wait_for(lambda: "acl-in" in get(pe.metrics_address(), "/history.json"), "the history")
    page, tables = browse(pe, tmp_path, circuit="C30")
    assert "1 to 25 of 111" in page
    assert len(tables["circuits"]) == 25 * 11
    points, legend = re.search(r'id="dropped">.*?points="(.*?)".*?">([^<]*)</span>', page).groups()
    assert legend.startswith("acl-in ")
    assert len({point.split(",")[1] for point in points.split()}) > 1
    last = json.loads(get(pe.metrics_address(), "/circuits.json?page=999"))
    assert (last["first"], len(last["circuits"])) == (4000, 2)


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"collectors": []}, "at least one"),
        ({"collectors": ["collector.example:6343"]}, "names are not looked up"),
        ({"collectors": ["224.0.0.1"]}, "multicast"),
        ({"collectors": ["[::1]:0"]}, "must not be 0"),
        ({"collectors": ["::1", "[0::1]:6343"]}, "listed twice"),
        ({"collectors": [f"127.0.0.{n}" for n in range(1, 10)]}, "8 collectors at most"),
        ({"collectors": ["::1"], "rate": -1}, "sflow.rate"),
    ],
)
def test_a_bad_section_is_refused_with_its_line(tmp_path, keys, error):
    (tmp_path / "pe.toml").write_text(ADDRESSES + table("sflow", **keys))
    refusal = run(FOURMAPD, "--config", tmp_path / "pe.toml", "--check", check=False).stderr
    assert error in refusal
    assert re.search(r"pe.toml:[56]", refusal)
