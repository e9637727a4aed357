"""Containers of our image in the network namespaces of a test, and the guide's own words."""

import json
import re

from kit import manual
from kit.process import ROOT, run, wait_for

IMAGE = "localhost/fourmap"
GUIDE = (ROOT / "docs/containers.md").read_text()


def podman(*arguments, **options):
    return run("podman", *arguments, **options)


def section(heading):
    return GUIDE.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def blocks(heading, language):
    found = manual.blocks("containers.md", heading, nested=True)
    return "".join(text for kind, text in found if kind == language)


def follow(node, heading, **options):
    """Runs the guide's commands under that heading, with the node as the host.

    They must print each line that the guide shows there, in which `...` stands for anything.
    """
    script = blocks(heading, "sh")
    assert script
    # `ip netns exec` would hide podman's mounts from later commands.
    shell = "nsenter", f"--net=/run/netns/{node.namespace}", "bash", "-euc"
    done = run(*shell, script, cwd=node.network.directory, timeout=300, **options)
    shown = done.stdout + done.stderr
    for line in blocks(heading, "text").splitlines():
        assert manual.matches(f"...\n{line}\n...", shown), f"{line!r} is not in:\n{shown}"
    return shown


def allow_bpf(folder):
    """Makes the guide's seccomp profile in that folder, and returns its path."""
    run("sh", "-c", re.search(r"^sed .* seccomp.json$", GUIDE, flags=re.M)[0], cwd=folder)
    return folder / "seccomp.json"


class Container:
    def __init__(self, name):
        self.name = name

    @classmethod
    def start(cls, node, *options, command=(), capabilities=(), image=IMAGE):
        """It has the node's name, a read-only root, and only those capabilities."""
        if "BPF" in capabilities:
            options += (f"--security-opt=seccomp={allow_bpf(node.network.directory)}",)
        podman(
            *("run", "--detach", "--replace", "--pull=never", f"--name={node.name}"),
            *(f"--network=ns:/run/netns/{node.namespace}", "--read-only", "--cap-drop=all"),
            *(f"--cap-add={name}" for name in capabilities),
            *(*options, image, *command),
        )
        return cls(node.name)

    def run(self, *command, **options):
        return podman("exec", self.name, *command, **options)

    def log(self):
        done = podman("logs", self.name)
        return done.stdout + done.stderr

    def state(self):
        return json.loads(podman("container", "inspect", self.name).stdout)[0]["State"]

    def wait_for_log(self, text):
        def seen():
            running = self.state()["Running"]
            found = text in self.log()
            assert found or running, f"ended before it printed {text!r}:\n{self.log()}"
            return found

        wait_for(seen, f"{text!r} from {self.name}", timeout=120)

    def exit_code(self):
        return int(podman("wait", self.name).stdout)


def start_pe(node, config, needs, *options):
    """`needs` has capabilities and the paths of devices."""
    folder = node.network.directory / node.name
    folder.mkdir(exist_ok=True)
    (folder / "fourmapd.toml").write_text(config)
    devices = [f"--device={need}" for need in needs if need.startswith("/")]
    capabilities = [need for need in needs if not need.startswith("/")]
    volume = f"--volume={folder}:/etc/fourmap:ro"
    return Container.start(node, volume, *devices, *options, capabilities=capabilities)


def needs_by_port():
    """The guide's table of capabilities and devices."""
    table = section("Capabilities").split("|---|---|---|\n")[1].split("\n\n")[0]
    rows = (line[2:].split(" | ", 1) for line in table.splitlines())
    return {port: re.findall(r"`(.*?)`", needs) for port, needs in rows}
