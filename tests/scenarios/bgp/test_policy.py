"""Policy, default-originate, shutdown and dry runs, and what `show routes` says of them."""

import json
import signal

import pytest
import wire
from kit.pe import binding, table
from kit.process import wait_for
from provider import BLOCK, FAR_BLOCK, PREFIXES, ROUTERS, Provider, customer, policy
from rig import OWN, authorised, peer
from test_learnt_routes import announce

TAGGED, LONG, UNSIGNED = "172.16.1.0/24", "172.16.2.0/25", "198.18.0.0/24"
ANNOUNCED = {
    BLOCK: {"med": 7, "large": "64496:1:2"},
    TAGGED: {"community": "64496:666"},
    LONG: {},
    UNSIGNED: {},
}
POLICIES = policy(
    "in",
    '{ match = { community = "64496:666" }, action = "reject" }',
    '{ match = { large-community = "64496:1:*", as-path = "^64496$" }, set = { local-pref = 50 } }',
    '{ match = { prefix = "0.0.0.0/0 le 24" }, action = "accept" }',
    default="reject",
) + policy(
    "out",
    '{ match = { mapping-prefix = "2001:db8:300::/40", validity = "valid" },'
    ' set = { med = 10, prepend = 2, add-communities = ["64500:2"] } }',
    default="reject",
)


@pytest.fixture
def served(network, kind):
    provider, router = Provider(network, (1, 3)), kind(network)
    provider.attach(router.node, 1, 1)
    provider.start({1: customer("n1", "10.0.1.2")})
    router.start({"10.0.1.1": ANNOUNCED})
    for block in (BLOCK, TAGGED, LONG):
        provider.wait_for_egress(1, block=block)
    router.wait_for_route(FAR_BLOCK, path="64500")
    return provider, provider.pes[1], router


@pytest.mark.parametrize(**ROUTERS)
def test_policies_change_within_the_session_and_every_route_shows_why(served):
    provider, pe, router = served
    keys = {"import_policy": "in", "export_policy": "out", "default_originate": True}
    assert "sessions" not in provider.reload(1, customer("n1", "10.0.1.2", POLICIES, **keys))
    router.wait_for_route(FAR_BLOCK, path="64500 64500 64500", med=10, communities=["64500:2"])
    router.wait_for_route("0.0.0.0/0", path="64500")
    for block in (TAGGED, LONG):
        provider.wait_for_egress(block=block)

    def view(name, peer="n1"):
        return {each["ipv4"]: each for each in pe.control.show("routes", "--peer", peer, name)}

    assert {block: route["reason"] for block, route in view("filtered").items()} == {
        TAGGED: "policy in, term 1",
        LONG: "policy in, default",
    }
    received = view("received")
    assert received.keys() == ANNOUNCED.keys()
    sent = {"origin": "igp", "as_path": "64496", "med": 7, "large_communities": ["64496:1:2"]}
    assert received[BLOCK]["attributes"] == sent
    assert received[BLOCK]["after_policy"] == sent | {"local_pref": 50}
    assert received[UNSIGNED]["reason"].endswith("its rule is not-found")
    assert view("advertised").keys() == {"0.0.0.0/0", FAR_BLOCK}
    (rule,) = view("advertised", "pe3").values()
    assert (rule["attributes"]["local_pref"], rule["attributes"]["med"]) == (50, 7)
    assert rule["attributes"]["attr_set"]["as_path"] == "64496"
    table = pe.control.ctl("show", "routes", "--peer", "n1", "filtered", TAGGED).stdout
    assert "64496:666    filtered  policy in, term 1" in table
    assert "64496:1:2" in pe.control.ctl("show", "routes", "--detail", BLOCK).stdout
    assert "no BGP peer" in pe.control.ctl("show", "routes", "--peer", "x", check=False).stderr

    provider.reload(1, customer("n1", "10.0.1.2"))
    router.wait_for_route(FAR_BLOCK, path="64500", med=0, communities=[])
    router.wait_for_no_route("0.0.0.0/0")
    provider.wait_for_egress(1, block=TAGGED)
    assert pe.peer("n1")["sessions"] == 1


@pytest.mark.parametrize(**ROUTERS)
def test_a_shutdown_gives_its_message_and_lasts_until_it_is_taken_out(served):
    provider, pe, router = served
    shut = customer("n1", "10.0.1.2", shutdown="ticket 1234")
    assert "n1    shut-down" in provider.reload(1, shut)
    wait_for(lambda: "ticket 1234" in router.last_words(), "the message")
    provider.wait_for_egress()
    pe.daemon.stop()
    pe.start(provider.config(1, shut))
    wait_for(lambda: pe.peer("pe3")["state"] == "established", "the other session")
    assert (pe.peer("n1")["state"], pe.peer("n1")["sessions"]) == ("idle", 0)
    assert "n1    enable" in provider.reload(1, customer("n1", "10.0.1.2", passive=True))
    provider.wait_for_egress(1)


@pytest.mark.parametrize(**ROUTERS)
def test_a_dry_run_names_the_sessions_and_rules_that_the_reload_then_takes(served):
    provider, pe, _ = served
    limited = provider.reload(1, customer("n1", "10.0.1.2", prefix_limit=3), "--dry-run")
    assert "n1    close   prefix-limit" in limited
    path = pe.write_config(provider.config(1, customer("n1", "10.0.1.2")))
    path.write_text(path.read_text().replace(OWN, "2001:db8:900::/40", 1))
    report = json.loads(pe.control.ctl("reload", "--dry-run", "--json").stdout)
    assert report["sessions"] == [{"peer": "n1", "action": "reset", "keys": ["mapping-prefix"]}]
    losing = {(rule["ipv4"], rule["state"]) for rule in report["losing_validity"]}
    assert losing == {(block, "invalid") for block in (BLOCK, TAGGED, LONG)}
    assert pe.rule_states(BLOCK) == {OWN: "installed"}

    assert json.loads(pe.control.ctl("reload", "--json").stdout) == report
    pe.wait_for_rule(BLOCK, "2001:db8:900::/40", "invalid")
    assert pe.peer("pe3")["state"] == "established"


def test_a_dry_run_follows_local_blocks_and_refuses_what_a_reload_would(rig):
    rest = peer("pe2", "2001:db8:1::2", 64500)
    rig.pe.start(rest + binding("local", OWN, BLOCK) + authorised(BLOCK, OWN))

    def dry_run(config, **options):
        rig.pe.write_config(config)
        return rig.pe.control.ctl("reload", "--dry-run", "--json", **options)

    moved = rest + binding("local", PREFIXES[2], BLOCK)
    assert json.loads(dry_run(moved + authorised(BLOCK, OWN)).stdout)["losing_validity_count"] == 1
    assert not json.loads(dry_run(moved + authorised(BLOCK, PREFIXES[2])).stdout)["losing_validity"]
    sessions = json.loads(dry_run(peer("pe3", "2001:db8:1::3", 64500)).stdout)["sessions"]
    assert [(each["peer"], each["action"]) for each in sessions] == [
        ("pe3", "add"),
        ("pe2", "remove"),
    ]
    refused = dry_run("port = 1179\n" + rest, check=False)
    assert refused.returncode == 1
    assert "restart" in refused.stderr + refused.stdout


def test_withdrawals_overtake_a_policy_that_runs_over_a_whole_table(rig):
    """The terms are many, so that the policy takes long."""
    terms = [f'{{ match = {{ as-path = "_{n}_" }}, action = "reject" }}' for n in range(1, 257)]
    rest = peer("pe2", "2001:db8:1::2", 64500) + policy("slow", *terms, default="reject")
    rig.pe.start(rest + customer("n1", "192.0.2.10", asn=64510, export="none"))
    pe2 = wire.Speaker.connect(rig.far, "2001:db8:1::1", "2001:db8:1::2").establish(64500)
    rules = b"".join(wire.rule(f"11.{n >> 8}.{n & 255}.0/24", PREFIXES[2]) for n in range(300))
    pe2.send(wire.announce(rules, wire.path() + wire.tunnel()))
    announce(wire.Speaker.connect(rig.near, "192.0.2.1").establish(64510), 60_000)

    def counts():
        peers = {each["name"]: each["families"] for each in rig.pe.control.show("peers")}
        return peers["pe2"]["4map6"]["received"], peers["n1"]["ipv4"]

    wait_for(lambda: counts()[0] == 300 and counts()[1]["received"] == 60_000, "the routes")
    slow = customer("n1", "192.0.2.10", asn=64510, export="none", import_policy="slow")
    rig.pe.write_config(rest + slow)
    rig.pe.daemon.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: counts()[1]["refused"] > 0, "the policy to begin")
    pe2.send(wire.withdraw(rules))
    wait_for(lambda: counts()[0] == 0, "the withdrawals")
    assert counts()[1]["refused"] < 60_000
    rig.pe.daemon.kill()


def test_the_default_route_waits_until_the_pe_is_ready(rig):
    sent = customer("n1", "192.0.2.10", asn=64510, default_originate=True)
    rig.pe.start(sent + table("rpki", caches=["127.0.0.1:8323"]), wait=False)
    wait_for(rig.pe.control.socket.exists, "the daemon")
    wait_for(lambda: rig.pe.status()["state"] == "waiting-for-data", "the start")
    speaker = wire.Speaker.connect(rig.near, "192.0.2.1").establish(64510)
    wait_for(lambda: rig.pe.peer("n1")["state"] == "established", "the session")
    assert rig.pe.control.show("routes", "--peer", "n1", "advertised") == []
    rig.pe.reload(sent)
    assert speaker.expect(wire.UPDATE).endswith(b"\xc0\x00\x02\x01" + wire.prefix("0.0.0.0/0"))
    assert speaker.expect(wire.UPDATE) == wire.update()
