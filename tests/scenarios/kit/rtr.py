"""PDUs for a cache that a scenario plays itself, put together from RFC 8210 and docs/rtr.md."""

import ipaddress
import struct

RESET_QUERY = bytes.fromhex("0102 0000 00000008")
CACHE_RESPONSE = bytes.fromhex("0103 0000 00000008")
END_OF_DATA = 7


def pdu(kind, body=b"", field=0):
    return struct.pack("!BBHI", 1, kind, field, 8 + len(body)) + body


def moa(mapping_prefix, *blocks, announce=True):
    """The blocks must ascend. They last until 2106."""
    prefix = ipaddress.ip_network(mapping_prefix)
    head = struct.pack("!BBHQ", announce, prefix.prefixlen, len(blocks), 2**32 - 1)
    rows = (struct.pack("!B3xI", b.prefixlen, int(b[0])) for b in map(ipaddress.ip_network, blocks))
    return pdu(240, head + prefix[0].packed + b"".join(rows))


def roa(ipv6, asn):
    prefix = ipaddress.ip_network(ipv6)
    return pdu(6, bytes([1, prefix.prefixlen, 128, 0]) + prefix[0].packed + asn.to_bytes(4))


def serial_notify(serial):
    return pdu(0, serial.to_bytes(4))


def answer(*records, serial=1):
    end = pdu(END_OF_DATA, struct.pack("!4I", serial, 9, 9, 900))
    return CACHE_RESPONSE + b"".join(records) + end
