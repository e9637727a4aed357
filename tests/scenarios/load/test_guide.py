"""Runs the commands of docs/load-generator.md in one shell, and compares the words that they print.

tests/vm runs those that need PCI NICs.
"""

import re

from kit.manual import sections
from manual.shell import Shell
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

# These depend on the machine's load.
REMARKS = "the generator is the limit|no higher rate was tried|still out at the end"


def without_figures(text):
    """A search for the loss takes as many lines as it needs."""
    lines = re.sub(rf"{REMARKS}|(?<!\S)[\d.e+-]+(?!\S)", "", text).splitlines()
    return {" ".join(line.split()) for line in lines}


def test_every_command_of_the_guide(network, tmp_path):
    link = Ether(src="02:00:00:00:00:aa", dst="02:00:00:00:00:bb")
    packet = link / IP(src="10.0.0.1", dst="192.0.2.1")
    wrpcap(str(tmp_path / "traffic.pcap"), [packet / TCP(), packet / UDP() / (b"x" * 500)])
    page = [blocks for _, title, blocks in sections("load-generator.md") if title != "Move to NICs"]
    with Shell(tmp_path) as shell:
        for language, text in (block for blocks in page for block in blocks):
            if language == "toml":
                shell.write(text.split()[1], text)
            elif language == "sh":
                printed = shell.run(text).stdout
                print(printed)
            else:
                assert without_figures(printed) == without_figures(text)
