"""The steps of docs/migration.md with live traffic, and what is said when a block loses its MOA."""

import re

from common import GOES, GOING, PE1, PE2, PE3, STAYING, A, B, get, no_loss
from kit.pe import ADDRESSES, IDLE_PORT, binding, table, trusting
from kit.process import FOURMAPD, run, wait_for
from kit.rpki import Ca
from kit.traffic import check_tcp, check_udp

# A part of B has a mapping prefix of its own.
BINDINGS = {A: PE1, B: PE2, GOES: PE3}


def test_a_network_moves_to_moas_block_by_block_and_loses_no_packet(lab, tmp_path):
    ca = Ca(tmp_path / "ca")
    lab.p.ip(f"route add {PE3} via {lab.pe2.ipv6}")
    own = {lab.pe1: [A], lab.pe2: [B, GOES]}

    def config(pe, *excepted):
        text = "meter-prefixes = true\n" + trusting(ca, derive_rules=False)
        text += table("domain", ipv4=[A, B])
        for block, prefix in BINDINGS.items():
            text += binding("local" if block in own[pe] else "rule", prefix, block)
        return text + "".join(binding("exception", BINDINGS[each], each) for each in excepted)

    def report(pe=lab.pe1):
        return {row["ipv4"]: row for row in pe.control.show("exceptions")}

    def moa(verb, block, *words):
        return ca.do("moa", verb, "--mapping-prefix", BINDINGS[block], "--ipv4", block, *words)

    def dry_run(verb, block):
        pes = [word for pe in own for word in ("--pe", pe.control.socket)]
        return moa(verb, block, "--dry-run", *pes).stdout

    def wait_for_state(block, state):
        wait_for(lambda: all(report(pe)[block]["state"] == state for pe in own), state)

    def keep_exceptions(*blocks):
        for pe in own:
            pe.write_config(config(pe, *blocks))
            pe.control.ctl("reload")

    # 1. Everything rides on exceptions, and the report shows how much on each.
    for pe in own:
        pe.start(config(pe, *BINDINGS))
    check_udp(lab.n1, lab.n2, STAYING)
    check_tcp(lab.n1, lab.n2, GOING)
    rows = report()
    assert {(row["state"], row["rules"]) for row in rows.values()} == {("in-use", 1)}
    for way in ("sent_bytes", "received_bytes"):
        assert 0 < rows[B]["traffic"][way] < 200_000 < rows[GOES]["traffic"][way]
    assert rows[A]["traffic"] is None
    assert report(lab.pe2)[A]["traffic"]["received_bytes"] > 200_000
    shown = lab.pe1.control.ctl("show", "exceptions").stdout
    assert re.search(rf"{GOES} +{PE3} +no +in-use +128 +1 +\d+ ", shown)

    with no_loss(lab.n1, lab.n2, STAYING), no_loss(lab.n1, lab.n2, GOING):
        # 2. The covering block cannot go first.
        assert len(re.findall(rf"{GOES} .* exception +invalid", dry_run("sign", B))) == 2
        assert dry_run("sign", GOES).count("No rule would lose its validity") == 2

        # 3. Sign. While the exception stays, that can be undone.
        moa("sign", GOES)
        lab.pe1.daemon.wait_for_log(f"{GOES} under {PE3} can match nothing, as it is superseded")
        wait_for_state(GOES, "superseded")
        assert report()[B]["addresses"] == 128
        assert dry_run("revoke", GOES).count("No rule would lose its validity") == 2
        moa("revoke", GOES)
        lab.pe2.daemon.wait_for_log(f"{GOES} under {PE3} has gone from valid to exception")
        wait_for_state(GOES, "in-use")
        moa("sign", GOES)
        wait_for_state(GOES, "superseded")

        # 4. Delete the exception. The others keep their counts.
        counted = report()[B]["traffic"]["sent_packets"]
        keep_exceptions(A, B)
        assert report()[B]["traffic"]["sent_packets"] >= counted > 1
        assert len(lab.pe1.control.show("rules", "--validity", "exception")) == 2

        for block in (B, A):
            moa("sign", block)
        for block in (B, A):
            wait_for_state(block, "superseded")
        keep_exceptions()
    assert report() == {}
    assert {rule["validity"] for rule in lab.pe1.control.show("rules")} == {"valid"}


def test_an_exception_that_can_match_nothing_is_named(idle_pe):
    pe = idle_pe(binding("rule", PE2, GOES) + binding("exception", PE2, B))
    unmatched = f"warning: the exception for {B} under {PE2} matches no [[local]] or [[rule]]"
    pe.daemon.wait_for_log(unmatched)
    assert unmatched in run(FOURMAPD, "--config", pe.path, "--check").stderr
    assert [row["state"] for row in pe.show("exceptions")] == ["unused"]

    domain = table("domain", ipv4=["198.51.100.0/25", GOES])
    pe.reload(ADDRESSES + domain + binding("exception", PE2, B, or_longer=True) + IDLE_PORT)
    shadowed = f"warning: the exception for {B} under {PE2} can match nothing, as it is shadowed"
    pe.daemon.wait_for_log(shadowed)
    assert shadowed in run(FOURMAPD, "--config", pe.path, "--check").stderr


def test_many_local_blocks_lose_their_moa(ca, idle_pe):
    hosts = [f"192.0.2.{number}/32" for number in range(200)]
    metrics = table("metrics", listen="127.0.0.1:0")
    pe = idle_pe(trusting(ca) + binding("local", PE1, *hosts) + metrics)
    assert 'fourmap_local_blocks{validity="valid"} 200\n' in get(pe.metrics_address(), "/metrics")
    ca.revoke(PE1)
    counted = 'fourmap_local_validity_losses_total{validity="not-found"} 200\n'
    wait_for(lambda: counted in get(pe.metrics_address(), "/metrics"), "the losses to be counted")
    assert pe.daemon.log().count("has gone from valid to not-found") == 20
