"""fourmap-bench against VPP over memif. Needs `vpp` on the PATH, with MAP and memif."""

import shutil
from pathlib import Path

import pytest
from kit.process import Process
from loading import assert_all_came_back, bench, customers, memif_client

pytestmark = pytest.mark.skipif(not shutil.which("vpp"), reason="vpp is not on the PATH")

# Only under /96 prefixes does a MAP domain embed both addresses as RFC 6052 does.
PREFIX = "2001:2:0:1::/96"
LAYOUT = (f"--local=198.18.0.0/16,{PREFIX}", "--pe-customer-address=100.64.0.1")
CORE = ("--pe-core-address=2001:2::1,100.65.0.1", "--core-vlan=9")
REMOTE = "--remote=198.19.0.0/16,2001:2:0:2::/96"
LOADED = "the config is loaded"


def commands(directory, layout, map_mode):
    """No MAC address is among them."""
    yield f"create memif socket id 1 filename {directory}/m"
    for number in range(2):
        yield f"create interface memif id {number} socket-id 1 master"
        yield f"set interface state memif1/{number} up"
    interfaces = ["memif1/1.9"]
    yield "create sub-interfaces memif1/1 9"
    yield "set interface state memif1/1.9 up"
    for each in customers(*layout):
        interface = f"memif1/0.{each['vlan']}"
        if interface not in interfaces:
            interfaces.append(interface)
            yield f"create sub-interfaces memif1/0 {each['vlan']}"
            yield f"set interface state {interface} up"
            yield f"set interface ip address {interface} {each['pe_address']}"
        for route in each["routes"]:
            yield f"ip route add {route} via {each['address']} {interface}"
    yield "set interface ip address memif1/1.9 2001:2::1/64"
    yield "set interface ip address memif1/1.9 100.65.0.1/24"
    for last in (2, 3):
        yield f"ip route add 2001:2:0:2::/64 via 2001:2::{last} memif1/1.9"
        yield f"ip route add 198.19.0.0/16 via 100.65.0.{last} memif1/1.9"
    if map_mode is not None:
        # The source of a domain's tunnels is fixed, so it is that of the one local host.
        source = "2001:2:0:1::c612:8001/96"
        yield f"map add domain ip4-pfx 198.19.0.0/16 ip6-pfx 2001:2:0:2::/64 ip6-src {source}"
        yield from (f"map interface {interface} {map_mode}" for interface in interfaces)
    yield f"echo {LOADED}"


@pytest.mark.parametrize(
    ("direction", "map_mode", "more"),
    [
        ("route-ipv4+route-ipv4-back", None, ()),
        ("translate-4to6+translate-6to4", "map-t", ()),
        ("encapsulate+decapsulate", "", ("--hosts=1",)),
    ],
)
def test_the_workload_with_arp_nd_and_vlans(tmp_path, direction, map_mode, more):
    layout = (*LAYOUT, "--workload=uniform", *more)
    (tmp_path / "cli").write_text("\n".join(commands(tmp_path, layout, map_mode)) + "\n")
    shared = f"{tmp_path.parent.name}-{tmp_path.name}"
    # Unless it is given a page size, it reserves hugepages on the machine.
    (tmp_path / "conf").write_text(
        f"""
        unix {{ nodaemon nosyslog runtime-dir {tmp_path}/run exec {tmp_path}/cli }}
        api-segment {{ prefix {shared} }}
        statseg {{ page-size default socket-name {tmp_path}/stats }}
        memory {{ main-heap-size 512M main-heap-page-size default }}
        buffers {{ page-size default }}
        plugins {{
          plugin default {{ disable }}
          plugin map_plugin.so {{ enable }}
          plugin memif_plugin.so {{ enable }}
        }}
        """
    )
    try:
        with Process("stdbuf", "-oL", "vpp", "-c", tmp_path / "conf", log=tmp_path / "log") as vpp:
            vpp.wait_for_log(LOADED, timeout=120)
            words = ("trial", *memif_client(tmp_path), *layout, *CORE, REMOTE, "--seconds=0.5")
            rows, _ = bench(*words, f"--direction={direction}")
    finally:
        for left_behind in ("global_vm", "vpe-api"):
            Path("/dev/shm", f"{shared}-{left_behind}").unlink(missing_ok=True)
    assert_all_came_back(rows, 2)
    assert min(rows[0]["trials"][0]["by_next_hop"]) > 0
