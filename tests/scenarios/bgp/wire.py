"""A BGP peer that shares no code with fourmapd. Its messages are put together from the figures."""

import ipaddress
import socket
import struct

from kit.traffic import TIMEOUT, family_of, open_socket

OPEN, UPDATE, NOTIFICATION, KEEPALIVE, ROUTE_REFRESH = 1, 2, 3, 4, 5
MAPPING = bytes.fromhex("0002 f1")


def message(kind, body=b""):
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def attribute(flags, code, value):
    if len(value) > 255:
        return struct.pack("!BBH", flags | 0x10, code, len(value)) + value
    return bytes([flags, code, len(value)]) + value


def update(attributes=b"", nlri=b"", withdrawn=b""):
    fields = (struct.pack("!H", len(field)) + field for field in (withdrawn, attributes))
    return message(UPDATE, b"".join(fields) + nlri)


def prefix(text):
    network = ipaddress.ip_network(text)
    return (
        bytes([network.prefixlen]) + network.network_address.packed[: (network.prefixlen + 7) // 8]
    )


def rule(block, mapping_prefix):
    """Figure 3."""
    inner = prefix(mapping_prefix) + prefix(block)
    return bytes([8 * len(inner)]) + inner


def path(*numbers):
    """ORIGIN and AS_PATH."""
    segment = struct.pack(f"!BB{len(numbers)}I", 2, len(numbers), *numbers) if numbers else b""
    return attribute(0x40, 1, b"\0") + attribute(0x40, 2, segment)


def tunnel(origin=0, forwarding=0):
    """Figure 4."""
    return attribute(0xC0, 23, struct.pack("!HHBB", 65000, 2, origin, forwarding))


def announce(rules, attributes):
    next_hop = ipaddress.ip_address("2001:db8:1::2").packed
    return update(attribute(0x80, 14, MAPPING + b"\x10" + next_hop + b"\0" + rules) + attributes)


def withdraw(rules):
    return update(attribute(0x80, 15, MAPPING + rules))


END_OF_RULES = withdraw(b"")


def open_message(asn, identifier="10.0.0.9", hold_time=0, more=b""):
    """Offers IPv4, 4map6 and four-octet AS numbers, and the capabilities in `more`."""
    capabilities = bytes.fromhex("0104 00010001 0104 000200f1 4104") + struct.pack("!I", asn) + more
    fixed = struct.pack("!BHH4s", 4, asn, hold_time, socket.inet_aton(identifier))
    size = len(capabilities)
    return message(OPEN, fixed + bytes([size + 2, 2, size]) + capabilities)


class Speaker:
    def __init__(self, connection):
        self.socket = connection
        self.send = connection.sendall

    @classmethod
    def connect(cls, node, address, source=None, options=(), patience=TIMEOUT):
        connection = open_socket(node, family_of(address))
        node.network.enter_context(connection)
        for option in options:
            connection.setsockopt(*option)
        if source:
            connection.bind((source, 0))
        connection.settimeout(patience)
        try:
            connection.connect((address, 179))
        except OSError:
            connection.close()  # Or it would go on trying.
            raise
        return cls(connection)

    def exactly(self, size):
        data = b""
        while len(data) < size and (more := self.socket.recv(size - len(data))):
            data += more
        return data

    def read(self):
        """The next message, whole. Empty at the end of the connection."""
        header = self.exactly(19)
        return header and header + self.exactly(int.from_bytes(header[16:18]) - 19)

    def expect(self, kind):
        """The next message but for KEEPALIVEs, which must be of this kind."""
        while (received := self.read())[18:19] == bytes([KEEPALIVE]) and kind != KEEPALIVE:
            pass
        assert received[18:19] == bytes([kind]), received.hex()
        return received

    def notification(self):
        """The code, subcode and data of the NOTIFICATION that ends the session, in hex."""
        while (received := self.read())[18] != NOTIFICATION:
            pass
        return received[19:].hex()

    def establish(self, asn, **options):
        self.send(open_message(asn, **options) + message(KEEPALIVE))
        self.expect(OPEN)
        self.expect(KEEPALIVE)
        return self
