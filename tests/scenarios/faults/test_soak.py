"""A few seconds of scripts/soak."""

import os

import pytest
from kit.process import BUILD, ROOT, run


def test_the_books_balance():
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    environment = os.environ | {"FOURMAP_BUILD": str(BUILD)}
    done = run(ROOT / "scripts/soak", "--minutes", 0.05, env=environment)
    assert "The books balance." in done.stdout
