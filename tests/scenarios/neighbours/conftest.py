import os

import pytest
from neighbours.testbed import Testbed


@pytest.fixture
def testbed(tmp_path):
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    with Testbed(tmp_path) as made:
        made.follow("Build the testbed")
        yield made
