"""The containerlab topology, built in containerlab's order: nodes, then links, then commands."""

import shlex

import yaml
from containers import Container, needs_by_port
from kit.pe import READY
from kit.process import ROOT, wait_for
from kit.traffic import check_tcp, check_udp, udp_passes

FOLDER = ROOT / "examples/containerlab"
KNOWN_KEYS = {"kind", "image", "image-pull-policy", "network-mode", "user"}
KNOWN_KEYS |= {"cmd", "binds", "sysctls", "exec"}


def start_node(node, keys):
    assert keys.keys() <= KNOWN_KEYS
    assert (keys["kind"], keys["network-mode"]) == ("linux", "none")
    for name, value in keys.get("sysctls", {}).items():
        node.sysctl(f"{name}={value}")
    binds = [f"--volume={FOLDER / bind}" for bind in keys.get("binds", [])]
    return Container.start(
        *(node, f"--user={keys['user']}", "--device=/dev/net/tun", *binds),
        image=keys["image"],
        command=shlex.split(keys.get("cmd", "")),
        # containerlab gives them all.
        capabilities=[need for need in needs_by_port()["AF_XDP"] if need.isupper()],
    )


def test_two_pes_carry_tcp_until_a_moa_is_revoked(network):
    topology = yaml.safe_load((FOLDER / "fourmap.clab.yml").read_text())["topology"]
    keys = {name: topology["defaults"] | own for name, own in topology["nodes"].items()}
    nodes = {name: network.node(name) for name in keys}
    containers = {name: start_node(nodes[name], keys[name]) for name in keys}
    for link in topology["links"]:
        (one, near), (other, far) = (end.split(":") for end in link["endpoints"])
        peer = f"peer name {far} mtu {link['mtu']} netns {nodes[other].namespace}"
        nodes[one].ip(f"link add name {near} mtu {link['mtu']} up type veth {peer}")
        nodes[other].ip(f"link set {far} up")
    for name, container in containers.items():
        for command in keys[name]["exec"]:
            container.run(*shlex.split(command))

    for name in ("pe1", "pe2"):
        containers[name].wait_for_log(READY)
    path = nodes["h1"], nodes["h2"], "198.51.100.10"
    check_udp(*path)
    check_tcp(*path, size=2_000_000)

    revoke = "moa revoke --ca /var/lib/fourmap/ca --mapping-prefix 2001:db8:200::/40"
    containers["rpki"].run("fourmap-rpki", *revoke.split())
    wait_for(lambda: not udp_passes(*path), "the revocation")
