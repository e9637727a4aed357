"""One fourmapd: its config, the daemon, fourmapctl, and replay."""

import contextlib
import json
import re
import socket
from pathlib import Path

from kit.process import FOURMAPCTL, FOURMAPD, Process, run

READY = "fourmapd is ready"
ADDRESSES = '[pe]\nipv4 = "192.0.2.1"\nipv6 = "2001:db8:1::1"\n'
# A port that needs no root and carries nothing.
IDLE_PORT = """
[[port]]
name = "core"
role = "core"
device = "net_null0,no-rx=1"
neighbour = "02:00:00:00:00:01"
"""


def table(name, /, **keys):
    """TOML for `[name]`. With a name like "[rule]", one table of a list."""
    lines = [f"{key.replace('_', '-')} = {json.dumps(v, default=str)}\n" for key, v in keys.items()]
    return f"[{name}]\n{''.join(lines)}"


def binding(kind, mapping_prefix, *blocks, **keys):
    """A [[local]], [[rule]], [[exception]] or [[rpki.assertion]]."""
    return table(f"[{kind}]", ipv4=blocks, mapping_prefix=mapping_prefix, **keys)


def trusting(ca, **keys):
    """The [rpki] table for a validator of the PE's own, on the CA's local repository."""
    return table("rpki", tals=[ca.tal], repository=ca.repository, **keys)


class Pe(contextlib.ExitStack):
    """As a context, it ends the daemon. Its config gets a [control] table with a private socket."""

    def __init__(self, directory, config, name="pe"):
        super().__init__()
        self.path = Path(directory) / f"{name}.toml"
        self.socket = self.path.with_suffix(".sock")
        self.daemon = None
        self.control_keys = {}  # Further keys of [control].
        self.configure(config)

    def configure(self, config, drain_seconds=0):
        control = table(
            "control", socket=self.socket, drain_seconds=drain_seconds, **self.control_keys
        )
        self.path.write_text(f"{config}\n{control}")

    def start(self, node=None, wait=True, **options):
        """Runs the daemon, in the namespace of `node` if there is one."""
        command = FOURMAPD, "--config", self.path
        if node:
            self.daemon = node.start(*command, **options)
        else:
            log = self.path.with_suffix(".log")
            self.daemon = self.enter_context(Process(*command, log=log, **options))
        if wait:
            self.daemon.wait_for_log(READY, timeout=120)
        return self

    def ctl(self, *arguments, **options):
        return run(FOURMAPCTL, "--socket", self.socket, *arguments, **options)

    def ask(self, request):
        """Sends bytes to the socket API, and returns the first line of its answer, parsed."""
        with socket.socket(socket.AF_UNIX) as link, link.makefile() as stream:
            link.settimeout(30)
            link.connect(str(self.socket))
            link.sendall(request)
            link.shutdown(socket.SHUT_WR)
            return json.loads(stream.readline())

    def status(self):
        return json.loads(self.ctl("status", "--json", check=False).stdout)

    def show(self, what, *filters):
        return json.loads(self.ctl("show", what, "--json", *filters).stdout)[what]

    def states(self):
        """The state of each rule, by block and mapping prefix. The best of equals counts."""
        rules = reversed(self.show("rules"))
        return {(rule["ipv4"], rule["mapping_prefix"]): rule["state"] for rule in rules}

    def reload(self, config, *arguments, **options):
        self.configure(config)
        return self.ctl("reload", *arguments, **options)

    def metrics_address(self):
        return re.search(r"metrics are on http://(\S+)/metrics", self.daemon.log())[1]

    def replay(self, capture, output=None):
        """The report: received, sent, forwarded, dropped, events, rules and rejected_rules."""
        write = ("--write", output) if output else ()
        done = run(FOURMAPD, "--config", self.path, "--replay", capture, "--json", *write)
        return json.loads(done.stdout)
