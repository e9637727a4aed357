import pytest
from kit.pe import Pe
from loading import MACS, config, memif_client, memif_server


@pytest.fixture
def wired(network):
    """The generator's namespace and the forwarder's, each with `customer` and `core`."""
    tester, box = network.node("tester"), network.node("box")
    for role, mtu in (("customer", 1500), ("core", 1540)):
        network.link(tester, role, box, role, mtu)
        tester.ip(f"link set dev {role} address {MACS[role]}2")
        box.ip(f"link set dev {role} address {MACS[role]}1")
    return tester, box


@pytest.fixture
def memif_pe(tmp_path):
    """A PE that translates, and the generator's options for its ports."""
    with Pe(tmp_path, config(memif_server(tmp_path), "translation")) as pe:
        yield pe.start(), memif_client(tmp_path)
