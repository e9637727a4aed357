"""Stops a daemon that the scenario started, or one of its threads while the others run on."""

import contextlib
import ctypes
import os
import signal
import time
from pathlib import Path

from kit.process import run

CONTINUE, DETACH, SEIZE, INTERRUPT = 7, 17, 0x4206, 0x4207
ANY_KIND_OF_CHILD = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def ptrace(request, thread):
    if _libc.ptrace(request, thread, None, None) != 0:
        raise OSError(ctypes.get_errno(), f"ptrace: {os.strerror(ctypes.get_errno())}")


def mapped(pid, name):
    """The ranges of addresses at which the process has a file whose path contains `name`."""
    lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
    ends = (line.split()[0].split("-") for line in lines if name in line)
    return [range(int(start, 16), int(end, 16)) for start, end in ends]


def janitor_in(node):
    """The process ID."""
    pids = run("ip", "netns", "pids", node.namespace).stdout.split()
    names = {pid: run("ps", "-o", "comm=", pid, check=False).stdout for pid in pids}
    return next(int(pid) for pid, name in names.items() if name == "fourmap-janitor\n")


@contextlib.contextmanager
def frozen(*pids):
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def stalled(daemon, worker, inside="libc.so"):
    """Holds the worker at some instruction of the library `inside`. A driver's is in mid-poll."""
    pid = daemon.popen.pid
    tasks = Path(f"/proc/{pid}/task").iterdir()
    task = next(each for each in tasks if (each / "comm").read_text() == f"fourmap-w{worker}\n")
    return held(pid, int(task.name), inside)


def stalled_loop(daemon):
    return held(daemon.popen.pid, daemon.popen.pid, "libc.so")


@contextlib.contextmanager
def held(pid, thread, inside):
    task, code = Path(f"/proc/{pid}/task/{thread}"), mapped(pid, inside)
    ptrace(SEIZE, thread)
    try:
        deadline = time.monotonic() + 60
        while True:
            ptrace(INTERRUPT, thread)
            os.waitpid(thread, ANY_KIND_OF_CHILD)
            counter = int((task / "syscall").read_text().split()[-1], 16)
            if any(counter in part for part in code):
                break
            assert time.monotonic() < deadline, f"the thread is never in {inside}"
            ptrace(CONTINUE, thread)
            time.sleep(0.001)
        yield
    finally:
        try:
            ptrace(DETACH, thread)
        except ProcessLookupError:  # It has ended, and waits for its tracer to notice.
            os.waitpid(thread, ANY_KIND_OF_CHILD)
