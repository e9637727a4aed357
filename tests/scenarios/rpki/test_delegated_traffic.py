"""TCP between two PEs, on MOAs of two delegated CAs. The parent, the publication server, each CA,
the validator and each PE are processes of their own."""

import json
import re
import select
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

from kit.hierarchy import Hierarchy
from kit.pe import table
from kit.process import ROOT, run, wait_for
from kit.topology import SITES, TwoPes
from kit.traffic import Connection, check_tcp, check_udp, inside
from kit.validator import Validator

SPARE = "203.0.113.0/24"


def check_stopped(lab, connection):
    """Neither PE has a rule for the second site, and an open connection carries nothing more."""
    for pe in (lab.pe1, lab.pe2):
        wait_for(
            lambda pe=pe: "installed" not in pe.rule_states(SITES[1].block).values(),
            "the loss",
            120,
        )
    for sender, receiver in (connection.ends, connection.ends[::-1]):
        sender.send(b"x")
        assert not select.select([receiver], [], [], 1)[0]
    assert lab.pe1.rule_states(SITES[0].block) == {SITES[0].mapping_prefix: "installed"}


def test_tcp_flows_through_a_rollover_and_stops_when_authority_ends(network, tmp_path):
    lab, far = TwoPes(network), SITES[1]
    with inside(lab.p), Hierarchy(tmp_path) as hierarchy:
        cas = [hierarchy.child(f"ca{n}", site.block) for n, site in enumerate(SITES)]
        for ca, site in zip(cas, SITES, strict=True):
            ca.sign(site.mapping_prefix, site.block)
            ca.start("10m")
        options = {
            "repository": None,
            "refresh": "1s",
            "listen": "[::]:8324",
            **hierarchy.sources(),
        }
        validator = hierarchy.enter_context(
            Validator(hierarchy.anchor, tmp_path / "serve.log", **options)
        )
        for pe, (local, remote) in ((lab.pe1, SITES), (lab.pe2, SITES[::-1])):
            cache = table("rpki", caches=[f"[2001:db8:{pe.number}::2]:8324"])
            pe.start(cache + local.table("local") + remote.table("rule"))
        check_udp(lab.n1, lab.n2, far.host)

        with Connection(lab.n1, lab.n2, far.host) as connection, ThreadPoolExecutor(1) as thread:
            rolled, before = threading.Event(), [ca.roles() for ca in cas]

            def flow():
                while not rolled.wait(0.02):
                    connection.check(2000)

            flowing = thread.submit(flow)
            try:
                for ca in cas:
                    ca.do("ca", "roll-key", "--staging", "3s")
                for ca in cas:
                    ca.daemon.wait_for_log("the rollover is complete", timeout=180)
                validator.wait_for_log("validated", validator.log().count("validated") + 2)
            finally:
                rolled.set()
            flowing.result()
            assert all(ca.roles() != old for ca, old in zip(cas, before, strict=True))
            assert set(re.findall(r"(\d+) authorisations", validator.log())) == {"2"}
            connection.check()

            cas[1].revoke(far.mapping_prefix)
            check_stopped(lab, connection)

        cas[1].sign(far.mapping_prefix, far.block)
        check_udp(lab.n1, lab.n2, far.host)
        with Connection(lab.n1, lab.n2, far.host) as connection:
            connection.check()
            hierarchy.parent.grant("ca1", SPARE)
            check_stopped(lab, connection)  # The child has not even heard of it.
        cas[1].daemon.popen.send_signal(signal.SIGHUP)
        cas[1].daemon.wait_for_log(f"withdrew MOA {far.block} {far.mapping_prefix}")

        hierarchy.parent.grant("ca1", far.block)
        cas[1].daemon.popen.send_signal(signal.SIGHUP)
        check_udp(lab.n1, lab.n2, far.host)
        check_tcp(lab.n1, lab.n2, far.host)


def test_the_benchmark_sees_packets_stop(network):
    report = json.loads(run(ROOT / "bench/validation/revocation", "--rounds=1", timeout=600).stdout)
    assert report["until_dropped"]["max"] > 0
