"""A PE under a container's real cpuset, CPU quota and limit of memory."""

import json
import os
import re

from containers import needs_by_port, start_pe
from kit.pe import ADDRESSES, READY, table
from kit.process import wait_for
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import check_tcp, check_udp
from sites import FAR_MAC, memif

XDP = needs_by_port()["AF_XDP"]
SPINNING = table("dataplane", cores="auto", poll="always")
CORES = sorted(os.sched_getaffinity(0))[-2:]


def idle_port(number, **keys):
    device = memif(number, "server", f"/tmp/{number}")
    routes = f"2001:db8:{number}::/48"
    return table("[port]", role="core", device=device, neighbour=FAR_MAC, routes=routes, **keys)


def worker(pe):
    """The fields of its status in /proc."""
    found = 'cat "$(grep -l "^Name:.fourmap-w0" /proc/[0-9]*/task/*/status)"'
    return dict(re.findall(r"(.*):\s+(.*)", pe.run("sh", "-c", found).stdout))


def test_a_worker_is_pinned_inside_the_cpuset(network):
    cpuset = f"--cpuset-cpus={CORES[0]},{CORES[1]}"
    pe = start_pe(network.node("pe"), ADDRESSES + SPINNING + idle_port(0), [], cpuset, "--cpus=2")
    pe.wait_for_log(READY)
    assert worker(pe)["Cpus_allowed_list"] == str(CORES[1])
    assert "CPU limit" not in pe.log()


def test_a_worker_with_a_quota_on_shared_cores_sleeps(network):
    pe = start_pe(network.node("pe"), ADDRESSES + SPINNING + idle_port(0), [], "--cpus=1")
    pe.wait_for_log(READY)
    assert "the workers sleep when idle, in spite of dataplane.poll" in pe.log()
    assert not worker(pe)["Cpus_allowed_list"].isdigit()
    wait_for(lambda: int(worker(pe)["voluntary_ctxt_switches"]) > 1000, "a worker that sleeps")


def test_the_limit_that_a_refusal_asks_for_carries_tcp(network):
    net = TwoPes(network)
    for edge, sites in ((net.pe1, SITES), (net.pe2, SITES[::-1])):
        edge.node.ip(*edge.setup)
        config = table("pe", ipv4=edge.ipv4, ipv6=edge.ipv6) + excepted_rules(*sites) + edge.ports
        refused = start_pe(edge.node, config, XDP, "--memory=40m")
        assert refused.exit_code() == 1
        asked = re.search(r"allows 40 MB.* raise the limit to (\d+) MB", refused.log())
        limit = f"{int(asked[1]) + 1}m"  # What is in use at the start varies a little.
        pe = start_pe(edge.node, config, XDP, f"--memory={limit}", f"--memory-swap={limit}")
        pe.wait_for_log(READY)
    check_udp(net.n1, net.n2, SITES[1].host)
    check_tcp(net.n1, net.n2, SITES[1].host, size=20_000_000)


def test_a_reload_that_would_pass_the_limit_is_refused(network):
    node, config = network.node("pe"), ADDRESSES + idle_port(0)
    pe = start_pe(node, config, [], "--memory=128m")
    pe.wait_for_log(READY)
    path = network.directory / node.name / "fourmapd.toml"
    path.write_text(config + idle_port(1, descriptors=32768))
    assert "allows 128 MB" in pe.run("fourmapctl", "reload", check=False).stderr
    path.write_text(config + idle_port(1))
    pe.run("fourmapctl", "reload")
    assert len(json.loads(pe.run("fourmapctl", "status", "--json").stdout)["ports"]) == 2


def test_a_variable_with_a_hyphen_reaches_the_daemon(network):
    config = ADDRESSES + 'name = { env = "A-B" }\n' + idle_port(0)
    pe = start_pe(network.node("pe"), config, [], "--env=A-B=west")
    pe.wait_for_log(READY)
    assert json.loads(pe.run("fourmapctl", "status", "--json").stdout)["name"] == "west"
