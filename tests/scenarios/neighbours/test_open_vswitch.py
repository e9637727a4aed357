"""Both ports of a PE attach to Open vSwitch with DPDK."""

import pytest
from kit.traffic import check_tcp

PE_LISTENS = "Let Open vSwitch connect to the PE"
PE_CONNECTS = "Or let the PE connect to Open vSwitch"


@pytest.fixture
def switch(testbed):
    testbed.follow("Start Open vSwitch")
    return testbed


@pytest.mark.parametrize("section", [PE_LISTENS, PE_CONNECTS], ids=["pe-listens", "pe-connects"])
def test_traffic_returns_after_each_restart(switch, section):
    switch.follow(section)
    switch.check_both_forwarding_types()
    switch.check_restart("Restart Open vSwitch")
    switch.check_restart("Restart the PE")
    switch.check_take_over()
    switch.follow("Remove the testbed")


def test_large_segments_and_partial_checksums(switch):
    switch.follow(PE_LISTENS)
    switch.follow("Turn on segmentation offload")
    switch.check_both_forwarding_types()
    switch.check_large_segments_arrive()
    # And IPv6, to the PE's own Linux.
    switch.run("ip netns exec pe2 ethtool -K core tx on")
    check_tcp(switch.node("pe2"), switch.node("pe1"), "2001:db8::1")
