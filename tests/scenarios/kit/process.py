"""Running our programs and their peers."""

import os
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("FOURMAP_BUILD", ROOT / "build"))
FOURMAPD = BUILD / "fourmapd"
FOURMAP_RPKI = BUILD / "fourmap-rpki"
FOURMAPCTL = BUILD / "fourmapctl"
BIRD, BIRDC = "/usr/sbin/bird", "/usr/sbin/birdc"  # Not on an ordinary user's PATH.


def run(*command, check=True, timeout=120, **options):
    """Runs a command to its end, and returns the CompletedProcess with its output as text."""
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    assert not check or done.returncode == 0, f"{words} failed:\n{done.stdout}{done.stderr}"
    return done


def capped(megabytes, seconds=60):
    """Words to put before a command, which then dies if it takes more memory or CPU time."""
    return "prlimit", "--core=0", f"--data={megabytes << 20}", f"--cpu={seconds}"


def wait_for(condition, what, timeout=30):
    """Polls until condition() is true, and returns its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return value


class Process:
    """A program in the background, with its output in a file."""

    def __init__(self, *command, log, **options):
        self.log_path = Path(log)
        self.has_own_clock = "FAKETIME_TIMESTAMP_FILE" in (options.get("env") or {})
        with self.log_path.open("wb") as output:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                **options,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        print(f"--- {self.log_path.name}\n{self.log()[-4000:]}")

    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_for_log(self, text, count=1, timeout=30):
        def seen():
            ended = self.popen.poll() is not None
            found = self.log().count(text) >= count
            assert found or not ended, f"ended before it printed {text!r}:\n{self.log()}"
            return found

        wait_for(seen, f"{text!r} in {self.log_path}", timeout)

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def stop(self):
        """Asks the program to end, and returns its exit code."""
        self.popen.terminate()
        try:
            self.popen.wait(timeout=10)
        except subprocess.TimeoutExpired:
            self.kill()
        if self.has_own_clock:
            # libfaketime leaves these if its program was killed, or started through another.
            for name in "faketime_shm", "sem.faketime_sem":
                Path("/dev/shm", f"{name}_{self.popen.pid}").unlink(missing_ok=True)
        return self.popen.returncode
