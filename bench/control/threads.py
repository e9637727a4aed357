"""Waiting, and work in the background."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

TIMEOUT = 300


def wait_for(condition: Callable[[], object], what: str, period: float = 0.01) -> None:
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(period)


@contextlib.contextmanager
def repeating(step: Callable[[], object], pause: float = 0, niceness: int = 0) -> Iterator[None]:
    """Calls `step` again and again on a thread. What it raises is raised at the end."""
    done = threading.Event()

    def run() -> None:
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), niceness)
        step()
        while not done.wait(pause):
            step()

    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(run)
        try:
            yield
        finally:
            done.set()
        outcome.result()
