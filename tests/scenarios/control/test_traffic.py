"""Revocation, expiry and reloads, between hosts that talk through two live PEs."""

import json

from common import (
    GOES,
    GOING,
    PE1,
    PE2,
    STAYING,
    STAYS,
    A,
    B,
    fetching_validator,
    no_loss,
    start,
    wait_until_stopped,
)
from kit.pe import binding, table, trusting
from kit.process import wait_for
from kit.traffic import check_tcp, check_udp


def test_sign_publish_fetch_validate_rtr_forward_revoke(lab, tmp_path, stack):
    ca = fetching_validator(lab, tmp_path, stack, (PE1, A), (PE2, STAYS), (PE2, GOES))
    start(lab, *(table("rpki", caches=[f"[2001:db8:{n}::2]:8324"]) for n in (1, 2)))
    check_tcp(lab.n1, lab.n2, GOING)

    with no_loss(lab.n1, lab.n2, STAYING):
        ca.revoke(PE2, GOES)
        wait_until_stopped(lab)
    assert any("delta" in name for name, _ in ca.web.requests)
    assert lab.pe1.control.status()["rpki"]["sources"][0]["failures"] == 0


def test_a_revoked_and_an_expired_moa_stop_traffic(lab, ca):
    ca.sign(PE2, STAYS)
    ca.sign(PE2, GOES)
    start(lab, trusting(ca), trusting(ca))
    check_tcp(lab.n1, lab.n2, GOING)
    with no_loss(lab.n1, lab.n2, STAYING):
        ca.revoke(PE2, GOES)
        wait_until_stopped(lab)
        ca.sign(PE2, GOES, valid_for=8)
        check_udp(lab.n1, lab.n2, GOING)
        wait_until_stopped(lab)
    assert "1 authorisations have expired" in lab.pe1.daemon.log()


def test_a_hundred_reloads_lose_no_packet(lab, ca):
    ca.sign(PE2, B)
    start(lab, trusting(ca), trusting(ca))
    pe = lab.pe1.control
    with no_loss(lab.n1, lab.n2, STAYING):
        for number in range(100):
            forwarding = ("translation", "encapsulation")[number % 2]
            # The rule that carries the traffic is replaced by one for another block.
            rule = binding("rule", PE2, f"198.51.100.0/{25 + number % 3}", forwarding=forwarding)
            rest = f"dscp = {number % 64}\n{trusting(ca, derive_rules=False)}"
            lab.pe1.write_config(rest + binding("local", PE1, A) + rule)
            assert f"+ pe.dscp = {number % 64}" in pe.ctl("reload").stdout
        rates = json.loads(pe.ctl("top", "--count", 1, "--json").stdout)
    rate = {row["name"]: row["rate"] for row in rates["packets"]}
    assert rate["translated-4to6"] == 0, "it was used, but not by the last config"
    assert rate["encapsulated"] > 0


def test_sigterm_forwards_on_for_the_drain_time(lab):
    lab.start()
    pe = lab.pe1.control
    pe.configure(pe.path.read_text().split("[control]")[0], drain_seconds=600)
    pe.ctl("reload")
    pe.daemon.popen.terminate()
    wait_for(lambda: not pe.status()["ready"], "the drain")
    check_tcp(lab.n1, lab.n2, STAYING)
    assert pe.daemon.stop() == 0, "a second signal ends it at once"
