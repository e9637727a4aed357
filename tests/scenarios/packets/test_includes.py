"""scripts/check-includes, on small trees that keep or break each of its rules."""

import pytest
from kit.process import ROOT, run

LAWFUL = {
    "net/a.hpp": [],
    "dataplane/api/a.hpp": ["net/a.hpp"],
    "dataplane/table/a.hpp": ["dataplane/api/a.hpp"],
    "control/bgp/wire/a.hpp": ["net/a.hpp"],
    "control/bgp/a.hpp": ["control/bgp/wire/a.hpp", "dataplane/api/a.hpp"],
    "control/config/a.hpp": ["control/bgp/a.hpp"],
    "control/daemon/a.hpp": ["control/config/a.hpp"],
    "load/a.hpp": ["dataplane/table/a.hpp"],
    "apps/a.cpp": ["control/daemon/a.hpp", "load/a.hpp"],
    "tests/a.hpp": [],
}


def check(root, files):
    for name, headers in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("".join(f'#include "{header}"\n' for header in headers))
    return run(ROOT / "scripts/check-includes", root, check=False)


def test_a_lawful_tree_passes(tmp_path):
    assert check(tmp_path, LAWFUL).returncode == 0


def test_an_empty_tree_does_not(tmp_path):
    assert check(tmp_path, {}).returncode == 1


@pytest.mark.parametrize(
    ("source", "header", "complaint"),
    [
        ("control/bgp/wire/b.cpp", "control/bgp/a.hpp", "include each other"),
        ("control/bgp/wire/b.cpp", "../a.hpp", "include each other"),
        ("net/b.cpp", "load/a.hpp", "include each other"),
        ("control/bgp/b.cpp", "dataplane/table/a.hpp", "only dataplane/api is public"),
        ("apps/b.cpp", "dataplane/table/a.hpp", "only dataplane/api is public"),
        ("control/rtr/b.cpp", "control/config/a.hpp", "only control/daemon includes"),
        ("control/api/b.cpp", "control/daemon/a.hpp", "no part of control includes"),
        ("validation/b.cpp", "control/bgp/a.hpp", "only those below it"),
        ("io/b.cpp", "tests/a.hpp", "only the product"),
    ],
)
def test_one_wrong_include_is_named(tmp_path, source, header, complaint):
    done = check(tmp_path, LAWFUL | {source: [header]})
    assert done.returncode == 1
    assert f"{source}:1: includes" in done.stderr
    assert complaint in done.stderr
