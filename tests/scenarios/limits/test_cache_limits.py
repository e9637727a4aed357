"""What an RTR cache sends past a limit is refused, in little memory and time."""

import socket
import struct

import pytest
from control.common import PE1, PE2, A, B, installed
from kit import rtr
from kit.clock import Clock
from kit.links import prompt, send_until_closed
from kit.pe import table


@pytest.fixture
def with_cache(start, stack):
    """A daemon that has had A from a cache, and the cache's end of their connection."""

    def connected(megabytes=64, env=None, **keys):
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        pe = start(table("rpki", caches=[address], **keys), megabytes, env=env)
        link = stack.enter_context(prompt(listener.accept()[0]))
        link.settimeout(60)
        link.recv(100)
        link.sendall(rtr.answer(rtr.moa(PE1, A)) + rtr.serial_notify(2))
        link.recv(100)
        return pe, link

    return connected


def test_an_rtr_update_without_end(with_cache):
    pe, link = with_cache(megabytes=320)
    link.sendall(rtr.CACHE_RESPONSE)
    send_until_closed(link, rtr.moa(PE2, *(f"10.0.{n // 256}.{n % 256}/32" for n in range(4096))))
    pe.daemon.wait_for_log("an update is larger than 268435456 octets")
    assert installed(pe) == {(A, PE1)}


def test_an_rtr_pdu_of_four_gigabytes(with_cache):
    pe, link = with_cache()
    link.sendall(struct.pack("!BBHI", 1, 240, 0, 2**32 - 1))
    pe.daemon.wait_for_log("is down")
    assert "cannot be 4294967295 octets long" in pe.status()["rpki"]["sources"][0]["last_error"]


def test_an_rtr_answer_that_drips(with_cache, tmp_path):
    clock = Clock(tmp_path, monotonic=True)
    pe, link = with_cache(env=clock.env)
    link.sendall(rtr.CACHE_RESPONSE)
    # In steps that are shorter than the longest silence.
    with pytest.raises(ConnectionError):
        for seconds in range(0, 3000, 3):
            clock.set(f"+{seconds}")
            link.sendall(rtr.moa(PE2, B))
            pe.status()
    pe.daemon.wait_for_log("an answer has taken more than 300 s")
    assert installed(pe) == {(A, PE1)}


def test_a_cache_that_never_reads(with_cache):
    pe, link = with_cache()
    no_data = rtr.pdu(10, bytes(8), field=2)
    send_until_closed(link, 1000 * (no_data + rtr.serial_notify(2)))
    pe.daemon.wait_for_log("does not read our queries")


def test_mapping_prefixes_for_one_block_and_roas(with_cache):
    pe, link = with_cache(max_authorisations=1000)
    moas = (rtr.moa(f"3fff:0:{n:x}::/48", B) for n in range(20_000))
    roas = (rtr.roa("2001:db8::/32", asn) for asn in range(1500))
    link.sendall(rtr.answer(*moas, *roas, serial=2))
    pe.daemon.wait_for_log(f"table is full: {20_000 - 256 + 500} records are left out")
    held = pe.status()["rpki"]
    assert (held["authorisations"], held["roas"]) == (1 + 256, 1000)
