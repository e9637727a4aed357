"""What a daemon meets in a pod: variables, a ConfigMap, and a few of the machine's cores."""

import os
import tomllib
from pathlib import Path

import pytest
from common import PE1, PE2, A, B, C, installed
from kit.configmap import ConfigMap
from kit.pe import ADDRESSES, IDLE_PORT, Pe, binding, table, trusting
from kit.process import FOURMAPD, Process, wait_for

RELOADED, REFUSED = "the config is reloaded", "the config is not reloaded"


def customer(block):
    return binding("rule", PE2, block) + binding("rpki.assertion", PE2, block)


def blocks(pe):
    return {block for block, _ in installed(pe)}


@pytest.fixture
def mounted(tmp_path, stack):
    """Starts a PE whose main file is in one ConfigMap, and its customers in another."""

    def start(name="pe", **control):
        pe = Pe(tmp_path, "", name)
        pe.main, pe.customers = ConfigMap(tmp_path / name), ConfigMap(tmp_path / f"{name}-more")
        pe.text = f'include = "../{name}-more/*.toml"\n{ADDRESSES}{IDLE_PORT}'
        pe.text += table("control", socket=pe.socket, drain_seconds=0, **control)
        pe.main.publish({"pe.toml": pe.text})
        pe.customers.publish({"a.toml": customer(A)})
        pe.path = pe.main.folder / "pe.toml"
        state = tmp_path / f"{name}-state"
        state.mkdir()
        return stack.enter_context(pe).start(env=os.environ | {"STATE_DIRECTORY": str(state)})

    return start


def test_a_configmap_reloads_itself_if_the_config_says_so(mounted):
    pe, unasked = mounted(auto_reload=True), mounted("unasked")
    for each in (unasked, pe):
        each.main.publish({"pe.toml": each.text + customer(B)})
    wait_for(lambda: blocks(pe) == {A, B}, "the main file")
    pe.customers.publish({"c.toml": customer(C)})
    wait_for(lambda: blocks(pe) == {B, C}, "the included files")

    # The mistake is in a file that the running config does not have, and is mended there.
    (pe.customers.folder / "new.toml").write_text("[[rule]]\nipv5 = 1\n")
    pe.daemon.wait_for_log("new.toml:1: ")
    assert f"{REFUSED}, and nothing has changed" in pe.daemon.log()
    assert blocks(pe) == {B, C}
    (pe.customers.folder / "new.toml").write_text(customer(A))
    wait_for(lambda: blocks(pe) == {A, B, C}, "the mended file")
    assert blocks(unasked) == {A}


def test_the_files_wait_for_a_trial_and_leave_an_applied_config_alone(mounted):
    pe, clock = mounted(auto_reload=True, allow_apply=True), mounted("clock", auto_reload=True)

    def let_the_watch_look():
        for _ in range(2):
            seen = clock.daemon.log().count(RELOADED)
            clock.main.publish({"pe.toml": clock.text})
            clock.daemon.wait_for_log(RELOADED, seen + 1)

    pe.ctl("apply", "-", input=pe.text + customer(B))
    let_the_watch_look()
    assert blocks(pe) == {A, B}
    pe.ctl("apply", "-", "--confirm-within", "3600", input=pe.text)
    pe.main.publish({"pe.toml": pe.text + customer(C)})
    let_the_watch_look()
    assert blocks(pe) == {A}
    pe.ctl("confirm")
    wait_for(lambda: blocks(pe) == {A, C}, "the change that waited")
    assert REFUSED not in pe.daemon.log()


def test_a_restart_reads_the_variables_of_a_stored_config_again(tmp_path, stack, ca):
    config = ADDRESSES + 'name = { env = "POD" }\n' + trusting(ca) + IDLE_PORT
    config += table("bgp", asn=64500, router_id="192.0.2.1", listen=[])
    config += table("[bgp.peer]", address="2001:db8::2", asn=64500, shutdown=True)
    pe = stack.enter_context(Pe(tmp_path, ""))
    pe.control_keys = {"allow_apply": True}
    pe.configure(config + 'password = { env = "BGP_KEY" }')
    pe.start(env=os.environ | {"POD": "first", "BGP_KEY": "sesame"})
    assert pe.status()["name"] == "first"

    pid = pe.daemon.popen.pid
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    (validator,) = (c for c in children if b"rpki" in Path(f"/proc/{c}/comm").read_bytes())
    inherited = Path(f"/proc/{validator}/environ").read_bytes()
    assert b"POD=first" in inherited and b"sesame" not in inherited

    shown = pe.ctl("show", "config").stdout
    assert tomllib.loads(shown)["bgp"]["peer"][0]["password"] == {"env": "BGP_KEY"}
    refused = pe.ctl("apply", "-", input=shown.replace('"POD"', '"BGP_KEY"'), check=False)
    assert "pe.name: only the config file can" in refused.stderr
    pe.ctl("apply", "-", input=shown + binding("rule", PE1, A))
    pe.daemon.stop()
    assert "sesame" not in pe.daemon.log()
    assert b"sesame" not in (tmp_path / "pe.toml.confirmed").read_bytes()
    pe.start(env=os.environ | {"POD": "second", "BGP_KEY": "other"})
    assert pe.status()["name"] == "second"
    assert blocks(pe) == {A}


def test_a_take_over_brings_new_variables_and_goes_on_watching(tmp_path, stack):
    config = ADDRESSES + 'name = { env = "POD" }\n' + IDLE_PORT
    pe = stack.enter_context(Pe(tmp_path, ""))
    pe.control_keys = {"auto_reload": True}
    pe.configure(config)
    pe.start(env=os.environ | {"POD": "old"})
    command = FOURMAPD, "--config", pe.path, "--take-over"
    new = Process(*command, log=tmp_path / "new.log", env=os.environ | {"POD": "new"})
    stack.enter_context(new).wait_for_log("has taken over")
    assert pe.status()["name"] == "new"
    pe.configure(config + customer(A))
    wait_for(lambda: blocks(pe) == {A}, "the reload")


def cores_by_thread(pe):
    tasks = Path(f"/proc/{pe.daemon.popen.pid}/task").iterdir()
    return {(t / "comm").read_text().strip(): os.sched_getaffinity(int(t.name)) for t in tasks}


def test_workers_choose_among_the_cores_that_the_daemon_is_given(idle_pe):
    low, high = sorted(os.sched_getaffinity(0))[-2:]

    def start(name, given, **keys):
        confine = lambda: os.sched_setaffinity(0, given)  # noqa: E731
        return idle_pe(table("dataplane", **keys), name, preexec_fn=confine)

    for name, keys in (("counted", {"workers": 2}), ("chosen", {"cores": "auto"})):
        assert set().union(*cores_by_thread(start(name, {low}, **keys)).values()) == {low}

    pe = start("two", {low, high}, cores="auto")
    threads = cores_by_thread(pe)
    assert (threads["fourmap-w0"], threads["fourmapd"]) == ({high}, {low})
    pe.reload(ADDRESSES + table("dataplane", cores="auto", workers=2) + IDLE_PORT)
    threads = cores_by_thread(pe)
    assert (threads["fourmap-w0"], threads["fourmap-w1"]) == ({high}, {low})
