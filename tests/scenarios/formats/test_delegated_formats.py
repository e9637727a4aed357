"""A parent, a delegated CA and a publication server, as the first release with them stored them.

The CA is in the staging period of a rollover, and has lost one block. The archive never changes.
"""

import json
import tarfile
from pathlib import Path

from kit.hierarchy import Daemon
from kit.rpki import bindings, rpki

PE = "2001:db8:100::/40"
A, B = "192.0.2.0/24", "198.51.100.0/24"


def test_all_three_open_whole(tmp_path):
    def report(*words):
        return json.loads(rpki(*words, "--json", cwd=tmp_path).stdout)

    with tarfile.open(Path(__file__).with_name("delegation-1.tar.gz")) as archive:
        archive.extractall(tmp_path)
    assert report("ca", "status", "--ca=anchor")["children"] == [
        {"handle": "holder", "resources": [A]}
    ]
    holder = report("ca", "status", "--ca=holder")
    assert [(key["role"], key["resources"]) for key in holder["keys"]] == [
        ("current", [A]),
        ("new", [A]),
    ]
    assert (holder["withdrawn"], holder["published"]) == ([f"MOA {B} {PE}"], True)
    assert bindings(report("moa", "list", "--ca=holder")) == {(A, PE)}

    server = tmp_path / "server"
    with Daemon(server, "repository", "serve", "--repository", server, "--listen", 0):
        files = sorted(file.suffix for file in server.glob("repository/*/repo/holder/*/*"))
    assert files == [".crl", ".crl", ".mft", ".mft", ".moa"]
