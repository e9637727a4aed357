import pytest
from scene import Scene


@pytest.fixture
def scene(network):
    return Scene(network)
