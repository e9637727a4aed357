"""A root shell on a machine of its own, as far as namespaces can make one."""

import os
import select
import subprocess

from kit.process import BUILD

# A page's names for namespaces and files cannot clash with this machine's, and all that it starts
# ends with the shell.
ISOLATED = "unshare", "--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"
SECONDS_FOR_A_STEP = 120


class Shell:
    """Its directory, variables and functions last from one script to the next."""

    def __init__(self, directory):
        self.script, self.output = directory / "script", directory / "output"
        path = f"{BUILD.resolve()}:/usr/sbin:/usr/bin"
        self.bash = subprocess.Popen(
            [*ISOLATED, "bash", "--norc"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=directory,
            env={"PATH": path, "HOME": os.fspath(directory), "TMPDIR": "/run"},
        )

    def __enter__(self):
        self.run("mount -t tmpfs tmpfs /run")
        return self

    def __exit__(self, *_):
        self.bash.kill()
        self.bash.communicate()

    def run(self, script, check=True):
        """The status is that of the last command that failed. The rest of the script still runs."""
        self.script.write_text(script)
        self.output.unlink(missing_ok=True)  # A job in the background may still write to it.
        self.bash.stdin.write(
            "status=0; set -E; trap 'status=$?' ERR\n"
            f"source '{self.script}' </dev/null &>'{self.output}'; echo $status\n"
        )
        self.bash.stdin.flush()
        ended, _, _ = select.select([self.bash.stdout], [], [], SECONDS_FOR_A_STEP)
        assert ended, f"this does not end:\n{script}"
        status, output = int(self.bash.stdout.readline()), self.output.read_text()
        assert not check or status == 0, f"this failed:\n{script}\n{output}"
        return subprocess.CompletedProcess(script, status, output, "")

    def write(self, path, text):
        self.run(f"cat > '{path}' <<'END OF FILE'\n{text}END OF FILE\n")
