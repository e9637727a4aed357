"""scripts/test-containers runs these tests, with a store of podman's that has only our image."""

import os

import pytest
from containers import podman
from kit.network import Network
from kit.process import ROOT


def pytest_configure():
    if "CONTAINERS_STORAGE_CONF" not in os.environ:
        raise pytest.UsageError("These tests remove all containers: use scripts/test-containers.")


@pytest.fixture
def network(tmp_path_factory):
    """Its directory stands for the checkout. All containers and volumes end with it."""
    with Network(tmp_path_factory.mktemp("c")) as made:  # A socket's path must be short.
        for name in ("dist", "examples"):
            (made.directory / name).symlink_to(ROOT / name)
        yield made
        for name in podman("ps", "--all", "--format={{.Names}}").stdout.split():
            log = podman("logs", "--tail=30", name, check=False)
            print(f"--- {name}\n{log.stdout}{log.stderr}")
        podman("pod", "rm", "--all", "--force", "--time=0")
        podman("rm", "--all", "--force", "--time=0")
        podman("volume", "rm", "--all")
