"""What every event is watched for: stalls of the loop, slow revocations, and a lost session."""

import contextlib
import itertools
import re
import time
from collections.abc import Iterator
from typing import Any

from control.cache import Cache, moa
from control.peers import Bystander
from control.routers import REVOCABLE, Fourmapd
from control.threads import repeating, wait_for
from control.wire import FAR_PREFIX, Wire

Figures = dict[str, Any]
# Above the router's, so that the probes wait for it and not for a core.
NICENESS = -10


def milliseconds(seconds: float) -> float:
    return round(seconds * 1000, 1)


def own_stall(before: dict[str, float], after: dict[str, float]) -> float | None:
    """By the PE's metrics: the new record, or else the bound of the highest bucket that grew."""
    record = "fourmap_loop_stall_max_seconds"
    if record not in after:
        return None
    if after[record] > before.get(record, 0):
        return milliseconds(after[record])
    grown = {
        float(bound[1]): count - before[name]
        for name, count in after.items()
        if (bound := re.fullmatch(r'fourmap_loop_stall_seconds_bucket\{le="(.*)"\}', name))
    }
    bounds = (bound for bound, count in grown.items() if count == max(grown.values()))
    return milliseconds(min(after[record], *bounds))


class Watch:
    def __init__(self, pe: Fourmapd, cache: Cache) -> None:
        self.pe = pe
        self.cache = cache
        self.turns = itertools.count()

    def ask(self, round_trips: list[float]) -> None:
        start = time.monotonic()
        with contextlib.suppress(ConnectionError, FileNotFoundError):  # The PE may have ended.
            self.pe.ask("log-level")
        round_trips.append(time.monotonic() - start)

    def revoke(self, wire: Wire, delays: list[float]) -> None:
        """Withdraws one block's MOA, and gives back that of a block whose turn is far off."""
        turn = next(self.turns)
        block = REVOCABLE[turn % len(REVOCABLE)]
        later = REVOCABLE[(turn + len(REVOCABLE) // 2) % len(REVOCABLE)]
        restored = moa(FAR_PREFIX, [later]) if turn >= len(REVOCABLE) // 2 else b""
        forwarded_before = wire.probe([block[0]], timeout=0.2)
        start = self.cache.publish(moa(FAR_PREFIX, [block], announce=False) + restored)
        if not forwarded_before:
            return

        def is_over() -> bool:
            arrived = wire.probe([block[0]])
            seen = time.monotonic()
            if arrived is None:
                return self.pe.process.poll() is not None
            if arrived or wire.probe([block[0]]):  # Twice, in case the marker overtook.
                return False
            delays.append(seen - start)
            return True

        wait_for(is_over, "a revocation to take effect", period=0.001)

    @contextlib.contextmanager
    def event(self, figures: Figures, fresh: bool = False) -> Iterator[None]:
        """Watches the body, and then until the PE is idle. A `fresh` PE has only just been started,
        so that nothing can be asked of it beforehand."""
        round_trips: list[float] = []
        delays: list[float] = []
        metrics = {} if fresh else self.pe.metrics()
        cpu_seconds = 0 if fresh else self.pe.cpu_seconds()
        with contextlib.ExitStack() as stack:
            wire = stack.enter_context(Wire())
            stack.enter_context(repeating(lambda: self.ask(round_trips), 0.003, NICENESS))
            bystander = stack.enter_context(Bystander())
            stack.enter_context(repeating(lambda: self.revoke(wire, delays), 0.05, NICENESS))
            start = time.monotonic()
            yield
            figures.setdefault("seconds", round(time.monotonic() - start, 3))
            if running := self.pe.process.poll() is None:
                self.pe.wait_until_idle()
                wait_for(lambda: len(delays) >= 3, "three revocations")
                figures["cpu_seconds"] = round(self.pe.cpu_seconds() - cpu_seconds, 2)
            else:
                wait_for(lambda: bystander.ended_by, "the session to end")
        after = self.pe.metrics() if running else {}
        figures |= {
            "stall_ms": milliseconds(max(round_trips)),
            "own_stall_ms": own_stall(metrics, after),
            "hangs": after.get("fourmap_hangs_total"),
            "revocations_ms": sorted(map(milliseconds, delays)),
            "longest_silence_ms": milliseconds(bystander.longest_silence),
            "session_ended_by": bystander.ended_by,
        }
