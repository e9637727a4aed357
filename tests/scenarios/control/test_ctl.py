"""fourmapctl and the socket API, on a daemon without traffic."""

import json
import signal
import socket
import stat

import pytest
from common import PE1, PE2, PE3, A, B, C, installed, wait_for_rules
from kit.pe import ADDRESSES, IDLE_PORT, binding, table, trusting
from kit.process import FOURMAPCTL, FOURMAPD, run


@pytest.fixture
def pe(ca, idle_pe):
    rules = binding("local", PE1, A) + binding("rule", PE2, "192.0.2.128/25", B, C)
    overrides = binding("exception", PE2, B) + binding("rpki.assertion", PE3, "10.0.0.0/8")
    return idle_pe(trusting(ca) + rules + overrides)


def test_shows_rules_with_their_verdicts_and_filters(pe):
    def blocks(*filters):
        return [rule["ipv4"] for rule in pe.show("rules", *filters)]

    rules = {rule["ipv4"]: rule for rule in pe.show("rules")}
    assert {block: (rule["validity"], rule["state"]) for block, rule in rules.items()} == {
        "10.0.0.0/8": ("valid", "installed"),
        A: ("valid", "installed"),
        "192.0.2.128/25": ("invalid", "invalid"),
        B: ("exception", "installed"),
        C: ("not-found", "not-found"),
    }
    assert rules[A]["moa"]["expires"] == pe.status()["rpki"]["local_expiry"]
    assert blocks("192.0.2.200") == blocks("192.0.0.0/16") == [A, "192.0.2.128/25"]
    assert blocks("--state", "rejected") == ["192.0.2.128/25", C]
    assert blocks("--source", "derived") == blocks("--mapping-prefix", PE3) == ["10.0.0.0/8"]
    assert [(moa["ipv4"], moa["source"]) for moa in pe.show("moas")] == [
        (A, "rpki"),
        ("10.0.0.0/8", "assertion"),
    ]
    assert "a local assertion authorises 10.0.0.0/8" in pe.daemon.log()


def test_prints_tables_for_people(pe):
    row = pe.ctl("show", "rules", B).stdout.splitlines()[1].split()
    assert row == [B, PE2, "both", "local", "static", "-", "exception", "installed"]
    assert "3 installed, 1 invalid, 1 not-found" in pe.ctl("status").stdout
    assert "net_null" in pe.ctl("show", "ports", "--port", "core").stdout
    assert pe.show("ports", "--port", "other") == pe.show("peers") == pe.show("drops") == []
    assert "02:00:00:00:00:01" in pe.ctl("show", "neighbours").stdout
    assert "no-rule" in pe.ctl("show", "drops", "--all").stdout
    assert pe.ctl("log-level", "DEBUG").stdout == pe.ctl("log-level").stdout == "debug\n"
    assert "cores" in pe.ctl("doctor", "--config", pe.path, check=False).stdout


def test_exit_codes(pe):
    assert run(FOURMAPCTL, "status", "--config", pe.path).returncode == 0
    refused = pe.ctl("show", "rules", "10.0.0.1/8", "--json", check=False)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "host bits" in refused.stderr
    assert pe.ctl("show", "nonsense", check=False).returncode == 2
    assert pe.daemon.stop() == 0
    assert not pe.socket.exists()
    assert pe.ctl("status", check=False).returncode == 3


def test_the_socket_is_guarded_versioned_and_firm(pe):
    assert stat.S_IMODE(pe.socket.stat().st_mode) == 0o660
    assert pe.ask(b'{"version": 1, "command": "log-level"}\n') == {"item": {"level": "info"}}
    assert "version 1" in pe.ask(b'{"version": 2, "command": "status"}\n')["error"]
    assert r"\x1b" in pe.ask(b'{"version": 1, "command": "\\u001b"}\n')["error"]
    for garbage in (
        b"\xff\n",
        b"[]\n",
        b'{"a":' + b"[" * 5000 + b"]" * 5000 + b"}\n",
        b" " * 20000,
    ):
        assert "one flat JSON object" in pe.ask(garbage)["error"]
    second = run(FOURMAPD, "--config", pe.path, check=False)
    assert "control.socket: cannot listen" in second.stderr
    assert pe.status()["ready"]


def test_reload_shows_then_applies_or_changes_nothing(ca, idle_pe):
    ca.sign(PE2, B)
    start = ADDRESSES + trusting(ca) + IDLE_PORT
    pe = idle_pe(trusting(ca))
    both = {(A, PE1), (B, PE2)}
    hiding = start + table("[rpki.filter]", mapping_prefix=PE2)

    report = json.loads(pe.reload(hiding, "--dry-run", "--json").stdout)
    assert report["changes"] == [f'+ [[rpki.filter]] {{ mapping-prefix = "{PE2}" }}']
    assert [rule["ipv4"] for rule in report["losing_validity"]] == [B]
    assert "would lose their validity: 1" in pe.ctl("reload", "--dry-run").stdout
    assert "pe.toml:" in pe.reload(hiding + "typo = 1", check=False).stderr
    restart = pe.reload(hiding + table("metrics"), check=False)
    assert "a change of metrics.listen needs a restart" in restart.stderr
    assert installed(pe) == both

    pe.reload(hiding)
    assert installed(pe) == {(A, PE1)}
    assert [moa["ignored"] for moa in pe.show("moas")] == [False, True]
    pe.configure(start)
    pe.daemon.popen.send_signal(signal.SIGHUP)
    wait_for_rules(pe, *both)
    assert pe.daemon.log().count("validator is in use") == 1, "the source was left alone"
    pe.reload(ADDRESSES + IDLE_PORT)
    assert installed(pe) == set()


def test_tells_systemd_how_it_is(tmp_path, idle_pe):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        pe = idle_pe("", env={"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "2000000"})
        assert manager.recv(100).startswith(b"READY=1")
        while manager.recv(100) != b"WATCHDOG=1":
            pass
        pe.daemon.stop()
        while (last := manager.recv(100)) == b"WATCHDOG=1":
            pass
        assert last == b"STOPPING=1"
