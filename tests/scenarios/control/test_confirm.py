"""Changes that are rolled back unless they are confirmed, and configs that come over the socket."""

import json
import os
import signal
import tomllib

import pytest
from common import PE2, A, B, C, get, installed
from kit.pe import ADDRESSES, IDLE_PORT, Pe, binding, table
from kit.process import wait_for
from kit.topology import SITES, excepted_rules
from kit.traffic import Connection, check_udp, udp_passes

WITHIN_AN_HOUR = "--confirm-within", 3600
RESTORED = "running the confirmed config from"


def rules(*blocks):
    return binding("rule", PE2, *blocks) + binding("rpki.assertion", PE2, *blocks)


def config(*blocks):
    return ADDRESSES + rules(*blocks) + IDLE_PORT


def blocks_of(pe):
    return {block for block, _ in installed(pe)}


def state(pe):
    return pe.status()["running_config"]["state"]


def refusal(pe, *words, **options):
    done = pe.ctl(*words, check=False, **options)
    assert done.returncode == 1
    return done.stderr


def crash(pe, node=None, **options):
    pe.daemon.kill()
    pe.start(node, **options)


def test_tcp_lives_through_changes_and_rollbacks(lab, tmp_path):
    edge, pe, far = lab.pe1, lab.pe1.control, SITES[1].host
    rest = tmp_path / "customers" / "far.toml"
    rest.parent.mkdir()
    rest.write_text(excepted_rules(*SITES))
    lab.start()
    edge.write_config("")
    pe.path.write_text('include = "customers/*.toml"\n' + pe.path.read_text())
    assert "has not changed" in pe.ctl("reload").stdout
    check_udp(lab.n1, lab.n2, far)
    cut = SITES[0].table("local") + SITES[0].table("exception")
    translating = (
        cut + SITES[1].table("rule", forwarding="translation") + SITES[1].table("exception")
    )

    with Connection(lab.n1, lab.n2, far) as connection:
        rest.write_text(translating)
        pe.ctl("reload", *WITHIN_AN_HOUR)
        connection.check()
        rest.write_text(cut)
        pe.ctl("reload", *WITHIN_AN_HOUR)
        assert not udp_passes(lab.n1, lab.n2, far)
        pe.ctl("reload", "--confirm-within", 1)
        pe.daemon.wait_for_log("the config is rolled back")
        connection.check()
        assert pe.show("rules", SITES[1].block)[0]["forwarding"] == "both", "past both changes"

        pe.ctl("reload", *WITHIN_AN_HOUR)
        assert not udp_passes(lab.n1, lab.n2, far)
        crash(pe, edge.node)
        assert f"{RESTORED} {pe.path}.confirmed: the last change was not" in pe.daemon.log()
        check_udp(lab.n1, lab.n2, far)
        connection.check()

        rest.write_text(translating)
        pe.ctl("reload", *WITHIN_AN_HOUR)
        pe.ctl("confirm")
        crash(pe, edge.node)
        assert RESTORED not in pe.daemon.log()
        assert pe.show("rules", SITES[1].block)[0]["forwarding"] == "translation"
        check_udp(lab.n1, lab.n2, far)
        connection.check()


def test_a_port_that_was_removed_comes_back(lab):
    pe, far = lab.start().pe1.control, SITES[1].host
    check_udp(lab.n1, lab.n2, far)
    customer = '[[port]]\nname = "customer"\nrole = "customer"\ninterface = "customer"\n'
    with Connection(lab.n1, lab.n2, far) as connection:
        pe.path.write_text(pe.path.read_text().replace(customer, ""))
        pe.ctl("reload", *WITHIN_AN_HOUR)
        assert not udp_passes(lab.n1, lab.n2, far)
        pe.ctl("rollback")
        connection.check()


def test_a_change_that_waits(tmp_path, idle_pe):
    metrics = table("metrics", listen="127.0.0.1:0")
    pe = idle_pe(rules(A) + metrics)
    assert "no change waits" in refusal(pe, "confirm")
    for seconds in 0, 86401, "soon":
        assert "from 1 to 86400 seconds" in refusal(pe, "reload", "--confirm-within", seconds)
    pe.reload(config(B) + metrics, "--dry-run", *WITHIN_AN_HOUR)
    assert state(pe) == "confirmed" and not list(tmp_path.glob("*.confirmed"))

    assert "Run `fourmapctl confirm` before 2" in pe.ctl("reload", *WITHIN_AN_HOUR).stdout
    assert (tmp_path / "pe.toml.confirmed").stat().st_mode & 0o777 == 0o600
    assert "NOT CONFIRMED; rollback in " in pe.ctl("status").stdout
    scraped = get(pe.metrics_address(), "/metrics")
    assert 'fourmap_config_state{state="unconfirmed"} 1' in scraped
    deadline = pe.status()["running_config"]["rollback_at"]
    assert f"fourmap_config_rollback_timestamp_seconds {deadline}" in scraped
    assert "a change waits for confirmation" in refusal(pe, "reload")
    assert "unknown key" in pe.reload("typo = 1\n" + config(C), *WITHIN_AN_HOUR, check=False).stderr
    assert (state(pe), blocks_of(pe)) == ("unconfirmed", {B})

    pe.ctl("confirm")
    assert (state(pe), blocks_of(pe)) == ("confirmed", {B})
    assert "no change waits" in refusal(pe, "rollback")
    assert not list(tmp_path.glob("*.confirmed"))


def test_the_bad_file_stays_out_until_it_is_mended(tmp_path, idle_pe):
    folder = tmp_path / "state"
    environment = {"env": {**os.environ, "STATE_DIRECTORY": str(folder)}}
    pe = idle_pe(rules(A), **environment)
    pe.configure(config(B))
    assert "cannot store the config" in refusal(pe, "reload", *WITHIN_AN_HOUR)
    assert (state(pe), blocks_of(pe)) == ("confirmed", {A})
    folder.mkdir()
    pe.ctl("reload", *WITHIN_AN_HOUR)
    assert f'+ [[rule]] {{ ipv4 = ["{A}"]' in pe.ctl("rollback").stdout
    assert "the last one was rolled back" in refusal(pe, "confirm")

    pe.configure("# Another customer.\n" + config(B) + rules(C))
    pe.daemon.popen.send_signal(signal.SIGHUP)
    pe.daemon.wait_for_log("nothing has changed: the config file still has the change")
    crash(pe, **environment)
    assert (state(pe), blocks_of(pe)) == ("rolled-back", {A})
    assert "still has the change that was rolled back" in refusal(pe, "reload")
    pe.path.write_text("[broken")
    crash(pe, **environment)
    assert "the config file is refused" in pe.daemon.log() and blocks_of(pe) == {A}

    pe.configure(config(C))
    crash(pe, **environment)
    assert (state(pe), blocks_of(pe)) == ("confirmed", {C})
    wait_for(lambda: not list(folder.iterdir()), "the stored config to go")


def test_a_rollback_that_fails_is_tried_again(tmp_path, network):
    node = network.node("pe")
    if node.run("sysctl", "net.core.optmem_max", check=False).returncode != 0:
        pytest.skip("before Linux 6.8, a namespace has no optmem_max of its own")
    without_peer = config(A) + table("bgp", asn=64500, router_id="192.0.2.1")
    peer = table("[bgp.peer]", address="2001:db8::2", asn=64500, passive=True, password="key")
    pe = Pe(tmp_path, without_peer + peer).start(node)
    pe.reload(without_peer, *WITHIN_AN_HOUR)
    node.sysctl("net.core.optmem_max=1")  # No room for a TCP-MD5 key.
    assert "cannot set the TCP-MD5 password" in refusal(pe, "rollback")
    assert state(pe) == "rollback-failed" and "ROLLBACK FAILED" in pe.ctl("status").stdout
    assert pe.show("peers") == []
    node.sysctl("net.core.optmem_max=131072")
    wait_for(lambda: state(pe) == "rolled-back", "the next try")
    assert len(pe.show("peers")) == 1


def allowing(pe, text):
    return text + table("control", socket=pe.socket, drain_seconds=0, allow_apply=True)


def test_a_config_over_the_socket(idle_pe):
    pe = idle_pe(rules(A))

    def apply(text, *words):
        return pe.ctl("apply", "-", *words, input=allowing(pe, text)).stdout

    assert "control.allow-apply" in refusal(pe, "apply", "-", input=allowing(pe, config(B)))
    pe.path.write_text(allowing(pe, config(A)))
    pe.ctl("reload")
    assert B in apply(config(B), "--dry-run") and blocks_of(pe) == {A}
    many = [f"10.{n >> 8}.{n & 255}.0/24" for n in range(5000)]
    apply(ADDRESSES + binding("rule", PE2, *many) + IDLE_PORT)
    assert tomllib.loads(pe.ctl("show", "config").stdout)["rule"][0]["ipv4"] == many
    apply(config(B))
    apply(config(C), *WITHIN_AN_HOUR)
    assert blocks_of(pe) == {C}
    crash(pe)
    assert blocks_of(pe) == {B} and pe.status()["running_config"]["source"] == "socket"
    apply(config(C), *WITHIN_AN_HOUR)
    pe.ctl("confirm")
    crash(pe)
    assert blocks_of(pe) == {C}, "it stays while the file is as it was"
    pe.ctl("reload")
    assert blocks_of(pe) == {A} and pe.status()["running_config"]["source"] == "file"
    apply(config(B))
    pe.path.write_text(allowing(pe, config(A, C)))
    crash(pe)
    assert blocks_of(pe) == {A, C}, "an edited file wins"


def test_what_the_socket_may_not_bring(tmp_path, stack):
    (tmp_path / "customers").mkdir()
    (tmp_path / "customers" / "b.toml").write_text(rules(B))
    (tmp_path / "private.toml").write_text("private = 1")
    include = 'include = "customers/*.toml"\n'
    pe = stack.enter_context(Pe(tmp_path, ""))
    pe.path.write_text(allowing(pe, include + config(A)))
    pe.start()

    def ask(text, **fields):
        request = {"version": 1, "command": "apply", "config": allowing(pe, text), **fields}
        return pe.ask(json.dumps(request).encode() + b"\n")

    for text in (
        'include = "private.toml"\n' + config(A),
        *(config(A) + table("rpki", **{key: "private.toml"}) for key in ("slurm", "tals")),
        config(A) + table("rpki", state_file="private.toml"),
        config(A) + table("rpki", user="root"),
        config(A) + table("dataplane", eal_arguments=["-v"]),
        config(A).replace("net_null0,no-rx=1", "net_pcap0,tx_pcap=private.toml"),
    ):
        assert "only the config file can bring in a new file" in ask(text)["error"]
    assert ask("\n[pe]\nipv4 = 1\n")["error"].startswith("(applied config):3: pe.ipv4")
    assert "true or false" in ask(config(C), dry_run=1)["error"]
    assert 'no field "dry-run"' in ask(config(C), **{"dry-run": True})["error"]
    assert "or 4194304 with" in pe.ask(b" " * (4 << 20))["error"]
    assert "flat JSON object" in pe.ask(b"[" * 1_000_000 + b"\n")["error"]
    assert blocks_of(pe) == {A, B} and (tmp_path / "private.toml").read_text() == "private = 1"
    assert ask(include + config(C))["item"]["running_config"]["source"] == "socket"
    assert blocks_of(pe) == {B, C}
