"""Gives another forwarder the transparent hugepages that fourmapd asks for by itself.

That takes root and Linux 6.1, but reserves nothing on the machine.
"""

import ctypes
import os
import re
from pathlib import Path

PROCESS_MADVISE, MADV_COLLAPSE = 440, 25
HUGEPAGE = 2 << 20


def move_to_hugepages(pid: int) -> int:
    """Moves all writable memory that is in use. Returns how many bytes now lie on hugepages."""
    syscall = ctypes.CDLL(None).syscall
    process = os.pidfd_open(pid)
    for start, end in re.findall(r"(?m)^(\w+)-(\w+) rw", Path(f"/proc/{pid}/maps").read_text()):
        first = -(-int(start, 16) // HUGEPAGE) * HUGEPAGE
        # One at a time, since Linux gives up at the first that was never touched.
        for address in range(first, int(end, 16) - HUGEPAGE + 1, HUGEPAGE):
            syscall(
                PROCESS_MADVISE,
                process,
                (ctypes.c_size_t * 2)(address, HUGEPAGE),
                1,
                MADV_COLLAPSE,
                0,
            )
    os.close(process)
    usage = Path(f"/proc/{pid}/smaps_rollup").read_text()
    # VPP's heap is anonymous, and its packet buffers are shared memory.
    moved = [
        int(kib) << 10 for kib in re.findall(r"(?:AnonHugePages|ShmemPmdMapped): +(\d+)", usage)
    ]
    if 0 in moved:
        raise RuntimeError("Linux gave the other forwarder no hugepages")
    return sum(moved)
