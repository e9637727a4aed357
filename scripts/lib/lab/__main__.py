"""The command line of scripts/lab."""

import argparse
import os
import re
import signal
import sys

from lab.example import Example
from lab.lab import Lab
from lab.namespaces import LabError
from lab.story import Story
from lab.testbed import Testbed


def lab_name(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9]{1,24}", text):
        raise argparse.ArgumentTypeError("use 1 to 24 lower-case letters and digits")
    return text


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/lab", description="A 4map6 network in namespaces.")
    commands = parser.add_subparsers(dest="action", required=True)
    up = commands.add_parser("up", help="build the network, and leave it running")
    down = commands.add_parser("down", help="remove it")
    shell = commands.add_parser("shell", help="open a shell, or run a command, in one node")
    story = commands.add_parser("story", help="a guided tour, in a lab of its own")
    for command in (up, down, shell):
        command.add_argument("--name", type=lab_name, default="default", help="one lab of several")
    network = up.add_mutually_exclusive_group()
    network.add_argument("--example", action="store_true", help="run examples/network")
    for options in (network, story):
        options.add_argument(
            "--forwarding", choices=("encapsulation", "translation"), default="encapsulation"
        )
    story.add_argument("--name", type=lab_name, default="story", help="of the tour's lab")
    story.add_argument("--no-pause", action="store_true", help="do not wait for Enter")
    shell.add_argument("node", type=str.lower)
    shell.add_argument("command", nargs=argparse.REMAINDER)
    return parser.parse_args()


def build(arguments: argparse.Namespace) -> None:
    if arguments.example:
        Example(arguments.name).up()
    else:
        Lab(arguments.name).up(arguments.forwarding)
    lab = Testbed.running(arguments.name)
    print(f"The lab is up, with its configs and logs in {lab.directory}.")
    print(f"Its nodes are {', '.join(lab.nodes)}. Try: scripts/lab shell pe1 fourmapctl show rules")


def open_shell(lab: Testbed, name: str, command: list[str]) -> None:
    if lab.nodes and name not in lab.nodes:
        raise LabError(f"there is no node {name}; choose from {', '.join(lab.nodes)}")
    if not lab.nodes or not lab.nodes[name].exists():
        raise LabError("the lab is not up; run scripts/lab up")
    node = lab.nodes[name]
    os.chdir(node.directory)
    path = f"{node.directory / 'bin'}:{os.environ['PATH']}"
    words = node.command(*(command or ["bash", "--norc"]))
    os.execvpe("ip", words, os.environ | {"PATH": path, "PS1": f"{name}# "})


def main() -> None:
    arguments = parse_arguments()
    # As exceptions, these remove a lab that is half built, or that the story runs in.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    if arguments.action == "up":
        build(arguments)
    elif arguments.action == "down":
        Testbed.running(arguments.name).down()
    elif arguments.action == "shell":
        open_shell(Testbed.running(arguments.name), arguments.node, arguments.command)
    else:
        pause = sys.stdin.isatty() and not arguments.no_pause
        Story(Lab(arguments.name), pause).tell(arguments.forwarding)


try:
    main()
except LabError as error:
    sys.exit(f"lab: {error}")
except KeyboardInterrupt:
    sys.exit(130)
