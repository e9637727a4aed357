"""A real Internet table, signed as MOAs over 200 mapping prefixes."""

import gzip
import ipaddress
import random
import socket

import pytest
from common import PE1, A, tunnel_destinations, write_capture
from kit.pe import ADDRESSES, Pe, binding, trusting
from kit.rpki import Ca


def mapping_prefix(number):
    return f"2001:db8:{0x1000 + number:x}::/48"


@pytest.fixture(scope="module")
def table(data):
    """The number of the mapping prefix for each block."""
    blocks = gzip.decompress((data / "routes/ipv4-table.txt.gz").read_bytes()).decode().split()
    choices = random.Random(1)
    return {block: choices.randrange(200) for block in blocks if block != A}


@pytest.fixture(scope="module")
def config(table, tmp_path_factory):
    directory = tmp_path_factory.mktemp("signed")
    lines = [f"{block} {mapping_prefix(number)}\n" for block, number in table.items()]
    (directory / "list").write_text(f"{A} {PE1}\n{''.join(lines)}")
    ca = Ca(directory / "ca")
    ca.sign_list(directory / "list")
    return trusting(ca) + binding("local", PE1, A)


def naive_lookup(table, address):
    """The embedded address (RFC 6052, /48) that the longest match gives, or None."""
    for length in range(32, -1, -1):
        network = (int(address) >> 32 - length << 32 - length).to_bytes(4)
        if (number := table.get(f"{socket.inet_ntoa(network)}/{length}")) is not None:
            prefix = ipaddress.ip_network(mapping_prefix(number)).network_address.packed[:6]
            octets = address.packed
            return ipaddress.IPv6Address(prefix + octets[:2] + b"\0" + octets[2:] + bytes(5))
    return None


def test_lookups_agree_with_a_naive_longest_match(table, config, tmp_path):
    choices = random.Random(2)
    networks = map(ipaddress.ip_network, choices.sample(list(table), 4000))
    edges = {edge for n in networks for edge in (n[0] - 1, n[0], n[-1], n[-1] + 1)}
    anywhere = {ipaddress.IPv4Address(choices.randrange(1 << 24, 224 << 24)) for _ in range(4000)}
    samples = sorted(address for address in edges | anywhere if address.is_global)
    capture = write_capture(tmp_path / "in.pcap", [("192.0.2.9", address) for address in samples])

    report = Pe(tmp_path, ADDRESSES + config).replay(capture, tmp_path / "out.pcap")
    expected = {address: found for address in samples if (found := naive_lookup(table, address))}
    assert report["rules"]["installed"] == len(table) + 1
    assert tunnel_destinations(tmp_path / "out.pcap") == expected
    assert report["dropped"] == {"no-rule": len(samples) - len(expected)}


def test_a_listing_is_complete_and_a_slow_reader_stalls_nothing(table, config, idle_pe):
    pe = idle_pe(config)
    with socket.socket(socket.AF_UNIX) as unread:
        unread.connect(str(pe.socket))
        unread.sendall(b'{"version": 1, "command": "rules"}\n')
        rows = pe.ctl("show", "rules", "--source", "derived").stdout.splitlines()[1:]
        assert pe.status()["rpki"]["authorisations"] == len(table) + 1
    assert len(rows) == len(table)
    assert dict(row.split()[:2] for row in rows) == {b: mapping_prefix(n) for b, n in table.items()}
