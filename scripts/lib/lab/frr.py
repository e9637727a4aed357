"""FRR in a node, from the two files that it has in /etc/frr on a router: daemons and frr.conf."""

import re
import shlex
import subprocess
from pathlib import Path

from lab.namespaces import Node, Word, wait_until


def vtysh(node: Node) -> list[Word]:
    return ["/usr/bin/vtysh", "--vty_socket", node.directory, "--config_dir", node.directory]


def enabled_daemons(text: str) -> dict[str, list[str]]:
    """With the options of each. zebra is always on, and comes first."""
    settings = dict(re.findall(r'^(\w+)="?(.*?)"?$', text, re.MULTILINE))
    names = [name for name, value in settings.items() if value == "yes" and "_" not in name]
    return {name: shlex.split(settings.get(f"{name}_options", "")) for name in ["zebra", *names]}


def bfdd_socket(folder: Path) -> list[Word]:
    """Keeps bfdd's control socket out of /run. FRR 10 has neither the socket nor the option."""
    usage = subprocess.run(["/usr/lib/frr/bfdd", "--help"], capture_output=True, text=True)
    return ["--bfdctl", folder / "bfdd.sock"] if "--bfdctl" in usage.stdout + usage.stderr else []


def start_daemon(node: Node, name: str, options: list[str]) -> None:
    folder = node.directory
    # FRR keeps files in /var/tmp, which a kill would leave behind. The mount is this process's own.
    private = ("sh", "-c", 'mount --bind "$0" /var/tmp && exec "$@"', folder)
    files: list[Word] = ["-f", "/dev/null", "-i", folder / f"{name}.pid", "--vty_socket", folder]
    files += ["-z", folder / "zserv.api"]
    if name == "bfdd":
        files += bfdd_socket(folder)
    as_root = ("--user=root", "--group=frrvty")
    command = (f"/usr/lib/frr/{name}", *as_root, "--vty_port=0", "--log=stdout", *files, *options)
    node.start(name, *private, *command)
    wait_until((folder / f"{name}.vty").exists, f"{name} has started in {node.namespace}")


def start(node: Node) -> None:
    """Returns when the daemons have their config."""
    for name, options in enabled_daemons((node.directory / "daemons").read_text()).items():
        start_daemon(node, name, options)
    (node.directory / "vtysh.conf").touch()
    node.run(*vtysh(node), "--inputfile", node.directory / "frr.conf")
