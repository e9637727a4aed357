"""VPP bridges a customer to the PE by memif."""

import shutil

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("vpp"), reason="vpp is not on the PATH")


@pytest.mark.parametrize(
    "section",
    ["Or let VPP connect to the PE", "Let the PE connect to VPP"],
    ids=["pe-listens", "pe-connects"],
)
def test_traffic_returns_after_each_restart(testbed, section):
    testbed.follow("Configure VPP")
    testbed.follow(section)
    testbed.check_both_forwarding_types()
    testbed.check_restart("Restart VPP")
    testbed.check_restart("Restart the PE")
    testbed.check_take_over()
    testbed.follow("Remove the testbed")
