"""The CA from which most of these scenarios fetch."""

import pytest
from fetching import PE, A
from kit.repositories import ServedCa


@pytest.fixture
def ca(tmp_path):
    with ServedCa(tmp_path / "ca") as served:
        served.sign(PE, A)
        yield served
