"""scripts/test-vm runs these tests, and tells them where the packages are."""

import os
from pathlib import Path

import pytest
from disk import make_disk
from kit.network import Network
from server import Server


def pytest_configure(config):
    config.addinivalue_line("markers", "short: the part that runs in CI")


@pytest.fixture(scope="session")
def packages():
    return Path(os.environ["FOURMAP_PACKAGES"])


@pytest.fixture
def first_release():
    """The packages of 0.1.0."""
    if "FOURMAP_FIRST_PACKAGES" not in os.environ:
        pytest.skip("0.1.0 was released for Debian 12 only")
    return Path(os.environ["FOURMAP_FIRST_PACKAGES"])


@pytest.fixture(scope="session")
def disk(packages, request):
    jool = any("jool" in test.name for test in request.session.items)
    debs = [*packages.glob("fourmap_*.deb"), *packages.glob("fourmap-rpki_*.deb")]
    return make_disk(os.environ["FOURMAP_GUEST_RELEASE"], debs, jool)


@pytest.fixture
def boot(disk, packages, tmp_path_factory):
    """Takes the arguments of `Server` from `nics` on."""
    servers = []

    def start(*arguments, **more):
        servers.append(Server(network, disk, packages, *arguments, **more))
        return servers[-1]

    with Network(tmp_path_factory.mktemp("vm")) as network:  # A socket's path must be short.
        yield start
        for server in servers:
            server.print_journal()
