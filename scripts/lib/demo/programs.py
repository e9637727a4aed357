"""Runs fourmap's programs for the demo, with all their files in one folder."""

import json
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from demo import packets

# MTUs that nothing exceeds, and no errors of the PE's own, so that packets in match packets out.
PE = """[pe]
ipv4 = "192.0.2.1"
ipv6 = "2001:db8:1::1"
ipv4-mtu = 65535
ipv6-mtu = 65535
lowest-ipv6-mtu = 65535
icmp-errors-per-second = 0
"""


def run(*command: object) -> str:
    done = subprocess.run([str(word) for word in command], stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit(done.returncode)  # The program has said why.
    return done.stdout


def table(kind: str, mapping_prefix: str, blocks: Iterable[object]) -> str:
    listed = json.dumps([str(block) for block in blocks])
    return f'[[{kind}]]\nipv4 = {listed}\nmapping-prefix = "{mapping_prefix}"\n'


@dataclass
class Replayed:
    output: Path
    report: dict[str, Any]

    @property
    def packets(self) -> list[bytes]:
        return packets.read(self.output)

    @property
    def dropped(self) -> Counter[str]:
        return Counter(self.report["dropped"])


@dataclass
class Programs:
    build: Path
    folder: Path

    @property
    def bench(self) -> Path:
        return self.build / "bench" / "worker" / "worker-bench"

    def sign(self, name: str, blocks: dict[str, list[str]]) -> str:
        """Makes a CA with a MOA for each mapping prefix, and returns the config that trusts it."""
        rpki, ca = self.build / "fourmap-rpki", self.folder / name
        run(rpki, "ca", "init", ca, "--resources", "0.0.0.0/0")
        listing = self.folder / f"{name}.txt"
        listing.write_text("".join(f"{b} {m}\n" for m, some in blocks.items() for b in some))
        run(rpki, "moa", "sign", "--ca", ca, "--file", listing)
        return f'[rpki]\ntals = ["{name}/ta.tal"]\nrepository = "{name}/repository"\n'

    def replay(self, name: str, config: str, capture: Path | list[bytes]) -> Replayed:
        """`config` follows the keys of [pe]."""
        path, output = self.folder / f"{name}.toml", self.folder / f"{name}-out.pcap"
        path.write_text(PE + config)
        if isinstance(capture, list):
            capture = packets.write(self.folder / f"{name}-in.pcap", capture)
        daemon = self.build / "fourmapd"
        report = run(daemon, "--config", path, "--replay", capture, "--write", output, "--json")
        return Replayed(output, json.loads(report))

    def rates(self) -> tuple[str, dict[str, float]]:
        """The table that the benchmark used, and packets a second by direction."""
        options = "filter=^worker/", "min_time=0.3", "format=json"
        report = json.loads(run(self.bench, *(f"--benchmark_{option}" for option in options)))
        rates = {row["name"].split("/")[1]: row["rate"] for row in report["benchmarks"]}
        return report["context"]["table"], rates
