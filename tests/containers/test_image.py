"""The image under podman, as the guide runs it."""

import os
import re
import signal
from pathlib import Path

import pytest
from containers import GUIDE, IMAGE, Container, follow, needs_by_port, podman, section, start_pe
from kit.pe import ADDRESSES, READY, table
from kit.process import BIRD, wait_for
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import check_tcp, check_udp

XDP = needs_by_port()["AF_XDP"]
POLICY = {"import": "all", "export": "none"}
CUSTOMER = """
router id 192.0.2.10;
protocol device {}
protocol static { ipv4; route 203.0.113.0/24 blackhole; }
protocol bgp {
  local as 64496;
  neighbor 192.0.2.1 as 64500;
  connect delay time 1;
  ipv4 { import none; export all; };
}
"""


def test_the_demo_needs_no_privileges(network):
    shown = follow(network.node("host"), "Run the demo")
    assert shown.count("39 sent, 39 arrived intact") == 4
    assert "against a MOA: invalid, carried 0 of 10" in shown


def test_the_guides_pe_carries_tcp_and_drains(network):
    net = TwoPes(network)
    for edge in (net.pe1, net.pe2):
        edge.node.ip(*edge.setup)
    far = table("pe", ipv4=net.pe2.ipv4, ipv6=net.pe2.ipv6) + excepted_rules(*SITES[::-1])
    start_pe(net.pe2.node, far + net.pe2.ports, XDP).wait_for_log(READY)
    follow(net.pe1.node, "Run a validator and a PE")
    Container("pe").wait_for_log(READY)
    check_udp(net.n1, net.n2, SITES[1].host)
    check_tcp(net.n1, net.n2, SITES[1].host)
    assert SITES[0].mapping_prefix in net.pe1.node.ip("route show table all")

    follow(net.pe1.node, "Check the limits of CPU and memory")
    shown = follow(net.pe1.node, "Operate it")
    assert READY in shown
    assert SITES[1].block in shown
    assert Container("pe").exit_code() == 0
    assert "shutting down: withdrawing" in Container("pe").log()
    assert SITES[0].mapping_prefix not in net.pe1.node.ip("route show table all")
    podman("stop", "validator")
    assert Container("validator").exit_code() == 0


def process_in(container, name):
    rows = podman("top", container.name, "hpid", "comm").stdout.splitlines()
    return next(int(row.split()[0]) for row in rows if row.split()[1] == name)


def test_the_container_outlasts_a_crash_until_the_janitor_is_done(network):
    net = TwoPes(network)
    edge = net.pe1
    edge.node.ip(*edge.setup)
    bgp = table("bgp", asn=64500, router_id=edge.ipv4, listen=edge.ipv4)
    bgp += f'mapping-prefix = "{SITES[0].mapping_prefix}"\n'
    bgp += table("[bgp.peer]", address=SITES[0].host, asn=64496, role="customer", **POLICY)
    pe = start_pe(edge.node, ADDRESSES + edge.ports + bgp, [*XDP, "NET_BIND_SERVICE"])
    pe.wait_for_log(READY)
    (network.directory / "bird.conf").write_text(CUSTOMER)
    net.n1.start(BIRD, "-f", "-c", "bird.conf", "-s", "bird.sock", cwd=network.directory)
    wait_for(lambda: "203.0.113.0/24" in edge.node.ip("route show"), "the customer's route")

    janitor, daemon = process_in(pe, "fourmap-janitor"), process_in(pe, "fourmapd")
    os.kill(janitor, signal.SIGSTOP)
    os.kill(daemon, signal.SIGKILL)
    wait_for(lambda: not Path(f"/proc/{daemon}").exists(), "the daemon's end")
    assert "203.0.113.0/24" in edge.node.ip("route show")
    os.kill(janitor, signal.SIGCONT)
    assert pe.exit_code() == 128 + signal.SIGKILL
    assert "203.0.113.0/24" not in edge.node.ip("route show")


def test_every_command_of_the_guide_is_followed():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    for heading in re.findall(r"^## (.*)", GUIDE, flags=re.M):
        # scripts/test-containers has built the image.
        if "```sh" in section(heading) and heading != "Build the image":
            assert f', "{heading}"' in tests


@pytest.mark.parametrize("mode", [0o755, 0o700])
def test_a_config_that_is_not_found_is_an_error_and_no_demo(network, mode):
    folder = network.directory / "pe"
    folder.mkdir(mode)
    (folder / "pe.toml").write_text(ADDRESSES)
    pe = Container.start(network.node("pe"), f"--volume={folder}:/etc/fourmap:ro")
    assert pe.exit_code() != 0
    assert "/etc/fourmap/fourmapd.toml" in pe.log()


def test_a_command_gets_its_input_and_gives_its_exit_code():
    options = "--rm", "--interactive", "--network=none"
    done = podman("run", *options, IMAGE, "sh", "-c", "cat; exit 7", input="text", check=False)
    assert (done.stdout, done.returncode) == ("text", 7)
