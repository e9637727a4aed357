"""A killed daemon forwards again from its saved state, before its peers and its cache are back."""

import signal

from bgp import wire
from bgp.rig import OTHER, OWN, Bird, peer
from crash import FIRST, SECOND, UNSIGNED, Crash, announcement, wait_until_saved
from kit import rtr
from kit.pe import binding, table
from kit.process import wait_for
from kit.rpki import Ca
from kit.topology import SITES, TwoPes
from kit.traffic import Connection, check_udp
from kit.validator import Validator

NEAR, FAR = SITES


def test_tcp_lives_through_a_kill_while_bird_the_other_pe_and_the_cache_are_silent(network):
    lab = TwoPes(network)
    ca = Ca(network.directory / "ca")
    for site in SITES:
        ca.sign(site.mapping_prefix, site.block)
    inside = "ip", "netns", "exec", lab.p.namespace
    log = network.directory / "cache.log"
    cache = network.enter_context(Validator(ca, log, inside, listen="[::]:8324"))

    # pe1 reaches this address only by BIRD's route, and pe2's block only by pe2's rule.
    learnt, host = "203.0.113.0/24", "203.0.113.10"
    ca.sign(NEAR.mapping_prefix, learnt)
    lab.n1.ip(f"address add {host}/32 dev lo")
    bird = Bird(
        lab.n1,
        f"""router id {NEAR.host};
        protocol static {{ ipv4; route {learnt} unreachable; }}
        protocol bgp edge {{
          local as 64496; neighbor {lab.pe1.ipv4} as 64500; passive;
          ipv4 {{ import all; export all; }};
        }}""",
    )

    def config(pe, other, **keys):
        own = {"router_id": pe.ipv4, "mapping_prefix": pe.site.mapping_prefix}
        state = f"{pe.node.name}.state"
        return (
            table("rpki", caches=["[2001:db8:1::2]:8324"], state_file=state, derive_rules=False)
            + table("bgp", asn=64500, connect_retry=1, **own)
            + peer("pe", other.ipv6, 64500, graceful_restart="full", **keys)
            + pe.site.table("local")
        )

    active = {"role": "customer", "passive": False, "graceful_restart": "full"}
    first = config(lab.pe1, lab.pe2, passive=False) + peer("bird", NEAR.host, 64496, **active)
    lab.pe2.start(config(lab.pe2, lab.pe1))
    lab.pe1.start(first)
    check_udp(lab.n2, lab.n1, host)
    wait_until_saved(network.directory / "pe1.state.paths", learnt, FAR.block)
    state = network.directory / "pe1.state"
    wait_for(lambda: state.exists() and bytes([203, 0, 113, 0]) in state.read_bytes(), "the MOA")
    wait_for(lambda: FAR.block in bird.ask("show route"), "BIRD to have the far block")

    def peers():
        return {each["name"]: each for each in lab.pe1.control.show("peers")}

    def stale():
        families = [family for each in peers().values() for family in each["families"].values()]
        return sum(family["stale"] for family in families)

    with Connection(lab.n2, lab.n1, host) as connection:
        connection.check()
        cache.kill()
        bird.process.popen.send_signal(signal.SIGSTOP)
        network.callback(bird.process.popen.send_signal, signal.SIGCONT)
        # pe2 goes on forwarding, but its BGP cannot be reached.
        lab.p.ip(f"route add blackhole {lab.pe2.ipv6}/128")
        lab.pe1.daemon.kill()
        lab.pe1.start(first)
        connection.check()
        assert stale() == 2
        assert "established" not in [each["state"] for each in peers().values()]

        lab.p.ip(f"route delete blackhole {lab.pe2.ipv6}/128")
        bird.process.popen.send_signal(signal.SIGCONT)
        wait_for(lambda: stale() == 0, "the peers to send their routes again")
        connection.check()
        assert FAR.block in bird.ask("show route")


def test_saved_rules_are_judged_again_and_end_with_the_end_of_rib(network):
    crash = Crash(network)
    own = binding("local", OWN, NEAR.block) + binding("rpki.assertion", OWN, NEAR.block)
    config = crash.config(graceful_restart="full") + own
    crash.learn(config)
    crash.pe.control.ctl("blackhole", "set", "192.0.2.77", "--for", "1h")
    (blackhole,) = crash.pe.control.show("blackholes")
    wait_for(lambda: bytes([192, 0, 2, 77]) in crash.journal.read_bytes(), "the blackhole")
    crash.pe.daemon.kill()

    crash.pe.start(config)
    saved = {FIRST: "installed", SECOND: "installed", UNSIGNED: "not-found"}
    assert saved.items() <= crash.rules().items()
    (kept,) = crash.pe.control.show("blackholes")
    assert (kept["ipv4"], kept["expires"]) == (blackhole["ipv4"], blackhole["expires"])

    def forwards(host):
        done = crash.pe.control.ctl("explain", NEAR.host, host, "--json", check=False)
        return '"forwarded"' in done.stdout

    # The MOA for SECOND was revoked while the daemon was down.
    assert forwards("198.51.100.200")
    crash.answer(rtr.moa(OTHER, FIRST))
    wait_for(lambda: not forwards("198.51.100.200"), "the revoked rule to go")

    # A peer that only helps says nothing of its own forwarding, and its rules still stay.
    speaker = crash.connect()
    speaker.send(announcement(SECOND))
    wait_for(lambda: crash.pe.peer("a")["updates_received"] == 1, "the UPDATE")
    assert forwards("198.51.100.10")
    speaker.send(wire.END_OF_RULES)
    wait_for(lambda: not {FIRST, UNSIGNED} & crash.rules().keys(), "the stale rules to go")
    assert crash.rules()[SECOND] == "not-found"

    # The Cease of a clean stop has ended the session for good.
    assert crash.pe.daemon.stop() == 0
    assert not crash.journal.exists()
