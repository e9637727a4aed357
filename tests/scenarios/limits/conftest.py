import contextlib
import re
import resource
from pathlib import Path

import pytest
from kit.pe import ADDRESSES, IDLE_PORT, Pe
from kit.process import wait_for


@pytest.fixture
def stack():
    with contextlib.ExitStack() as made:
        yield made


@pytest.fixture
def start(tmp_path, stack):
    """Starts a daemon that may grow by so many megabytes, and must still be there at the end."""

    def capped(config, megabytes=64, **options):
        pe = stack.enter_context(Pe(tmp_path, ADDRESSES + config + IDLE_PORT))
        pe.start(wait=False, **options)
        wait_for(lambda: pe.ctl("show", "ports", check=False).returncode == 0, "the daemon")
        pid = pe.daemon.popen.pid
        now = int(re.search(r"VmData:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) << 10
        resource.prlimit(pid, resource.RLIMIT_DATA, 2 * [now + (megabytes << 20)])
        resource.prlimit(pid, resource.RLIMIT_CPU, (20, 20))
        stack.callback(pe.ctl, "show", "ports")
        return pe

    return capped
