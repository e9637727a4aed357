"""Starting a daemon, waiting for it, and asking it."""

import contextlib
import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

TIMEOUT = 300


def poll(process: "subprocess.Popen[bytes]", condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline and process.poll() is None:
        with contextlib.suppress(FileNotFoundError, ConnectionRefusedError):
            if condition():
                return
        time.sleep(0.01)
    raise TimeoutError(f"gave up waiting for {what}")


@contextlib.contextmanager
def running(log: Path, *command: str | Path) -> Iterator["subprocess.Popen[bytes]"]:
    with log.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out) as process:
        try:
            yield process
        except Exception as error:
            error.add_note(f"--- {log.name}\n{log.read_text()[-2000:]}")
            raise
        finally:
            process.kill()


def converse(path: Path, request: str, last_line: str) -> str:
    """The answer on a control socket, up to the line that matches `last_line`."""
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(str(path))
        control.sendall(f"{request}\n".encode())
        answer = ""
        for line in control.makefile():
            answer += line
            if re.match(last_line, line):
                break
        return answer
