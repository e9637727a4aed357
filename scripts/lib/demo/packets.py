"""The demo's own traffic, and the plain pcap files that it exchanges with fourmapd."""

import struct
from ipaddress import IPv4Address
from pathlib import Path

ICMP, TCP, UDP = 1, 6, 17
RAW_IP = 101
ETHERNET_SIZE = 14


def checksum(data: bytes) -> bytes:
    total = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + b"\0" * (len(data) % 2)))
    return struct.pack("!H", 0xFFFF - (total % 0xFFFF or 0xFFFF))


def packet(source: str, destination: str, protocol: int, data: bytes) -> bytes:
    """A TCP segment, UDP datagram or echo request."""
    addresses = IPv4Address(source).packed + IPv4Address(destination).packed
    before, after = {
        TCP: (struct.pack("!HHIIBBH", 49152, 80, 1, 1, 0x50, 0x18, 512), b"\0\0" + data),
        UDP: (struct.pack("!HHH", 49152, 7, 8 + len(data)), data),
        ICMP: (b"\x08\0", b"\0\x01\0\x01" + data),
    }[protocol]
    length = len(before) + 2 + len(after)
    pseudo_header = b"" if protocol == ICMP else addresses + struct.pack("!HH", protocol, length)
    start = struct.pack("!BBHHHBB", 0x45, 0, 20 + length, 1, 0, 64, protocol)
    header = start + checksum(start + addresses) + addresses
    return header + before + checksum(pseudo_header + before + after) + after


def conversations() -> list[bytes]:
    return [
        packet(one, other, protocol, bytes(range(100)) * size)
        for size in range(13)
        for protocol in (TCP, UDP, ICMP)
        for ends in [(f"192.0.2.{10 + size}", f"198.51.100.{20 + protocol}")]
        for one, other in (ends, ends[::-1])
    ]


def write(path: Path, packets: list[bytes]) -> Path:
    with path.open("wb") as file:
        file.write(struct.pack("=IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 262144, RAW_IP))
        for each in packets:
            file.write(struct.pack("=4I", 0, 0, len(each), len(each)) + each)
    return path


def read(path: Path) -> list[bytes]:
    """The IP packets in a file that fourmapd wrote."""
    packets = []
    with path.open("rb") as file:
        file.seek(24)
        while record := file.read(16):
            packets.append(file.read(struct.unpack("=4I", record)[2])[ETHERNET_SIZE:])
    return packets


def ends(ipv4: bytes) -> tuple[IPv4Address, IPv4Address]:
    return IPv4Address(ipv4[12:16]), IPv4Address(ipv4[16:20])


def essence(ipv4: bytes, translated: bool) -> bytes:
    """What must survive the journey: all but the TTL and the header checksum, or after translation
    the TOS, the place in the datagram, the protocol, the addresses and the payload."""
    if not translated:
        return ipv4[:8] + ipv4[9:10] + ipv4[12:]
    payload = ipv4[(ipv4[0] & 15) * 4 :]
    starts = not struct.unpack("!H", ipv4[6:8])[0] & 0x1FFF
    if starts and ipv4[9] == UDP:  # It gains a checksum if it had none.
        payload = payload[:6] + payload[8:]
    elif starts and ipv4[9] == ICMP and payload[:1] not in (b"\0", b"\x08"):
        payload = payload[20:28]  # An error is rewritten, but for the addresses that it quotes.
    return bytes([ipv4[1], ipv4[6] & 0x3F, ipv4[7], ipv4[9]]) + ipv4[12:20] + payload
