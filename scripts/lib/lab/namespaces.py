"""Nodes that outlive this program: a namespace each, and a folder for configs, logs and sockets."""

import contextlib
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

Word = str | Path
TIMEOUT = 60


class LabError(Exception):
    pass


def run(*command: Word, stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=TIMEOUT)
    if done.returncode != 0:
        raise LabError(f"{' '.join(map(str, command))} failed: {done.stdout}{done.stderr}".strip())
    return done.stdout


def wait_until(condition: Callable[[], object], what: str) -> None:
    """A command that fails meanwhile counts as "not yet"."""
    deadline = time.monotonic() + TIMEOUT
    cause = ""
    while time.monotonic() < deadline:
        try:
            if condition():
                return
        except LabError as error:
            cause = f": {error}"
        time.sleep(0.1)
    raise LabError(f"gave up waiting until {what}{cause}")


class Node:
    def __init__(self, namespace: str, directory: Path) -> None:
        self.namespace = namespace
        self.directory = directory

    def exists(self) -> bool:
        return Path("/run/netns", self.namespace).exists()

    def create(self) -> None:
        (self.directory / "bin").mkdir(parents=True)
        run("ip", "netns", "add", self.namespace)
        self.ip("link set lo up")
        self.run("sysctl", "-qw", "net.ipv6.conf.default.accept_dad=0")

    def command(self, *words: Word) -> list[str]:
        return ["ip", "netns", "exec", self.namespace, *map(str, words)]

    def run(self, *words: Word) -> str:
        return run(*self.command(*words))

    def ip(self, *lines: str) -> None:
        run("ip", "-n", self.namespace, "-batch", "-", stdin="\n".join(lines))

    def start(self, name: str, *words: Word) -> int:
        """Starts a daemon, with its output in NAME.log, and returns its process ID. It runs until
        the node is removed."""
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
        streams = [
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
            (os.POSIX_SPAWN_OPEN, 1, str(self.directory / f"{name}.log"), flags, 0o644),
            (os.POSIX_SPAWN_OPEN, 2, str(self.directory / f"{name}.log"), flags, 0o644),
        ]
        command = self.command(*words)
        return os.posix_spawnp("ip", command, os.environ, file_actions=streams, setsid=True)

    def processes(self) -> list[int]:
        return [int(pid) for pid in run("ip", "netns", "pids", self.namespace).split()]

    def signal(self, number: signal.Signals) -> None:
        """To every process in the node."""
        for pid in self.processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def remove(self) -> None:
        if self.exists():
            self.signal(signal.SIGKILL)
            wait_until(lambda: not self.processes(), f"all in {self.namespace} have ended")
            run("ip", "netns", "delete", self.namespace)
        shutil.rmtree(self.directory, ignore_errors=True)
