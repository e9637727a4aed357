"""A clock for one program, through libfaketime. The machine's own is never touched."""

import hashlib
import os
import tempfile
from pathlib import Path

from kit.process import BUILD

# Not among pytest's directories, which a validator cannot enter once it has given up root.
_PUBLIC = tempfile.TemporaryDirectory(prefix="fourmap-clocks-")
os.chmod(_PUBLIC.name, 0o755)


class Clock:
    """Start the program with `env`. Unless `monotonic`, only the time of day follows."""

    def __init__(self, directory, monotonic=False):
        self.file = Path(_PUBLIC.name, hashlib.sha256(os.fsencode(directory)).hexdigest())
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
        staged.chmod(0o644)
        staged.replace(self.file)
