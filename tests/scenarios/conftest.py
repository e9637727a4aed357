"""Fixtures for all scenarios, and the rule that a skip is visible, or in CI a failure."""

import os
from pathlib import Path

import pytest
from kit.network import Network

MESON_SKIP = 77


@pytest.fixture(scope="session")
def data():
    """The folder of public test data."""
    if not os.environ.get("FOURMAP_TEST_DATA"):
        pytest.skip("FOURMAP_TEST_DATA is not set")
    return Path(os.environ["FOURMAP_TEST_DATA"])


@pytest.fixture
def network(tmp_path):
    """Namespaces and processes that end with the test."""
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    with Network(tmp_path) as made:
        yield made


def pytest_sessionfinish(session, exitstatus):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if exitstatus == 0 and reporter.stats.get("skipped"):
        session.exitstatus = 1 if os.environ.get("FOURMAP_NO_SKIP") else MESON_SKIP
