"""The conformance table may name only tests that exist."""

import re

from kit.process import ROOT


def test_the_table_names_real_tests():
    sources = "".join(path.read_text() for path in (ROOT / "tests").rglob("*_test.cpp"))
    sources += "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    known = {".".join(pair) for pair in re.findall(r"^TEST\w*\((\w+), (\w+)\)", sources, re.M)}
    known |= set(re.findall(r"^def (test_\w+)", sources, re.M))
    page = (ROOT / "docs" / "conformance.md").read_text()
    named = set(re.findall(r"`([A-Z]\w+\.[A-Z]\w+|test_\w+)`", page))
    assert len(named) > 50
    assert named <= known
