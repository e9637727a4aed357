"""Running fourmap-bench, and a PE that matches its defaults."""

import json

from kit.pe import binding, table
from kit.process import BUILD, run

BENCH = BUILD / "fourmap-bench"
LOCAL, PREFIX = "198.18.0.0/16", "2001:2:0:1::/64"
REMOTE = {"198.19.0.0/16": "2001:2:0:2::/64", "198.19.128.0/18": "2001:2:1::/48"}
MACS = {"customer": "02:00:00:00:00:0", "core": "02:00:00:00:01:0"}  # Then 1 for the PE, or 2.
QUICK = ("--seconds=0.1", "--rest-seconds=0", "--addresses=4096")
NO_PORTS = ("--customer=net_null0", "--core=net_null1")
VETH = ("--customer=customer", "--core=core")


def quick(words):
    """With those of QUICK that the words do not set."""
    given = {str(word).split("=")[0] for word in words}
    return [*words, *(word for word in QUICK if word.split("=")[0] not in given)]


def bench(*words, runner=run, status=0):
    """The rows, and the errors."""
    done = runner(BENCH, *quick(words), "--json", check=False)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)["rows"], done.stderr


def assert_all_came_back(rows, count):
    assert len(rows) == count
    for row in rows:
        for way in row.get("directions", [row]):
            assert all(0 < trial["sent"] == trial["received"] for trial in way["trials"]), way


def config(ports, prefer, static=True, **keys):
    """Without `static`, Linux resolves the neighbours."""
    keys["slow_path_packets_per_second"] = 0  # The limit would drop SYNs and echoes at full speed.
    text = table("pe", ipv4="198.18.0.1", ipv6="2001:2::1", ipv6_mtu=1540, prefer=prefer, **keys)
    text += binding("local", PREFIX, LOCAL) + binding("rpki.assertion", PREFIX, LOCAL)
    text += "".join(binding("rpki.assertion", prefix, block) for block, prefix in REMOTE.items())
    for role, port in ports.items():
        neighbour = {"neighbour": f"{MACS[role]}2"} if static else {}
        text += table("[port]", role=role, **neighbour, **port)
    return text


def remote(rules=REMOTE):
    return [f"--remote={block},{prefix}" for block, prefix in rules.items()]


def memif(directory, role):
    ends = f"role={role},socket={directory}/m,socket-abstract=no"
    return {link: f"net_memif{number},id={number},{ends}" for number, link in enumerate(MACS)}


def memif_server(directory, macs=True):
    """The PE's ports."""
    return {
        role: {"device": device, "mtu": 1540} | ({"mac": f"{MACS[role]}1"} if macs else {})
        for role, device in memif(directory, "server").items()
    }


def memif_client(directory):
    """The generator's options for its ports."""
    return [f"--{role}={device}" for role, device in memif(directory, "client").items()]


def customers(*words):
    """The neighbours of `fourmap-bench routes`."""
    return json.loads(run(BENCH, "routes", "--format=json", *words).stdout)["neighbours"]
