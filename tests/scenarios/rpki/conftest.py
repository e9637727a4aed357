"""The CAs from which most of these scenarios fetch, and a home for rpki-client."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from fetching import PE, A
from kit.hierarchy import Hierarchy
from kit.repositories import ServedCa


@pytest.fixture
def ca(tmp_path):
    with ServedCa(tmp_path / "ca") as served:
        served.sign(PE, A)
        yield served


@pytest.fixture
def hierarchy(tmp_path):
    with Hierarchy(tmp_path) as made:
        yield made


@pytest.fixture
def public():
    """A directory that a validator can enter when it has given up root."""
    with tempfile.TemporaryDirectory() as directory:
        os.chmod(directory, 0o755)
        yield Path(directory)


@pytest.fixture
def home():
    """A directory for rpki-client, which gives up root and cannot enter pytest's."""
    with tempfile.TemporaryDirectory() as directory:
        for path in (Path(directory), Path(directory) / "cache"):
            path.mkdir(exist_ok=True)
            if os.geteuid() == 0:
                shutil.chown(path, "_rpki-client")
        yield Path(directory)
