"""A take-over that is cut short at each of its steps, and a revocation at each."""

import signal
import time

import pytest
from control.common import GOES, GOING, PE1, PE2
from faults.stall import stalled
from kit.process import wait_for
from relay import STEPS, Relay
from stage import LEARNT, TAKEN_OVER, Stage

BEFORE_THE_END = STEPS[:-1]


def free_buffers(stage):
    return stage.control.status()["buffers"]["free"]


@pytest.mark.parametrize("kind", ["xdp", "tap"])
def test_the_old_daemon_carries_on_when_the_new_one_is_killed(network, kind):
    stage = Stage(network, kind)
    linux = stage.watch_linux()
    buffers = free_buffers(stage)
    for step in BEFORE_THE_END:
        with Relay(stage.control.socket, step) as relay:
            successor = stage.start_successor()
            relay.wait()
            successor.kill()
        stage.check()
    assert "Deleted" not in linux.log() and "DOWN" not in linux.log()
    wait_for(lambda: free_buffers(stage) > buffers - 64, "the buffers to be free again")
    stage.take_over()
    stage.check()


@pytest.mark.parametrize("step", ["bfd", "released", "forwarding"])
def test_a_new_daemon_that_freezes_is_ended(network, step):
    stage = Stage(network)
    with Relay(stage.control.socket, step) as relay:
        successor = stage.start_successor()
        relay.wait()
        successor.popen.send_signal(signal.SIGSTOP)
        assert successor.popen.wait(60) == -signal.SIGKILL
    stage.check()


@pytest.mark.parametrize("step", STEPS[2:])
def test_the_new_daemon_is_the_pe_when_the_old_one_is_killed(network, step):
    stage = Stage(network)
    with Relay(stage.control.socket, step) as relay:
        successor = stage.start_successor()
        relay.wait()
        stage.control.daemon.kill()
    successor.wait_for_log(TAKEN_OVER)
    stage.control.daemon = successor
    stage.wait_for_sessions()
    stage.connection.check()


def test_a_stop_calls_the_take_over_off(network):
    stage = Stage(network)
    with Relay(stage.control.socket, "ready") as relay:
        successor = stage.start_successor()
        relay.wait()
        assert stage.control.status()["state"] == "handing-over"
        assert "take-over" in stage.control.ctl("reload", check=False).stderr
        assert "another take-over" in refused_log(stage.start_successor())
        assert stage.control.daemon.stop() == 0
    assert "the daemon is asked to stop" in refused_log(successor)
    assert LEARNT not in stage.pe.node.ip("route show")


def refused_log(successor):
    assert successor.popen.wait(60) == 1
    return successor.log()


@pytest.mark.parametrize("cache", [True, False], ids=["cache", "own-validator"])
@pytest.mark.parametrize("step", ["send-state", "caught-up", "ready", "release", "released"])
def test_a_moa_that_is_revoked_meanwhile_is_never_forwarded_again(network, step, cache):
    stage = Stage(network, cache=cache)
    with Relay(stage.control.socket, step) as relay:
        successor = stage.start_successor()
        relay.wait()
        stage.revoke()

        def until_taken_over():
            relay.resume()
            while TAKEN_OVER not in successor.log():
                assert successor.popen.poll() is None
                yield time.sleep(0.0005)
            yield from (time.sleep(0.001) for _ in range(200))

        assert not stage.passes_to(GOING, until_taken_over)
    stage.finish(successor)
    assert stage.control.states()[GOES, PE2] == "not-found"
    assert stage.pe.drops()["no-rule"] > 0
    stage.check()


def test_a_revocation_counts_that_only_the_old_daemon_hears_of(network):
    stage = Stage(network)
    with Relay(stage.control.socket, "ready") as relay:
        successor = stage.start_successor()
        relay.wait()
        successor.popen.send_signal(signal.SIGSTOP)
        stage.revoke()
        stage.cache.kill()
        successor.popen.send_signal(signal.SIGCONT)
    stage.finish(successor)
    assert stage.control.states()[GOES, PE2] == "not-found"
    assert not stage.passes_to(GOING, lambda: range(20))


def test_the_new_daemon_offers_the_prefix_that_a_hung_old_one_withdrew(network):
    stage = Stage(network)

    def offered():
        return PE1 in stage.pe.node.run("ip", "-6", "route", "show", "table", "464").stdout

    with Relay(stage.control.socket, "ready") as relay:
        successor = stage.start_successor()
        relay.wait()
        stage.control.daemon.popen.send_signal(signal.SIGSTOP)
        wait_for(lambda: "DOWN" in stage.pe.node.ip("link show fourmap0"), "the PE to step aside")
        stage.control.daemon.kill()
    successor.wait_for_log(TAKEN_OVER)
    wait_for(offered, "the prefix to return")


def test_a_daemon_with_a_stalled_worker_refuses(network):
    stage = Stage(network)
    with stalled(stage.control.daemon, 0):
        stage.control.daemon.wait_for_log("worker 0 has stalled")
        assert "a worker has stalled" in refused_log(stage.start_successor())


def test_a_stop_of_the_new_daemon_after_the_last_step_is_a_clean_one(network):
    stage = Stage(network)
    with Relay(stage.control.socket, "done") as relay:
        successor = stage.start_successor()
        relay.wait()
        successor.popen.terminate()
    assert successor.popen.wait(60) == 0
    assert LEARNT not in stage.pe.node.ip("route show")


def test_a_route_that_goes_meanwhile_leaves_linux(network):
    stage = Stage(network)
    stage.pe.write_config(stage.config.replace('import = "all"', 'import = "none"'))
    stage.take_over()
    wait_for(lambda: LEARNT not in stage.pe.node.ip("route show"), "the route to leave Linux")
