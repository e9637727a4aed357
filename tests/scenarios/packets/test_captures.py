"""Real captures through two PEs, judged by scapy and tshark."""

import ipaddress
import itertools
import struct
from collections import Counter

import pytest
from kit.pe import Pe, binding, table, trusting
from kit.process import run
from kit.rpki import Ca
from scapy.data import DLT_EN10MB, DLT_RAW_ALT
from scapy.layers.inet import IP
from scapy.layers.l2 import CookedLinuxV2  # noqa: F401 (registers the link type)
from scapy.utils import PcapReader, RawPcapReader, checksum, wrpcap

PREFIXES = ("2001:db8:100::/40", "2001:db8:200:300::/56")
NEVER_FORWARDED = [ipaddress.ip_network(n) for n in ("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16")]
ICMP, TCP, UDP = 1, 6, 17


def captures(data):
    return sorted((data / "captures").iterdir())


def source(packet):
    return ipaddress.ip_address(packet[12:16])


def destination(packet):
    return ipaddress.ip_address(packet[16:20])


def is_error(packet):
    return packet[9] == ICMP and packet[20] in (3, 11, 12)


def read(path):
    """For each frame: its IPv4 packet, or None, and whether it is an Ethernet multicast."""
    for frame in PcapReader(str(path)):
        layer = frame
        while layer and layer.name not in ("IP", "IPv6", "ARP"):
            layer = layer.payload
        packet = layer.original[: layer.len or None] if isinstance(layer, IP) else None
        yield packet, frame.name == "Ethernet" and bool(frame.original[0] & 1)


@pytest.fixture(scope="module")
def sites(data, tmp_path_factory):
    """A CA, and for each capture the side of each host. The two ends of a packet are parted."""
    side = {}
    for capture in captures(data):
        for packet, _ in read(capture):
            if packet:
                one = side.setdefault(source(packet), 1 - side.get(destination(packet), 1))
                side.setdefault(destination(packet), 1 - one)
                if is_error(packet):
                    side.setdefault(destination(packet[28:]), one)
    side = {host: n for host, n in side.items() if int(host) >> 29 != 7}
    ca = Ca(tmp_path_factory.mktemp("sites") / "ca")
    for number, prefix in enumerate(PREFIXES):
        ca.sign(prefix, *(f"{host}/32" for host, n in side.items() if n == number))
    return ca, side


def make_pe(directory, sites, number, mode):
    ca, side = sites
    mtus = {"ipv4_mtu": 9000, "ipv6_mtu": 9000, "lowest_ipv6_mtu": 9000}
    config = table("pe", ipv4="192.0.2.1", ipv6="2001:db8::1", icmp_errors_per_second=0, **mtus)
    for each, prefix in enumerate(PREFIXES):
        blocks = [f"{host}/32" for host, n in side.items() if n == each]
        config += binding("local" if each == number else "rule", prefix, *blocks, forwarding=mode)
    return Pe(directory, config + trusting(ca), f"pe{number}")


def fate(packet, multicast, side, number, mode):
    """What the RFCs and the rules make of a packet: a drop reason, "local" or "crosses"."""
    if multicast:
        return "link-multicast"
    if len(packet) < 20 or packet[2:4] == b"\0\0":
        return "malformed"
    if checksum(packet[: (packet[0] & 15) * 4]):
        return "bad-checksum"
    if destination(packet).is_multicast or int(destination(packet)) == 2**32 - 1:
        return "multicast"
    if any(host in n for n in NEVER_FORWARDED for host in (source(packet), destination(packet))):
        return "martian"
    local = side[destination(packet)] == number
    if side[source(packet)] != number:
        if not is_error(packet):
            return "source-not-local"
        if not local and side[destination(packet[28:])] != number:
            return "quote-not-authorised"
    if packet[8] <= 1:
        return "ttl-exceeded"
    fragment = struct.unpack("!H", packet[6:8])[0] & 0x3FFF
    if not local and mode == "translation" and packet[9] == ICMP and fragment:
        return "fragmented-icmp"
    return "local" if local else "crosses"


def blanked(packet, mode):
    """Zeroes the TTL and checksum, and what RFC 7915 does not carry."""
    out = bytearray(packet)
    out[8] = out[10] = out[11] = 0
    if mode == "translation":
        out[6] &= 0x3F  # DF follows from the size.
        if not out[6] and not out[7]:
            out[4] = out[5] = 0  # Only fragments keep their identification.
        if is_error(packet):  # Errors are cut to 576 bytes, and so have a new length and checksum.
            out = out[:28] + blanked(packet[28:576], mode)
            out[2:4] = out[22:24] = b"\0\0"
    return bytes(out)


def bad_checksums(*captures):
    """For each capture, how many frames have a checksum that tshark finds wrong."""
    protocols = ("ip", "tcp", "udp", "icmp", "icmpv6", "sctp")
    options = [f"-o{name}.check_checksum:TRUE" for name in protocols[:3]]
    wrong = " || ".join(f"{name}.checksum.status == 0" for name in protocols)
    # Since 4.2 it calls a checksum good that the sender left to its NIC.
    wrong += ' || _ws.expert.message contains "Partial (pseudo header)"'
    command = "tshark", "-n", *options, "-osctp.checksum:CRC-32C", "-Y", wrong, "-r"
    return [len(run(*command, capture).stdout.splitlines()) for capture in captures]


@pytest.mark.parametrize("mode", ["translation", "encapsulation"])
def test_captures_cross_two_pes(data, sites, tmp_path, mode):
    side = sites[1]
    pes = [make_pe(tmp_path, sites, number, mode) for number in (0, 1)]
    crossed, legs = [], ([], [])
    for capture, number in itertools.product(captures(data), (0, 1)):
        name = capture.name
        first, core, out = (tmp_path / f"{name}-{number}-{leg}.pcap" for leg in range(3))
        frames = list(read(capture))
        fates = [(p, fate(p, multicast, side, number, mode)) for p, multicast in frames if p]

        report = pes[number].replay(capture, first)
        expected = Counter(reason for _, reason in fates if reason not in ("local", "crosses"))
        others = Counter(report["dropped"])
        others.subtract(expected)
        assert report["received"] == len(frames), name
        assert min(others.values(), default=0) >= 0, name
        assert others.total() == len(frames) - len(fates), name
        assert set(+others) <= {"not-ip", "not-mapped", "link-multicast", "multicast"}, name

        sent = [packet for packet, reason in fates if reason == "crosses"]
        if not sent:
            continue
        keep_ipv6(first, core)
        pes[1 - number].replay(core, out)
        arrived = [packet for packet, _ in read(out)]
        assert [packet[8] for packet in arrived] == [packet[8] - 2 for packet in sent], name
        for before, after in zip(sent, arrived, strict=True):
            assert comparable(before, after, mode), f"{name}: {before.hex()} {after.hex()}"
        crossed += sent
        legs[0].append(core)
        legs[1].append(out)

    assert len(crossed) >= 1410
    wrpcap(str(tmp_path / "sent.pcap"), crossed, linktype=DLT_RAW_ALT)
    for number, leg in enumerate(legs):
        run("mergecap", "-a", "-w", tmp_path / f"leg{number}.pcap", *leg)
    before, *after = bad_checksums(
        *(tmp_path / f"{name}.pcap" for name in ("sent", "leg0", "leg1"))
    )
    assert max(after) <= before


def comparable(before, after, mode):
    if mode == "translation" and before[9] == UDP and before[26:28] == b"\0\0":
        after = after[:26] + b"\0\0" + after[28:]  # IPv6 needs a checksum, so one was computed.
    if is_error(before) and source(before) != source(after):
        before = before[:12] + bytes([192, 0, 2, 1]) + before[16:]  # RFC 6791
    return blanked(before, mode) == blanked(after, mode)


def keep_ipv6(mixed, path):
    frames = [frame for frame, _ in RawPcapReader(str(mixed)) if frame[12:14] == b"\x86\xdd"]
    wrpcap(str(path), frames, linktype=DLT_EN10MB)
