"""A delegated CA beside servers that fail, under a parent of several classes, in rollovers that
a validator watches, with its keys in a token, and killed at each of its steps."""

import base64
import contextlib
import http.server
import itertools
import json
import os
import re
import shutil
import socket
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest
from kit.clock import Clock
from kit.hierarchy import DelegatedCa, Parent, status
from kit.process import FOURMAP_RPKI, ROOT, Process, run, wait_for
from kit.rpki import Ca, bindings, rpki
from other_party import Link, Party, b64, certificate_request, message, new_key
from validators import fort, origins, rpki_client

PE = "2001:db8:100::/40"
A, B, C = "192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24"
SOFTHSM = "/usr/lib/softhsm/libsofthsm2.so"


def blocks(hierarchy):
    return {block for block, _ in bindings(hierarchy.validate())}


@contextlib.contextmanager
def polled(hierarchy, expected):
    """A validator with no memory of earlier runs must find `expected` each time."""
    done = threading.Event()

    def poll():
        for runs in itertools.count(1):
            shutil.rmtree(hierarchy.directory / "cache", ignore_errors=True)
            assert blocks(hierarchy) == expected
            if done.is_set():
                return runs

    with ThreadPoolExecutor(1) as thread:
        runs = thread.submit(poll)
        try:
            yield
        finally:
            done.set()
        assert runs.result() > 2


def test_no_binding_is_missing_while_a_parent_and_its_child_roll(hierarchy):
    middle = hierarchy.child("middle", f"{A},{B}")
    middle.sign(PE, A)
    parent = Parent(hierarchy, middle, "--interval", "1s")
    leaf = hierarchy.child("leaf", B, parent=parent)
    leaf.sign(PE, B)
    leaf.start()
    wait_for(lambda: blocks(hierarchy) == {A, B}, "the leaf's certificate")
    before = middle.roles(), leaf.roles()
    with polled(hierarchy, {A, B}):
        for ca in (middle, leaf):
            ca.do("ca", "roll-key", "--staging", "3s")
        for daemon in (parent.daemon, leaf.daemon):
            daemon.wait_for_log("the rollover is complete", timeout=120)
    assert middle.roles() != before[0] and leaf.roles() != before[1]

    # What the middle CA loses, its child loses too.
    hierarchy.parent.grant("middle", A)
    leaf.daemon.wait_for_log(f"withdrew MOA {B}")
    wait_for(lambda: leaf.daemon.metrics()["fourmap_ca_withdrawn"] == 1, "the metric")
    hierarchy.parent.grant("middle", f"{A},{B}")
    wait_for(lambda: blocks(hierarchy) == {A, B}, "the block to come back", 120)


def test_other_validators_accept_each_stage_of_a_rollover(hierarchy, home, tmp_path):
    """The ROA lies beside a MOA, which neither of them knows."""
    ca, anchor = hierarchy.child("holder", f"{A},{B}"), hierarchy.anchor
    ca.sign(PE, B)
    ca.roa(64496, A)
    trusted = tmp_path / "trusted"
    trusted.mkdir()
    shutil.copy(anchor.tls_certificate, trusted)
    run("openssl", "rehash", trusted)
    caches = (tmp_path / f"fort-{number}" for number in itertools.count())

    def check():
        report, log = rpki_client(anchor, home, "-R")
        assert origins(report) == {(64496, A, 24)}, log
        faults = "invalidcertificates", "failedmanifests", "invalidroas"
        assert [report["metadata"][name] for name in faults] == [0, 0, 0], log
        assert report["metadata"]["manifests"] == 1 + len(ca.roles())
        for options in [
            ("--rsync.enabled=false", f"--http.ca-path={trusted}"),
            ("--http.enabled=false",),
        ]:
            found, log = fort(anchor, next(caches), *options)
            assert (found, "ERR" in log) == ({(64496, A, 24)}, False), log

    check()
    ca.do("ca", "roll-key", "--staging", "100s")
    ca.once()
    check()
    ca.run_ahead(100)
    assert set(ca.roles()) == {"current", "old"}
    check()
    ca.run_ahead(200)
    assert set(ca.roles()) == {"current"}
    check()


def test_a_revocation_takes_the_old_key_s_copy_too(hierarchy):
    ca = hierarchy.child("holder", f"{A},{B}")
    ca.sign(PE, A, B)
    ca.do("ca", "roll-key", "--staging", "100s")
    ca.once()
    assert "under way" in ca.do("ca", "roll-key", check=False).stderr
    ca.run_ahead(100)
    assert set(ca.roles()) == {"current", "old"}
    assert len(list(hierarchy.server.tree.rglob("*.moa"))) == 2
    ca.revoke(PE, B)
    assert hierarchy.valid() == {A}


def test_what_is_revoked_while_it_is_withdrawn_does_not_come_back(hierarchy):
    ca = hierarchy.child("holder", f"{A},{B},{C}")
    ca.sign(PE, A, B)
    ca.sign(PE, C, valid_for="90d")
    hierarchy.parent.grant("holder", "none")
    ca.once()
    assert (len(status(ca)["withdrawn"]), ca.roles(), hierarchy.valid()) == (3, {}, set())
    assert "others are withdrawn" in ca.do("moa", "list").stderr
    ca.revoke(PE, B)
    hierarchy.parent.grant("holder", f"{A},{B},{C}")
    ca.once()
    assert hierarchy.valid() == {A, C}
    listed = json.loads(ca.do("moa", "list", "--json").stdout)["moas"]
    assert {moa["ipv4"]: moa["renewed"] for moa in listed} == {A: True, C: False}


def test_the_daemon_outlasts_its_servers(hierarchy):
    ca = hierarchy.child("holder", f"{A},{B}", "--manifest-lifetime", "20s")
    ca.sign(PE, A, B)
    hierarchy.server.daemon.kill()
    hierarchy.parent.daemon.kill()
    revoke = "moa", "revoke", "--ipv4", B
    for _ in range(2):
        assert "stored, but not published" in ca.do(*revoke, check=False).stderr
    ca.start()
    failures = 'fourmap_ca_failures_total{{task="{}"}}'.format
    for task in ("parent", "publication"):
        wait_for(lambda task=task: ca.daemon.metrics()[failures(task)] > 1, "retries")
    assert ca.daemon.metrics()["fourmap_ca_published"] == 0

    # The parent now accepts and says nothing, which must hold up neither signing nor publishing.
    host, port = hierarchy.parent.address.split(":")
    with socket.create_server((host, int(port))) as silent, silent.accept()[0]:
        shutil.rmtree(hierarchy.server.directory / "repository")
        hierarchy.server.start()
        wait_for(lambda: blocks(hierarchy) == {A}, "the revocation")
        ca.sign(PE, B)
        assert blocks(hierarchy) == {A, B}
        first = status(ca)["next_update"]
        wait_for(lambda: status(ca)["next_update"] > first, "a fresh manifest")
    hierarchy.parent.start()
    ca.daemon.wait_for_log("parent: it works again")

    request = ca.do("ca", "publisher-request").stdout
    hierarchy.server.do("remove-publisher", "holder")
    hierarchy.server.add(request)
    wait_for(lambda: list(hierarchy.server.tree.rglob("*.moa")), "the lost objects")
    assert ca.daemon.stop() == 0


def test_a_year_passes(hierarchy, tmp_path):
    ca = hierarchy.child("holder", A)
    ca.sign(PE, A)
    first = status(ca)["keys"][0]["expires"]
    clock = Clock(tmp_path)
    for service in (hierarchy.parent, hierarchy.server):
        service.daemon.stop()
        service.start(env=clock.env)
    clock.set("+300d")
    ca.once(env=clock.env)
    assert status(ca)["keys"][0]["expires"] >= first + 300 * 86400
    assert json.loads(ca.do("moa", "list", "--json").stdout)["moas"][0]["expires"] > first + 86400
    assert "its certificate is valid from" in ca.once(check=False).stderr


class TwoClasses(http.server.BaseHTTPRequestHandler):
    """A parent that is a child of two of ours, and offers what each grants as a class."""

    def do_POST(self):
        links, child = self.server.links, self.server.child
        request = child.verify(self.rfile.read(int(self.headers["Content-Length"])))
        kind, body = request.get("type"), ""
        for name in links if kind == "list" else [request[0].get("class_name")]:
            for element in request:
                element.set("class_name", "default")
            passed = "".join(ElementTree.tostring(each, "unicode") for each in request)
            for element in links[name].provision(kind, passed):
                element.set("class_name", name)
                body += ElementTree.tostring(element, "unicode")
        reply = self.server.replay or child.party.sign(
            message("broker", self.server.recipient, f"{kind}_response", body)
        )
        self.server.replies.append(reply)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(reply)


def test_each_resource_class_has_a_key_and_objects_of_its_own(hierarchy, tmp_path):
    second = Parent(
        hierarchy, Ca(tmp_path / "second", parent=hierarchy.anchor, resources=f"{B},{C}")
    )
    ca = DelegatedCa(hierarchy, tmp_path / "holder", hierarchy.server)
    party = Party(tmp_path, "broker")
    broker = hierarchy.enter_context(http.server.HTTPServer(("127.0.0.1", 0), TwoClasses))
    broker.child, broker.recipient = Link(party, ca.request), "holder"
    broker.replay, broker.replies = None, []
    broker.links = {
        name: Link(party, parent.add(party.request("child"), resources).stdout)
        for name, parent, resources in [("x <1>", hierarchy.parent, A), ("y", second, f"{B},{C}")]
    }
    threading.Thread(target=broker.serve_forever, args=[0.02], daemon=True).start()
    hierarchy.callback(broker.shutdown)
    names = {"parent_handle": "broker", "child_handle": "holder"}
    uri = f"http://127.0.0.1:{broker.server_port}/"
    ca.do(
        "ca",
        "add-parent",
        "-",
        input=party.setup_file("parent_response", "parent", service_uri=uri, **names),
    )
    ca.once()
    assert [key["class"] for key in status(ca)["keys"]] == ["x <1>", "y"]
    assert len(str(ca.sign(PE, A, B, C)).split()) == len(str(ca.roa(64496, A, B)).split()) == 2
    assert hierarchy.valid() == {A, B, C}

    # A block moves from one class to the other.
    second.grant("broker", C)
    hierarchy.parent.grant("broker", f"{A},{B}")
    ca.once()
    ca.do("ca", "roll-key", "--staging", "1s")
    ca.finish_rollover()
    assert (hierarchy.valid(), len(hierarchy.validate()["roas"])) == ({A, B, C}, 2)

    broker.recipient = "sibling"
    assert "to 'sibling'" in ca.once(check=False).stderr
    broker.replay = broker.replies[0]
    assert "it is a replay" in ca.once(check=False).stderr


def test_a_ca_of_the_first_release_becomes_a_parent(hierarchy, tmp_path):
    with tarfile.open(ROOT / "tests/scenarios/formats/release-0.1.tar.gz") as archive:
        archive.extractall(tmp_path / "release")
    old = Ca.__new__(Ca)
    old.directory = next((tmp_path / "release").rglob("ta.tal")).parent
    settings = (old.directory / "ca.json").read_bytes()
    held = next(each for each in status(old)["keys"][0]["resources"] if "." in each)
    child = hierarchy.child("holder", held, parent=Parent(hierarchy, old))
    assert status(child)["keys"][0]["resources"] == [held]
    assert (old.directory / "ca.json").read_bytes() == settings


@pytest.fixture
def token(tmp_path, monkeypatch):
    """The options that name a new SoftHSM token."""
    (tmp_path / "tokens").mkdir()
    (tmp_path / "softhsm.conf").write_text(f"directories.tokendir = {tmp_path}/tokens\n")
    (tmp_path / "pin").write_text("sesame\r\n")
    monkeypatch.setenv("SOFTHSM2_CONF", str(tmp_path / "softhsm.conf"))
    pins = "--pin", "sesame", "--so-pin", "officer"
    run("softhsm2-util", "--init-token", "--free", "--label", "rpki", *pins)
    return (
        "--pkcs11-module",
        SOFTHSM,
        "--pkcs11-token",
        "rpki",
        "--pkcs11-pin-file",
        tmp_path / "pin",
    )


def test_keys_in_a_token(token, hierarchy, tmp_path):
    def pairs():
        return (len(list(tmp_path.glob("tokens/*/*.object"))) - 1) / 2

    registry = Ca.__new__(Ca)
    registry.directory = tmp_path / "registry"
    rpki(
        "ca",
        "init",
        registry.directory,
        "--parent",
        hierarchy.anchor.directory,
        "--resources",
        f"{A},{B}",
        *token,
    )
    ca = hierarchy.child("holder", f"{A},{B}", *token, parent=Parent(hierarchy, registry))
    (tmp_path / "blocks").write_text(f"{A} {PE}\n{B} 2001:db8:200::/40\n")
    ca.sign_list(tmp_path / "blocks")
    assert (hierarchy.valid(), pairs()) == ({A, B}, 4)
    ca.start()
    ca.do("ca", "roll-key", "--staging", "1s")
    ca.daemon.wait_for_log("the rollover is complete", timeout=120)
    wait_for(lambda: status(ca)["published"], "the old key's files to go")
    assert (hierarchy.valid(), pairs()) == ({A, B}, 4)
    files = [*ca.directory.rglob("*.key"), *registry.directory.glob("*.key")]
    assert [json.loads(file.read_text())["token"] for file in files] == ["rpki"] * 4

    (tmp_path / "pin").write_text("wrong")
    assert "cannot log in to the token 'rpki'" in ca.do("moa", "list", check=False).stderr
    ca.daemon.wait_for_log("has refused this PIN before", count=3)
    assert ca.daemon.log().count("cannot log in") <= 1
    (tmp_path / "pin").write_text("sesame")
    ca.daemon.wait_for_log("parent: it works again")


def killing(call, number):
    return (
        "strace",
        "-f",
        "-o",
        "/dev/null",
        "-e",
        f"trace={call}",
        "-e",
        f"inject={call}:signal=KILL:when={number}",
    )


def test_a_rollover_is_killed_before_each_of_its_steps(hierarchy, tmp_path):
    """Each step ends with a rename. Each try gets one further, until the CA's state has changed."""
    ca = hierarchy.child("holder", f"{A},{B}")
    ca.sign(PE, A)
    ca.roa(64496, B)
    kills = 0
    old = ca.roles()["current"]
    ca.do("ca", "roll-key", "--staging", "1s")
    number = 0
    while old in ca.roles().values() or not status(ca)["published"]:
        number += 1
        command = *killing("rename", number), FOURMAP_RPKI, "ca", "run", "--once"
        before = (ca.directory / "issued.bundle").read_bytes()
        done = run(*command, "--ca", ca.directory, check=False)
        assert done.returncode in (0, -9), done.stderr
        kills += done.returncode != 0
        if done.returncode == 0 or (ca.directory / "issued.bundle").read_bytes() != before:
            number = 0
        report = hierarchy.validate()
        assert (bindings(report), len(report["roas"]) > 0) == ({(A, PE)}, True)
    ca.once()
    assert kills >= 10
    assert hierarchy.valid() == {A, B}
    assert (len(list(ca.directory.glob("keys/*"))), list(ca.directory.rglob("*.new"))) == (1, [])


def test_a_parent_finishes_taking_a_block_back_after_a_kill(hierarchy):
    hierarchy.child("holder", f"{A},{B}").sign(PE, B)
    words = "ca", "set-child", "holder", "--resources", A, "--ca", hierarchy.anchor.directory
    assert run(*killing("rename", 2), FOURMAP_RPKI, *words, check=False).returncode == -9
    wait_for(lambda: blocks(hierarchy) == set(), "the parent's daemon to replace the certificate")


def test_a_child_has_only_a_few_keys(hierarchy, tmp_path):
    party = Party(tmp_path, "many")
    link = Link(party, hierarchy.parent.add(party.request("child"), A).stdout)
    requests = (
        b64(certificate_request(new_key(), "rsync://child.invalid/repo/")) for _ in range(5)
    )
    replies = [
        link.provision("issue", f'<request class_name="default">{r}</request>') for r in requests
    ]
    assert [reply.get("type") for reply in replies] == ["issue_response"] * 4 + ["error_response"]


@pytest.mark.parametrize("call", ["rename", "renameat2"])
def test_the_publication_server_is_killed_before_each_of_its_steps(hierarchy, call):
    ca, server = hierarchy.child("holder", "10.0.0.0/8"), hierarchy.server
    signed = set()
    for number in itertools.count(1):
        block = f"10.{number}.0.0/16"
        signed.add(block)
        pid = str(server.daemon.popen.pid)
        with Process(
            *killing(call, number), "-p", pid, log=server.directory.with_suffix(".strace")
        ) as tracer:
            tracer.wait_for_log("attached")
            done = ca.do("moa", "sign", "--mapping-prefix", PE, "--ipv4", block, check=False)
        if done.returncode == 0:
            break
        server.daemon.popen.wait()
        server.start()
        assert hierarchy.valid() in (signed, signed - {block})
        ca.once()
        assert hierarchy.valid() == signed
        snapshot = re.search(
            r'snapshot uri="https://[^/]+/([^"]+)',
            (server.directory / "rrdp/notification.xml").read_text(),
        )
        published = ElementTree.parse(server.directory / "rrdp" / snapshot[1]).getroot()
        files = [file for file in server.tree.rglob("*") if file.is_file()]
        assert sorted(base64.b64decode(each.text) for each in published) == sorted(
            file.read_bytes() for file in files
        )
    assert number > (4 if call == "rename" else 1)


def test_a_reply_may_have_a_twin_only_at_once(hierarchy, tmp_path):
    """A parent that has one key for its messages, and answers twice within a second."""
    party, directory = Party(tmp_path, "same"), tmp_path / "twins"
    reply = party.sign(message("same", "twins", "list_response"))

    class Same(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(reply)

    ca = DelegatedCa(hierarchy, directory, hierarchy.server)
    parent = hierarchy.enter_context(http.server.HTTPServer(("127.0.0.1", 0), Same))
    threading.Thread(target=parent.serve_forever, args=[0.02], daemon=True).start()
    hierarchy.callback(parent.shutdown)
    names = {"parent_handle": "same", "child_handle": "twins"}
    uri = f"http://127.0.0.1:{parent.server_port}/"
    response = party.setup_file("parent_response", "parent", service_uri=uri, **names)
    ca.do("ca", "add-parent", "-", input=response)
    ca.once()
    seen = directory / "seen/parent"
    received = seen.stat().st_mtime
    os.utime(seen, (received + 600,) * 2)  # However slow this machine is, no time has passed.
    ca.once()
    os.utime(seen, (received - 10,) * 2)
    assert "it is a replay" in ca.once(check=False).stderr


def test_unfinished_uploads_do_not_hold_up_a_revocation(hierarchy):
    ca, size = hierarchy.child("holder", A), 64 << 20
    ca.sign(PE, A)
    host, port = hierarchy.server.address.split(":")
    head = f"POST /holder HTTP/1.1\r\nHost: {host}\r\nContent-Length: {size}\r\n\r\n".encode()

    def queues():
        lines = run("ss", "-Htn", f"sport = :{port} or dport = :{port}").stdout.splitlines()
        return {count for line in lines for count in line.split()[1:3]}

    with contextlib.ExitStack() as uploads:
        for _ in range(4):
            upload = uploads.enter_context(socket.create_connection((host, int(port))))
            upload.sendall(head + bytes(size - 1))
        wait_for(lambda: queues() == {"0"}, "the server to read them")
        ca.revoke(PE)
    assert hierarchy.valid() == set()
