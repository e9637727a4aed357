"""A take-over on the kinds of port that have a peer process. That is dpdk-testpmd."""

import pytest
from host.test_nfv import N2, Chain
from kit.process import FOURMAPD
from kit.traffic import Connection, check_udp
from stage import TAKEN_OVER


@pytest.mark.parametrize("kind", ["memif-client", "virtio-user"])
def test_a_tcp_connection_lives_through_it(network, kind):
    chain = Chain(network, kind)
    lab = chain.lab
    chain.start_peer()
    chain.wait_for_carrier(True)
    check_udp(lab.n1, lab.n2, N2)
    linux = chain.pe.node.start("ip", "monitor", "link", "dev", "customer")
    with Connection(lab.n1, lab.n2, N2) as connection:
        for _ in range(2):
            successor = chain.pe.node.start(
                FOURMAPD, "--config", chain.pe.control.path, "--take-over"
            )
            successor.wait_for_log(TAKEN_OVER)
            connection.check()
    assert "NO-CARRIER" not in linux.log()
