"""Capture files as people have them. Wireshark's tools write most of the forms."""

import gzip
import struct

import pytest
from kit.pe import Pe, table
from kit.process import FOURMAPD, run
from kit.topology import SITES, excepted_rules
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import CookedLinux, CookedLinuxV2, Dot1AD, Dot1Q, Ether, Loopback
from scapy.utils import PcapWriter, rdpcap

ETHERNET = Ether(src="02:00:00:00:00:02", dst="02:00:00:00:00:01")
PACKETS = [IP(src=SITES[0].host, dst=SITES[1].host) / UDP() / (b"x" * n) for n in (0, 1, 300)]


@pytest.fixture
def pe(tmp_path):
    config = table("pe", ipv4="192.0.2.1", ipv6="2001:db8::1") + excepted_rules(*SITES)
    return Pe(tmp_path, config)


def write(path, link=ETHERNET, link_type=1, **options):
    with PcapWriter(str(path), linktype=link_type, **options) as writer:
        for second, packet in enumerate(PACKETS):
            frame = link / packet if link else packet.copy()
            frame.time = 1_700_000_000.25 + second
            writer.write(frame)
    return path


def output(pe, capture):
    written = pe.path.with_name("out.pcap")
    pe.replay(capture, written)
    return [(frame.time, bytes(frame)) for frame in rdpcap(str(written))]


def refusal(pe, capture, *more):
    done = run(FOURMAPD, "--config", pe.path, "--replay", capture, *more, check=False)
    assert done.returncode == 1
    return done.stderr


def test_every_form_reads_alike(pe, tmp_path):
    plain = write(tmp_path / "plain.pcap")
    expected = output(pe, plain)
    assert [time for time, _ in expected] == [1_700_000_000.25 + second for second in range(3)]

    forms = [
        write(tmp_path / "big-endian.pcap", endianness=">"),
        write(tmp_path / "nano.pcap", nano=True),
        write(tmp_path / "vlan.pcap", ETHERNET / Dot1AD(vlan=4) / Dot1Q(vlan=5)),
        write(tmp_path / "cooked.pcap", CookedLinux(), 113),
        write(tmp_path / "cooked2.pcap", CookedLinuxV2(), 276),
        write(tmp_path / "raw.pcap", None, 101),
        write(tmp_path / "ipv4.pcap", None, 228),
        write(tmp_path / "loopback.pcap", Loopback(), 0),
    ]
    for form in forms[:4]:
        run("editcap", "-F", "pcapng", form, form.with_suffix(".pcapng"))
        forms.append(form.with_suffix(".pcapng"))
    forms.append(tmp_path / "plain.pcap.gz")
    forms[-1].write_bytes(gzip.compress(plain.read_bytes()))
    for form in forms:
        assert output(pe, form) == expected, form.name

    mixed = tmp_path / "mixed.pcapng"
    run("mergecap", "-a", "-w", mixed, plain, tmp_path / "cooked2.pcap", tmp_path / "nano.pcap")
    assert output(pe, mixed) == expected * 3


def test_big_endian_pcapng_after_a_little_endian_section(pe, tmp_path):
    def block(order, kind, body):
        body += b"\0" * (-len(body) % 4)
        length = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + length + body + length

    def section(order, link_type, frame):
        sizes = len(frame), len(frame)
        return (
            block(order, 0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
            + block(order, 1, struct.pack(order + "HHI", link_type, 0, 0))
            + block(order, 0xBAD, b"passed over")
            + block(order, 6, struct.pack(order + "5I", 0, 0, 0, *sizes) + frame)
            + block(order, 3, struct.pack(order + "I", len(frame)) + frame)
        )

    capture = tmp_path / "sections.pcapng"
    packet = PACKETS[1]
    capture.write_bytes(
        section("<", 1, bytes(ETHERNET / packet)) + section(">", 101, bytes(packet))
    )
    assert pe.replay(capture)["forwarded"] == {"encapsulated": 4}


def test_packets_cut_by_the_snap_length_are_counted(pe, tmp_path):
    for form in ("pcap", "pcapng"):
        run("editcap", "-F", form, "-s", 96, write(tmp_path / "whole.pcap"), tmp_path / form)
        report = pe.replay(tmp_path / form)
        assert report["dropped"] == {"cut-by-snap-length": 1}
        assert report["forwarded"] == {"encapsulated": 2}


def test_bad_files_are_named_with_the_cause(pe, tmp_path):
    good = write(tmp_path / "good.pcap").read_bytes()
    bad = tmp_path / "bad.pcap"
    assert f"{bad}: No such file" in refusal(pe, bad)
    assert "Is a directory" in refusal(pe, tmp_path)
    for contents, cause in (
        (b"", "empty"),
        (b"some text, and not a capture", "not a pcap or pcapng file"),
        (good[:20] + struct.pack("<I", 105) + good[24:], "link type 105"),
        (good[:32] + struct.pack("<I", 2**31) + good[36:], "above the limit"),
        (good[:-5], "packet 3"),
    ):
        bad.write_bytes(contents)
        assert cause in refusal(pe, bad, "--write", tmp_path / "out.pcap")
    assert len(rdpcap(str(tmp_path / "out.pcap"))) == 2, "what came before the cut is kept"


def test_nothing_is_lost_to_a_wrong_output(pe, tmp_path):
    capture = write(tmp_path / "in.pcap")
    before = capture.read_bytes()
    assert "being read" in refusal(pe, capture, "--write", capture)
    assert "No such file" in refusal(pe, tmp_path / "missing.pcap", "--write", capture)
    assert capture.read_bytes() == before
    assert "No space left" in refusal(pe, capture, "--write", "/dev/full")
