"""fourmap-bench outside the guest, in the place of both its neighbours; and inside, on PCI NICs."""

import json
import signal

from kit import manual
from kit.process import BUILD, run
from qemu import Nic
from server import HERE, THERE

BENCH = BUILD / "fourmap-bench"
CORE, CUSTOMER = Nic(1), Nic(2)
CABLE = Nic(3, hub=3), Nic(4, hub=3)
CUSTOMERS = (
    f"--local={HERE.block},{HERE.mapping_prefix}",
    "--pe-customer-address=100.64.0.1",
    *("--workload=uniform", "--hosts=200", "--neighbours=20", "--vlan=100-104"),
)
WORDS = (
    *("--customer=customer", "--core=core", "--pe-core-address=2001:db8:1::1", *CUSTOMERS),
    *(f"--remote={THERE.block},{THERE.mapping_prefix}", "--addresses=4096", "--direction=both"),
    *("--wait-seconds=30", "--rest-seconds=0", "--json"),
)


def test_the_load_generator(boot):
    server = boot([CORE, CUSTOMER, *CABLE], CORE, CUSTOMER)
    guest, tester = server.guest, server.p.network.node("tester")
    tester.sysctl("net.ipv6.conf.default.disable_ipv6=1")
    for node, old, new in ((server.n1, "eth0", "customer"), (server.p, "pe1", "core")):
        node.ip(
            f"link set dev {old} down", f"link set dev {old} netns {tester.namespace} name {new}"
        )
        tester.ip(f"link set dev {new} up")
    server.config = server.config.replace("[pe]\n", "[pe]\nclamp-mss = true\n")
    server.install()
    server.prepare()
    server.start()
    # Without this, networkd removes what it did not make whenever a link loses its carrier.
    guest.run("systemctl stop systemd-networkd.socket systemd-networkd")
    routes = run(BENCH, "routes", "--format=ip", "--pe-interface=customer", *CUSTOMERS).stdout
    guest.run("ip -batch -", stdin=routes)
    guest.run("ip route replace 2001:db8::/32 nexthop via 2001:db8:1::2 nexthop via 2001:db8:1::3")

    # A full frame does not fit the core's MTU of 1500.
    sizes = "--size=64,64+594+1400"
    done = tester.run(BENCH, "trial", *WORDS, sizes, "--window=32", "--seconds=3", timeout=600)
    for row in json.loads(done.stdout)["rows"]:
        out, back = (way["trials"][0] for way in row["directions"])
        print(out, back, sep="\n")
        assert 0 < out["sent"] == out["received"] and 0 < back["sent"] == back["received"]
        assert min(out["by_next_hop"]) > 0 and out["mss_clamped"] > 0
    assert (
        "100.64.4.5 lladdr 02:00:00:13:00:02" in guest.run("ip neighbour show dev vlan104").stdout
    )

    def forwards():
        forwarded = server.status().get("packets", {}).get("forwarded", {})
        return min(forwarded.get("encapsulated", 0), forwarded.get("decapsulated", 0)) > 100

    generator = tester.start(BENCH, "outage", *WORDS, "--rate=200", "--seconds=3000")
    generator.wait_for_log("Cause the event", timeout=300)
    server.wait(forwards, "traffic")
    guest.run("systemctl restart fourmapd")
    server.wait(forwards, "traffic after the restart")
    generator.popen.send_signal(signal.SIGINT)
    assert generator.popen.wait(300) == 0, generator.log()
    (row,) = json.loads("{" + generator.log().split("{", 1)[1])["rows"]
    for way in row["directions"]:
        outages = way["trials"][0]["outages"]
        print(way["direction"], outages)
        assert outages["recovered"] and 0 < outages["longest_seconds"] <= outages["total_seconds"]

    guest.run("systemctl stop fourmapd")
    (_, commands), (_, shown) = manual.blocks("load-generator.md", "Move to NICs")
    printed = guest.run(commands).stdout
    print(printed)
    assert [line.split()[:2] for line in printed.splitlines()] == [
        line.split()[:2] for line in shown.splitlines()
    ]
