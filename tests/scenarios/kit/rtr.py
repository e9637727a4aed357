"""PDUs for a cache that a scenario plays itself, put together from RFC 8210 and docs/rtr.md."""

import ipaddress
import struct

RESET_QUERY = bytes.fromhex("0102 0000 00000008")
RESET_QUERY_2 = bytes.fromhex("0202 0000 00000008")  # What a PE opens with.
CACHE_RESPONSE = bytes.fromhex("0103 0000 00000008")
END_OF_DATA = 7


def pdu(kind, body=b"", field=0, version=1):
    return struct.pack("!BBHI", version, kind, field, 8 + len(body)) + body


def read(stream):
    """The version, type, 16-bit field and body of the next PDU."""
    version, kind, field, length = struct.unpack("!BBHI", stream.read(8))
    return version, kind, field, stream.read(length - 8)


def rows_of(blocks):
    networks = map(ipaddress.ip_network, blocks)
    return b"".join(struct.pack("!B3xI", each.prefixlen, int(each[0])) for each in networks)


def draft_moa(mapping_prefix, *blocks, announce=True):
    prefix = ipaddress.ip_network(mapping_prefix)
    head = bytes([announce, prefix.prefixlen, len(blocks), 0])
    return pdu(12, head + prefix[0].packed + rows_of(blocks), version=2)


def moa(mapping_prefix, *blocks, announce=True):
    """The blocks must ascend. They last until 2106."""
    prefix = ipaddress.ip_network(mapping_prefix)
    head = struct.pack("!BBHQ", announce, prefix.prefixlen, len(blocks), 2**32 - 1)
    return pdu(240, head + prefix[0].packed + rows_of(blocks))


def roa(ipv6, asn):
    prefix = ipaddress.ip_network(ipv6)
    return pdu(6, bytes([1, prefix.prefixlen, 128, 0]) + prefix[0].packed + asn.to_bytes(4))


def serial_notify(serial, version=1):
    return pdu(0, serial.to_bytes(4), version=version)


def answer(*records, serial=1, version=1):
    end = pdu(END_OF_DATA, struct.pack("!4I", serial, 9, 9, 900), version=version)
    return pdu(3, version=version) + b"".join(records) + end
