"""Stops one thread of a daemon that the scenario started, while its others run on."""

import contextlib
import ctypes
import os
import time
from pathlib import Path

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


@contextlib.contextmanager
def stalled(daemon, worker, inside):
    """Holds the worker at some instruction of the library `inside`, and so in mid-poll."""
    pid = daemon.popen.pid
    tasks = Path(f"/proc/{pid}/task").iterdir()
    task = next(each for each in tasks if (each / "comm").read_text() == f"fourmap-w{worker}\n")
    thread, code = int(task.name), mapped(pid, inside)
    ptrace(SEIZE, thread)
    try:
        deadline = time.monotonic() + 60
        while True:
            ptrace(INTERRUPT, thread)
            os.waitpid(thread, ANY_KIND_OF_CHILD)
            counter = int((task / "syscall").read_text().split()[-1], 16)
            if any(counter in part for part in code):
                break
            assert time.monotonic() < deadline, f"the worker is never in {inside}"
            ptrace(CONTINUE, thread)
            time.sleep(0.001)
        yield
    finally:
        try:
            ptrace(DETACH, thread)
        except ProcessLookupError:  # It has ended, and waits for its tracer to notice.
            os.waitpid(thread, ANY_KIND_OF_CHILD)
