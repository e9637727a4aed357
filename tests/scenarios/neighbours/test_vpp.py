"""VPP bridges a customer to the PE by memif."""

import shutil

import pytest
from kit.traffic import check_tcp

pytestmark = pytest.mark.skipif(not shutil.which("vpp"), reason="vpp is not on the PATH")
either_side_listens = pytest.mark.parametrize(
    "section",
    ["Or let VPP connect to the PE", "Let the PE connect to VPP"],
    ids=["pe-listens", "pe-connects"],
)


@either_side_listens
def test_traffic_returns_after_each_restart(testbed, section):
    testbed.follow("Configure VPP")
    testbed.follow(section)
    testbed.check_both_forwarding_types()
    testbed.check_restart("Restart VPP")
    testbed.check_restart("Restart the PE")
    testbed.check_take_over()
    testbed.follow("Remove the testbed")


@either_side_listens
def test_jumbo_frames(testbed, section):
    """Each takes several of VPP's buffers, and with VPP as the client several of the ring's."""
    testbed.run("ip -n lan link set eth0 mtu 9000; ip -n pe1 link set eth2 mtu 9000")
    testbed.follow("Configure VPP")
    testbed.follow(section, {"mac =": "mtu = 9000\nmac ="})
    before = testbed.port("customer")
    check_tcp(testbed.node("lan"), testbed.node("pe1"), "192.0.2.1", size=2_000_000)
    grown = {
        key: value - before[key] for key, value in testbed.port("customer").items() if "x_" in key
    }
    for way in "rx", "tx":
        assert grown[f"{way}_bytes"] > 2048 * grown[f"{way}_packets"]
