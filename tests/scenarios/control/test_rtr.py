"""RTR between our two ends, and between each of them and other people's programs."""

import json
import os
import re
import socket
import time

import pytest
from common import (
    PE1,
    PE2,
    A,
    B,
    caches,
    free_port,
    installed,
    sources,
    stayrtr_versions,
    wait_for_rules,
)
from kit import rtr
from kit.pe import table
from kit.process import BIRD, BIRDC, Process, run, wait_for
from kit.rpki import Ca


def make_certificate(directory, name, names="IP:127.0.0.1"):
    """A self-signed one, and its key."""
    certificate, key = directory / f"{name}.pem", directory / f"{name}.key"
    kind = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    subject = ["-subj", f"/CN={name}", "-addext", f"subjectAltName={names}"]
    run("openssl", "req", "-x509", *kind, *subject, "-keyout", key, "-out", certificate)
    return certificate, key


def test_fails_over_and_back(ca, tmp_path, serve, idle_pe):
    other = Ca(tmp_path / "other")
    other.sign(PE2, B)
    first, second = serve(ca, "first"), serve(other, "second")
    by_name = second.address().replace("127.0.0.1", "localhost")
    pe = idle_pe(caches(first.address(), by_name))
    assert (installed(pe), sources(pe)) == ({(A, PE1)}, ["in-use", "standby"])
    first.kill()
    wait_for_rules(pe, (B, PE2))
    assert sources(pe) == ["down", "in-use"]
    serve(ca, "again", listen=first.address())
    wait_for_rules(pe, (A, PE1))
    assert sources(pe) == ["in-use", "standby"]


def test_learns_what_changed_while_the_cache_was_down(ca, serve, idle_pe):
    cache = serve(ca, moa_pdu_type=200)
    pe = idle_pe(caches(cache.address(), moa_pdu_type=200))
    cache.kill()
    ca.revoke(PE1)
    ca.sign(PE2, B)
    assert installed(pe) == {(A, PE1)}
    serve(ca, "again", listen=cache.address(), moa_pdu_type=200)
    wait_for_rules(pe, (B, PE2))


def test_saved_authorisations_outlive_a_restart_but_not_their_expiry(ca, tmp_path, serve, idle_pe):
    cache = serve(ca)
    config = caches(cache.address(), state_file="state")
    pe = idle_pe(config)
    ca.sign(PE2, B, valid_for=8)
    wait_for_rules(pe, (A, PE1), (B, PE2))
    moas = pe.show("moas")
    cache.kill()
    pe.daemon.stop()
    pe = idle_pe(config, "again")
    assert pe.show("moas") in (moas, moas[:1]), "B may have expired by now"
    wait_for_rules(pe, (A, PE1))

    pe.daemon.stop()
    state = tmp_path / "state"
    state.write_bytes(state.read_bytes()[:-1])
    pe = idle_pe(config, "damaged", wait=False)
    pe.daemon.wait_for_log("is not used: it is cut short")
    assert pe.ctl("status", check=False).returncode == 4
    assert installed(pe) == set()


def test_roas_end_with_the_expire_interval_and_moas_do_not(ca, tmp_path, serve, idle_pe):
    def held(name):
        rpki = idle_pe(config, name).status()["rpki"]
        return rpki["roas"], rpki["authorisations"]

    ca.roa(65001, PE1)
    cache = serve(ca)
    config = caches(cache.address(), state_file="state")
    idle_pe(config).daemon.stop()
    cache.kill()
    assert held("fresh") == (1, 1)
    os.utime(tmp_path / "state", (0, time.time() - 3 * 86400))
    assert held("stale") == (0, 1)


@pytest.mark.parametrize(
    ("fault", "logged"),
    [
        (None, "fourmapd is ready"),
        ("unknown client", "alert unknown ca"),
        ("unknown server", "the certificate is refused: self-signed"),
        ("other address", "the certificate is refused: IP address mismatch"),
    ],
)
def test_tls_checks_both_ends(ca, tmp_path, serve, idle_pe, fault, logged):
    address = "IP:127.0.0.2" if fault == "other address" else "IP:127.0.0.1"
    server, client = make_certificate(tmp_path, "cache", address), make_certificate(tmp_path, "pe")
    stranger = make_certificate(tmp_path, "stranger")[0]
    clients = stranger if fault == "unknown client" else client[0]
    cache = serve(ca, tls_certificate=server[0], tls_key=server[1], tls_ca=clients)
    servers = stranger if fault == "unknown server" else server[0]
    tls = table("rpki.tls", ca=servers, certificate=client[0], key=client[1])
    pe = idle_pe(caches(cache.address()) + tls, wait=False)
    pe.daemon.wait_for_log(logged)
    assert installed(pe) == (set() if fault else {(A, PE1)})


@pytest.mark.parametrize(
    ("version", "tls"), [*((each, False) for each in stayrtr_versions()), (1, True)]
)
def test_our_client_syncs_from_stayrtr(tmp_path, stack, idle_pe, version, tls):
    def publish(count):
        roas = [{"prefix": f"2001:db8:{n}::/48", "maxLength": 48, "asn": n} for n in range(count)]
        roas.append({"prefix": A, "maxLength": 24, "asn": 1})
        staged = tmp_path / "staged.json"
        aspa = [{"customer_asid": count, "providers": [1, 2]}]
        unused = {
            "provider_authorizations": {"ipv4": aspa, "ipv6": aspa},
            "bgpsec_keys": [{"asn": count, "ski": 20 * "ab", "pubkey": "MAA="}],
        }
        metadata = {"buildtime": "2000-01-01T00:00:00Z"}
        staged.write_text(json.dumps({"metadata": metadata, "roas": roas, **unused}))
        staged.replace(tmp_path / "roas.json")

    publish(300)
    address = f"127.0.0.1:{free_port()}"
    listen, config = [f"-bind={address}"], caches(address)
    if tls:
        certificate, key = make_certificate(tmp_path, "both")
        listen = ["-bind=", f"-tls.bind={address}", f"-tls.cert={certificate}", f"-tls.key={key}"]
        config += table("rpki.tls", ca=certificate, certificate=certificate, key=key)
    options = ["-checktime=false", "-refresh=1", "-metrics.addr=", f"-protocol={version}"]
    cache = f"-cache={tmp_path / 'roas.json'}"
    stack.enter_context(Process("stayrtr", *listen, *options, cache, log=tmp_path / "s.log"))
    pe = idle_pe(config)
    wait_for(lambda: pe.status()["rpki"]["roas"] == 300, "all the IPv6 ROAs")
    before = pe.status()["rpki"]["sources"][0]
    publish(100)
    wait_for(lambda: pe.status()["rpki"]["roas"] == 100, "the withdrawals")
    after = pe.status()["rpki"]["sources"][0]
    assert (after["version"], after["failures"]) == (version, before["failures"])


def test_rtrclient_syncs_from_the_plain_listener(ca, tmp_path, serve):
    ca.roa(65001, A, max_length=25)
    ca.roa(4200000000, "2001:db8::/32", max_length=40)
    host, port = serve(ca, listen_roas=0).address("ROAs").split(":")
    run("rtrclient", "-e", "-t", "csv", "-o", tmp_path / "out.csv", "tcp", host, port)
    rows = re.findall(r"(\S+), (\d+), (\d+), (-?\d+)", (tmp_path / "out.csv").read_text())
    # rtrclient prints AS numbers as signed.
    found = {(f"{row[0]}/{row[1]}", int(row[2]), int(row[3]) % 2**32) for row in rows}
    assert found == {(A, 25, 65001), ("2001:db8::/32", 40, 4200000000)}


def test_bird_follows_the_plain_listener(ca, tmp_path, serve, stack):
    ca.roa(65001, "2001:db8:100::/40")
    port = serve(ca, listen_roas=0).address("ROAs").split(":")[1]
    config, control = tmp_path / "bird.conf", tmp_path / "bird.ctl"
    config.write_text(
        "router id 192.0.2.1; roa6 table roas; protocol rpki {"
        f"roa6 {{ table roas; }}; remote 127.0.0.1 port {port}; retry keep 1; }}"
    )
    stack.enter_context(Process(BIRD, "-f", "-c", config, "-s", control, log=tmp_path / "b.log"))

    def origins():
        shown = run(BIRDC, "-s", control, "show route table roas", check=False).stdout
        return set(re.findall(r"AS(\d+)", shown))

    wait_for(lambda: origins() == {"65001"}, "the first ROA")
    ca.roa(65002, "2001:db8:200::/40")
    wait_for(lambda: origins() == {"65001", "65002"}, "a delta, after a Serial Notify")


@pytest.mark.parametrize(
    ("listener", "query", "types", "code"),
    [
        ("MOAs", "0102 0000 00000008", [3, 240, 7], None),
        ("ROAs", "0102 0000 00000008", [3, 7], None),
        ("ROAs", "0002 0000 00000008", [3, 7], None),
        ("MOAs", "0101 0000 0000000c ffffffff", [8], None),
        ("MOAs", "0002 0000 00000008", [10], 4),
        ("MOAs", "0202 0000 00000008", [3, 240, 7], None),
        ("ROAs", "0202 0000 00000008", [3, 7], None),
        ("ROAs", "0302 0000 00000008", [10], 4),
        ("ROAs", "0202 0000 00000008 0102 0000 00000008", [3, 7, 10], 8),
        ("MOAs", "0102 0000 ffffffff", [10], 0),
        ("MOAs", "0163 0000 00000008", [10], 5),
        ("MOAs", "0108 0000 00000008", [10], 3),
    ],
)
def test_the_cache_answers_as_rfc_8210_says(ca, serve, listener, query, types, code):
    host, port = serve(ca, listen_roas=0).address(listener).split(":")
    with socket.create_connection((host, port), 30) as link, link.makefile("rb") as stream:
        link.sendall(bytes.fromhex(query))
        for expected in types:
            version, kind, field, _ = rtr.read(stream)
            assert (version, kind) == (2 if code == 4 else int(query[:2]), expected)
        if code is not None:
            assert (field, stream.read()) == (code, b"")


def test_a_revocation_that_went_ahead_of_its_update_is_saved_at_a_stop(tmp_path, idle_pe):
    many = [
        rtr.moa(PE2, *(f"{11 + high // 256}.{high % 256}.{low}.0/24" for low in range(256)))
        for high in range(1000)
    ]
    with socket.create_server(("127.0.0.1", 0)) as listener:
        config = caches(f"127.0.0.1:{listener.getsockname()[1]}", state_file=tmp_path / "state")
        pe = idle_pe(config, wait=False)
        with listener.accept()[0] as cache:
            cache.recv(100)
            cache.sendall(rtr.answer(rtr.moa(PE1, A)))
            wait_for((tmp_path / "state").exists, "the state file")
            cache.sendall(rtr.serial_notify(2))
            cache.recv(100)
            cache.sendall(rtr.answer(rtr.moa(PE1, A, announce=False), *many, serial=2))
            deadline = time.monotonic() + 60
            while pe.show("moas", A):  # With no pause, so that the stop comes within the update.
                assert time.monotonic() < deadline
            assert pe.daemon.stop() == 0
    assert pe.start().show("moas", A) == []
