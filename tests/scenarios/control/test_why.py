"""explain, trace, capture and the traffic of each mapping prefix, on two live PEs."""

import json
import socket

import pytest
from common import PE1, PE2, PE3, A, B
from kit.pe import binding, table, trusting
from kit.process import FOURMAPCTL, Process, run, wait_for
from kit.topology import TwoPes
from kit.traffic import check_udp, open_socket

NEAR, FAR = "192.0.2.10", "198.51.100.10"
# RFC 6052, for a /40.
NEAR6, FAR6 = "2001:db8:1c0:2:a::", "2001:db8:2c6:3364:a::"


@pytest.fixture
def lab(network, ca):
    ca.sign(PE2, B)
    made = TwoPes(network)
    common = f'prefer = "translation"\nmeter-prefixes = true\n{trusting(ca)}{table("metrics")}'
    made.pe1.start(common + binding("local", PE1, A) + binding("rule", PE3, "198.51.100.0/25"))
    made.pe2.start(common + binding("local", PE2, B))
    check_udp(made.n1, made.n2, FAR)
    # A worker counts a packet after it has sent it.
    wait_for(lambda: made.pe1.outcomes()["translated-6to4"], "the answer to be counted")
    return made


@pytest.fixture
def watch(lab, tmp_path, stack):
    def start(*arguments, name="watch"):
        command = FOURMAPCTL, "--socket", lab.pe1.control.socket, *arguments
        process = stack.enter_context(Process(*command, log=tmp_path / f"{name}.log"))
        process.wait_for_log("Watching.")
        return process

    return start


def send(lab, ttl=64):
    with open_socket(lab.n1, kind=socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
        sender.sendto(b"payload", (FAR, 9))


def test_explain_gives_the_rule_the_moa_and_the_next_hop_or_the_reason(lab):
    def explain(*arguments):
        return json.loads(lab.pe1.control.ctl("explain", "--json", *arguments).stdout)

    before = lab.pe1.outcomes()
    answer = explain(NEAR, FAR)
    (sent,) = answer["sent"]
    assert (answer["name"], sent["source"], sent["destination"]) == ("translated-4to6", NEAR6, FAR6)
    assert (sent["port"], sent["destination_mac"]) == ("core", lab.p.mac("pe1"))
    rules = [(rule["mapping_prefix"], rule["state"]) for rule in answer["destination"]["rules"]]
    assert rules == [(PE3, "invalid"), (PE2, "installed")]
    assert [moa["ipv4"] for moa in answer["destination"]["moas"]] == [B]
    assert explain(FAR6, NEAR6)["sent"][0]["destination"] == NEAR
    assert explain(FAR6, NEAR6, "--port", "customer")["name"] == "wrong-port"
    assert explain("2001:db8:3c6:3364:a::", NEAR6)["name"] == "source-not-authorised"
    assert explain(NEAR, FAR, "--size", 2000)["name"] == "too-big"
    assert lab.pe1.outcomes() == before, "nothing was sent or counted"

    text = lab.pe1.control.ctl("explain", NEAR, "203.0.113.1").stdout
    assert text.startswith('left to Linux, as the port has transit = "linux": No usable rule')
    assert "What to do:" in text
    assert f"MOA   {A} under {PE1}, until " in text
    for bad in ([NEAR, FAR6], [NEAR, FAR, "--size", 70000], [NEAR, FAR, "--port", "x"]):
        assert lab.pe1.control.ctl("explain", *bad, check=False).returncode == 1


def test_trace_shows_the_next_packets_that_match(lab, watch):
    drops = watch("trace", "--drops", "--count", 1, "--json", name="drops")
    both = watch("trace", "--source", NEAR, "--count", 2)
    send(lab)
    send(lab, ttl=1)
    assert drops.popen.wait(30) == both.popen.wait(30) == 0
    packet = json.loads(drops.log().splitlines()[1])
    assert lab.pe1.drops() == {packet["name"]: 1} == {"ttl-exceeded": 1}
    assert packet["sent"][0]["destination"] == NEAR
    assert f"out  core: {NEAR6} > {FAR6}, udp" in both.log()
    assert "dropped: ttl-exceeded" in both.log()


def test_a_trace_ends_with_its_client(lab, watch):
    traces = [watch("trace", "--count", 0, name=number) for number in range(8)]
    assert "8 traces" in lab.pe1.control.ctl("trace", check=False).stderr
    for trace in traces:
        trace.kill()

    def takes_the_fast_path():
        before = lab.pe1.control.status()["packets"]["events"]["slow-path"]
        check_udp(lab.n1, lab.n2, FAR)
        return lab.pe1.control.status()["packets"]["events"]["slow-path"] == before

    wait_for(takes_the_fast_path, "the last tap to go")


def test_wireshark_reads_a_capture_of_before_and_after(lab, watch, tmp_path):
    file = tmp_path / "live.pcapng"
    capture = watch("capture", "--destination", FAR, "--count", 2, "--write", file)
    send(lab)
    send(lab, ttl=1)
    assert capture.popen.wait(30) == 0
    fields = ["frame.interface_name", "frame.packet_flags_direction", "ipv6.dst", "frame.comment"]
    shown = run("tshark", "-n", "-r", file, "-T", "fields", *(f"-e{field}" for field in fields))
    rows = [line.split("\t") for line in shown.stdout.splitlines()]
    dropped = "dropped: ttl-exceeded: The TTL or hop limit ran out."
    assert [(port, int(way, 16), ipv6, comment) for port, way, ipv6, comment in rows] == [
        ("customer", 1, "", "translated-4to6"),
        ("core", 2, FAR6, "translated-4to6"),
        ("customer", 1, "", dropped),
        ("customer", 2, "", dropped),
    ]


def test_traffic_is_counted_for_each_mapping_prefix(lab):
    outcomes = lab.pe1.outcomes()
    (row,) = lab.pe1.control.show("traffic")
    assert (row["mapping_prefix"], row["sent_packets"]) == (PE2, outcomes["translated-4to6"])
    assert row["received_packets"] == outcomes["translated-6to4"]
    assert row["received_bytes"] == row["received_packets"] * (40 + 8 + 1000)
    with open_socket(lab.pe1.node) as link, link.makefile() as stream:
        link.connect(("127.0.0.1", 9464))
        link.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        sample = f'fourmap_prefix_sent_bytes_total{{mapping_prefix="{PE2}"}} {row["sent_bytes"]}\n'
        assert sample in stream.read()
