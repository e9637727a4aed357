"""A stored config, as the first release with them wrote it. The copy never changes.

The confirmed config came over the socket, and has an included file and a SLURM file. A reload of
the config file was on trial. All paths in it start with /proc/self/cwd.
"""

import json
from pathlib import Path

import pytest
from kit.pe import ADDRESSES, IDLE_PORT, Pe

STORED = Path(__file__).with_name("config-1.confirmed").read_bytes()
PREFIX = "2001:db8:200::/40"


def start(folder, stored):
    (folder / "pe.toml.confirmed").write_bytes(stored)
    return Pe(folder, ADDRESSES + IDLE_PORT).start(cwd=folder)


def test_it_runs_without_any_of_its_files(tmp_path):
    with start(tmp_path, STORED) as pe:
        assert "the last change was not confirmed" in pe.daemon.log()
        assert pe.states() == {("198.51.100.0/24", PREFIX): "installed"}
        shown = json.loads(pe.ctl("show", "config", "--json").stdout)
        assert (shown["source"], shown["config"]["pe"]["name"]) == ("socket", "applied")


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (STORED.replace(b"config 1", b"config 2"), "of a later release"),
        (STORED.replace(b"198.51.100.0", b"198.51.101.0"), "cut short or damaged"),
        (STORED[:100], "cut short or damaged"),
    ],
    ids=["later", "changed", "cut"],
)
def test_one_that_cannot_be_used_is_kept_aside(tmp_path, stored, cause):
    with start(tmp_path, stored) as pe:
        assert cause in pe.daemon.log() and pe.states() == {}
    assert (tmp_path / "pe.toml.confirmed.refused").read_bytes() == stored
