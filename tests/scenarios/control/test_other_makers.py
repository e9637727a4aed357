"""RTR with caches and routers of other makers and releases: versions, and the draft's MOA PDU."""

import json
import socket
import time

import pytest
from common import PE1, PE2, A, B, C, caches, installed, sources, stayrtr_versions, wait_for_rules
from kit import rtr
from kit.clock import Clock
from kit.pe import ADDRESSES, IDLE_PORT
from kit.process import run, wait_for


@pytest.fixture
def listener(stack):
    made = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    made.settimeout(60)
    return made


def address_of(listener):
    return f"127.0.0.1:{listener.getsockname()[1]}"


def connect(stack, address):
    host, port = address.split(":")
    link = stack.enter_context(socket.create_connection((host, port), 60))
    return link, stack.enter_context(link.makefile("rb"))


def answer_to(query, link, stream):
    link.sendall(query)
    pdus = [rtr.read(stream)]
    while pdus[-1][1] not in (7, 8, 10):
        pdus.append(rtr.read(stream))
    return pdus


@pytest.mark.parametrize("refusal", [rtr.pdu(10, bytes(8), field=4), b""], ids=["0.1.0", "mute"])
def test_a_cache_of_version_1_is_used_without_a_failure(listener, idle_pe, refusal):
    pe = idle_pe(caches(address_of(listener), address_of(listener)), wait=False)
    with listener.accept()[0] as link:
        assert link.recv(100) == rtr.RESET_QUERY_2
        link.sendall(refusal)
    with listener.accept()[0] as link:
        assert link.recv(100) == rtr.RESET_QUERY
        link.sendall(rtr.answer(rtr.moa(PE1, A)))
        pe.daemon.wait_for_log("fourmapd is ready")
        first, second = pe.status()["rpki"]["sources"]
    assert (first["version"], first["failures"], second["failures"]) == (1, 0, 0)
    assert installed(pe) == {(A, PE1)}


def test_each_version_has_its_own_session_and_version_2_hears_of_a_restart(ca, serve, stack):
    cache = serve(ca, listen_roas=0)
    routers = [connect(stack, cache.address("ROAs")) for _ in range(3)]
    ends = [answer_to(rtr.pdu(2, version=v), *routers[v])[-1] for v in range(3)]
    assert len({session for _, _, session, _ in ends}) == 3
    _, _, session, body = ends[1]
    for version, kinds in (1, [3, 7]), (2, [8]):
        query = rtr.pdu(1, body[:4], session, version)
        assert [pdu[1] for pdu in answer_to(query, *connect(stack, cache.address("ROAs")))] == kinds
    assert cache.stop() == 0
    restart = rtr.pdu(10, bytes(8), field=12, version=2)
    assert [stream.read() for _, stream in routers] == [b"", b"", restart]


def test_rtrdump_reads_each_version(ca, tmp_path, serve):
    ca.roa(65001, A, PE1)
    address = serve(ca, listen_roas=0).address("ROAs")
    for version in stayrtr_versions():
        dump = tmp_path / f"{version}.json"
        run("rtrdump", f"-connect={address}", f"-rtr.version={version}", f"-file={dump}")
        roas = json.loads(dump.read_text())["roas"]
        assert [(roa["prefix"], roa["asn"]) for roa in roas] == [(A, 65001), (PE1, 65001)]


def test_our_two_ends_in_the_drafts_layout(ca, tmp_path, serve, idle_pe, stack):
    clock = Clock(tmp_path)
    cache = serve(ca, moa_pdu_layout="draft", env=clock.env)
    _, moa, _ = answer_to(rtr.RESET_QUERY_2, *connect(stack, cache.address()))
    assert rtr.pdu(moa[1], moa[3], moa[2], moa[0]) == rtr.draft_moa(PE1, A)
    assert answer_to(rtr.RESET_QUERY, *connect(stack, cache.address()))[0][:3] == (2, 10, 4)

    pe = idle_pe(caches(cache.address()), wait=False)
    pe.daemon.wait_for_log('it is that of MOAs in the layout "draft"')
    pe.reload(ADDRESSES + caches(cache.address(), moa_pdu_layout="draft") + IDLE_PORT)
    ca.sign(PE2, B, valid_for="30m")
    wait_for_rules(pe, (A, PE1), (B, PE2))
    assert all(
        time.time() + 7000 < each["expires"] <= time.time() + 7200 for each in pe.show("moas")
    )
    # The PE knows no expiry, so the cache must act on it between two validations.
    clock.set("+31m")
    wait_for_rules(pe, (A, PE1))
    ca.revoke(PE1)
    wait_for_rules(pe)


def test_whole_moas_as_rpstir2_sends_them(listener, idle_pe):
    def send(*records, serial):
        link.sendall(rtr.serial_notify(serial, version=2))
        link.recv(100)
        link.sendall(rtr.answer(*records, serial=serial, version=2))

    pe = idle_pe(caches(address_of(listener), moa_pdu_layout="draft"), wait=False)
    with listener.accept()[0] as link:
        link.recv(100)
        odd = rtr.draft_moa("2001:db8:110::/44", C)
        link.sendall(rtr.answer(rtr.draft_moa(PE1, B, A), odd, version=2))
        pe.daemon.wait_for_log("fourmapd is ready")
        send(rtr.draft_moa(PE1, C, A), rtr.draft_moa(PE1, B, A, announce=False), serial=2)
        wait_for_rules(pe, (A, PE1), (C, PE1))
        assert link.recv(100) == rtr.RESET_QUERY_2, "only a whole set can confirm that A stays"
        link.sendall(rtr.pdu(10, bytes(8), field=13, version=2))
        wait_for_rules(pe)
    assert sources(pe) != ["in-use"]


def test_the_expire_interval_bounds_the_drafts_moas(tmp_path, listener, idle_pe):
    def expiry():
        return [moa["expires"] for moa in pe.show("moas")]

    clock = Clock(tmp_path, monotonic=True)
    config = caches(address_of(listener), moa_pdu_layout="draft", state_file="state")
    pe = idle_pe(config, wait=False, env=clock.env)
    whole = rtr.answer(rtr.draft_moa(PE1, A), version=2)
    with listener.accept()[0] as link:
        link.recv(100)
        link.sendall(whole)
        pe.daemon.wait_for_log("fourmapd is ready")
        (first,) = expiry()
        clock.set("+120")
        while link.recv(12) != rtr.RESET_QUERY_2:
            link.sendall(rtr.answer(version=2))
        link.sendall(whole)
        wait_for(lambda: expiry()[0] >= first + 120, "a renewal")
    listener.close()
    pe.daemon.stop()

    pe = idle_pe(config, "again", env=clock.env)
    assert installed(pe) == {(A, PE1)}
    clock.set(f"+{120 + 900}")
    wait_for_rules(pe)
