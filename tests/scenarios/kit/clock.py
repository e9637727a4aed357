"""A clock for one program, through libfaketime. The machine's own is never touched."""

import os
from pathlib import Path

from kit.process import BUILD


class Clock:
    """Start the program with `env`. Unless `monotonic`, only the time of day follows."""

    def __init__(self, directory, monotonic=False):
        self.file = Path(directory) / "clock"
        preload = [next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))]
        if monotonic:
            preload.insert(0, BUILD / "tests/faults/restless-timer.so")
        self.env = os.environ | {
            "LD_PRELOAD": ":".join(map(str, preload)),
            "FAKETIME_TIMESTAMP_FILE": str(self.file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": str(int(not monotonic)),
        }
        self.set("+0")

    def set(self, offset):
        """As "+2d", "+30" for seconds, or "+0 x10" for ten times the pace."""
        staged = self.file.with_suffix(".new")
        staged.write_text(offset)
        staged.replace(self.file)
