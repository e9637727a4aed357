"""The fixture that most BGP scenarios share."""

import pytest
from rig import Rig


@pytest.fixture
def rig(network):
    return Rig(network)
