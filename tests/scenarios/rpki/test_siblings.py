"""What one CA names or serves costs its siblings nothing."""

import threading

import pytest
from fetching import BOTH, PE, B, command, fetch
from kit.process import Process, wait_for
from kit.repositories import ServedCa
from kit.rpki import Ca


@pytest.fixture
def honest(ca, tmp_path):
    """Its child has the MOA, in a repository that a validator learns of only from it."""
    with (
        ServedCa(tmp_path / "honest", parent=ca) as upper,
        ServedCa(tmp_path / "below", parent=upper) as below,
    ):
        below.sign(PE, B)
        yield upper


def children_of(ca, tmp_path, count, intercept):
    """A greedy CA, whose children each name a repository of their own at one server."""
    greedy = ca.enter_context(ServedCa(tmp_path / "greedy", parent=ca))
    for n in range(count):
        Ca(
            tmp_path / f"greedy{n}",
            parent=greedy,
            rsync_uri=f"rsync://{greedy.rsync.address}/repo/",
            rrdp_uri=f"https://{greedy.web.address}/child{n}/",
        )
    greedy.web.intercept = lambda request: "/child" in request.path and intercept()


def test_one_ca_cannot_use_up_the_repositories(ca, honest, tmp_path):
    asked = threading.Event()
    ca.callback(asked.set)
    children_of(ca, tmp_path, 5, asked.set)
    honest.web.intercept = lambda request: asked.wait() and False
    found, findings = fetch(ca, "--no-rsync", "--max-repositories=8")
    assert found == BOTH
    assert "repositories" in findings, "the greedy CA is refused some"


def test_one_ca_cannot_occupy_all_fetches(ca, honest, tmp_path):
    hanging, released = [], threading.Event()
    ca.callback(released.set)
    children_of(ca, tmp_path, 6, lambda: hanging.append(1) or released.wait())

    def once_all_others_hang(_):
        wait_for(lambda: len(hanging) >= 2, "the fetches that hang")

    honest.web.intercept = once_all_others_hang
    with Process(*command(ca, "--no-rsync", "--max-fetches=3"), log=tmp_path / "log") as validator:
        wait_for(lambda: fetch(ca, "--offline", check=False)[0] == BOTH, "the honest CA's child")
        assert validator.popen.poll() is None
