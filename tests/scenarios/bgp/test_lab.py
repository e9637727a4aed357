"""scripts/lab: its story in both modes, its commands, and a hijack of a mapping prefix."""

import os
from pathlib import Path

import pytest
from kit.process import BUILD, ROOT, run, wait_for
from lab.lab import Lab

BLOCK = "198.51.100.0/24"
NAME = f"test{os.getpid()}"


def lab_command(action, *words, **options):
    environment = os.environ | {"FOURMAP_BUILD": str(BUILD)}
    script = ROOT / "scripts" / "lab"
    return run(script, action, "--name", NAME, *words, env=environment, timeout=300, **options)


def leftovers():
    paths = [*Path("/run").glob(f"*-{NAME}"), *Path("/run/netns").glob(f"*-{NAME}-*")]
    listed = run("ps", "-eo", "args").stdout.splitlines()
    return paths + [line for line in listed if f"fourmap-lab-{NAME}/" in line]


@pytest.fixture
def lab(network):
    """`network` is there to skip the test without root."""
    made = Lab(NAME)
    network.callback(made.down)
    return made


@pytest.mark.parametrize(
    ("forwarding", "used", "unused"),
    [("encapsulation", "capsulated", "translated"), ("translation", "translated", "capsulated")],
)
def test_the_story(lab, forwarding, used, unused):
    told = lab_command("story", "--forwarding", forwarding, "--no-pause").stdout
    for line in (
        "200 kB of TCP went from n1 to n2 and back, unchanged",
        "198.51.100.0/25 from rogue is invalid",
        "the same TCP connection goes on",
        "TCP no longer reaches n2",
        "the rogue never got a packet",
        "BGP.as_path: 64501 64503 64497",
    ):
        assert line in told
    assert used in told and unused not in told
    assert not leftovers()


def test_a_hijack_of_the_mapping_prefix_gets_nothing(lab):
    lab_command("up")
    assert "is up" in lab_command("up", check=False).stderr
    assert BLOCK in lab_command("shell", "pe1", "fourmapctl", "show", "rules").stdout
    wait_for(lab.core_has_roas, "the P routers to have the ROAs")

    def rogue_received():
        counters = lab.nodes["rogue"].run("nstat", "-asz", "Ip6InNoRoutes")
        return int(counters.split()[-2]) + lab.packets("rogue")["received"]

    # In the core, it announces PE2's mapping prefix, and the part of it that holds N2's block.
    hijacked = ["2001:db8:200::/40", "2001:db8:2c6::/48"]
    before = rogue_received()
    lab.rogue_announces(hijacked)
    filtered = "show route filtered protocol rogue"
    wait_for(lambda: all(p in lab.ask("p2", "birdc", filtered) for p in hijacked), "P2 to refuse")
    assert lab.tcp_passes()
    assert rogue_received() == before

    # To PE1, it announces the very binding that the MOA authorises, from the wrong AS.
    lab.rogue_claims(BLOCK, hijacked[0])
    wait_for(lambda: lab.rule_state("pe1", BLOCK, "rogue") == "roa-invalid", "PE1 to refuse")
    assert lab.rule_state("pe1", BLOCK, "pe2") == "installed"
    assert lab.tcp_passes()
    assert rogue_received() == before

    # It is the ROAs that protect: with one for the rogue, the same announcement takes the traffic.
    lab.sign_roa(hijacked[1], "rogue")
    wait_for(lambda: not lab.tcp_passes() and rogue_received() > before, "the hijack to work")

    lab_command("down")
    assert not leftovers()
    assert "not up" in lab_command("shell", "pe1", "true", check=False).stderr
