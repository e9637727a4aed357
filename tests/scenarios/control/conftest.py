import contextlib

import pytest
from common import GOING, PE1, A
from kit.pe import ADDRESSES, IDLE_PORT, Pe
from kit.rpki import Ca
from kit.topology import TwoPes
from kit.validator import Validator


@pytest.fixture
def stack():
    with contextlib.ExitStack() as made:
        yield made


@pytest.fixture
def ca(tmp_path):
    """A CA that has signed A for PE1."""
    made = Ca(tmp_path / "ca")
    made.sign(PE1, A)
    return made


@pytest.fixture
def serve(tmp_path, stack):
    return lambda ca, name="serve", **options: stack.enter_context(
        Validator(ca, tmp_path / f"{name}.log", **options)
    )


@pytest.fixture
def idle_pe(tmp_path, stack):
    """Starts a daemon whose one port carries nothing."""

    def start(config, name="pe", **options):
        pe = stack.enter_context(Pe(tmp_path, ADDRESSES + config + IDLE_PORT, name))
        return pe.start(**options)

    return start


@pytest.fixture
def lab(network):
    made = TwoPes(network)
    made.n2.ip(f"address add {GOING}/24 dev eth0")
    return made
