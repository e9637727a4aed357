"""Follows a page of the manual, so that its commands, files and output stay true.

A page has three kinds of code block:

sh       commands, which must succeed
console  commands behind `$ `, each followed by all that it prints
others   a file, whose first line is a comment with its name

In output, spacing and blank lines do not count. A time, duration, MAC address or key identifier
stands for any other. `...` stands for any text in its line, or on a line of its own for any lines.
"""

import re
import time

from kit.process import ROOT

VARYING = {
    "TIME": r"\d{4}-\d\d-\d\dT[\d:.]+Z",
    "MAC": r"\b[0-9a-f]{2}(:[0-9a-f]{2}){5}\b",
    "KEY": r"\b[0-9a-f]{40}\b",
    "DURATION": r"(?<![\w:.])([\d./]+ ?m?s|\d+[dhm]( \d+[hms])?)(?![\w:])",
}
# A reader gives the network time to settle between steps. These change nothing, so they may be
# repeated until it has.
ONLY_LOOKS = r"\b(fourmapctl\b.* (status|show|explain|doctor)|ping|traceroute|grep|is-active)\b"


def sections(page):
    """The (level, heading, code blocks) of each section, where a block is (language, text)."""
    text = (ROOT / "docs" / page).read_text()
    found = []
    for match in re.finditer(r"^(#+) ([^\n]*)|^```(\w*)\n(.*?)^```$", text, flags=re.M | re.S):
        if match[1]:
            found.append((len(match[1]), match[2], []))
        else:
            found[-1][2].append((match[3], match[4]))
    return found


def blocks(page, heading, nested=False):
    """The code blocks under that heading; with `nested`, also those of its subsections."""
    found, depth = [], None
    for level, title, code in sections(page):
        if title == heading:
            depth = level
        elif depth is not None and (level <= depth or not nested):
            depth = None
        if depth is not None:
            found += code
    assert found, f"{page} has no code under {heading!r}"
    return found


def headings_with_code(page):
    return [title for _, title, code in sections(page) if code]


def _lines(text):
    lines = (" ".join(line.split()) for line in text.splitlines())
    text = "".join(f"{line}\n" for line in lines if line)
    for name, pattern in VARYING.items():
        text = re.sub(pattern, name, text)
    return text.splitlines()


def matches(shown, printed):
    pattern = "".join(
        r"(.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in _lines(shown)
    )
    return bool(re.fullmatch(pattern, "".join(f"{line}\n" for line in _lines(printed))))


def check_output(machine, command, shown, patience):
    deadline = time.monotonic() + (patience if re.search(ONLY_LOOKS, command) else 0)
    while True:
        done = machine.run(f"exec 2>&1\n{command}", check=False)
        # A failure is meant only where the page shows what it says.
        if matches(shown, done.stdout) and (shown.strip() or done.returncode == 0):
            return
        assert time.monotonic() < deadline, (
            f"$ {command}\n{done.stdout}\nIt ended with {done.returncode}. The page has:\n{shown}"
        )
        time.sleep(0.5)


def follow(machine, page, heading, patience=60):
    """`machine` has `run(script, check)` and `write(path, text)`."""
    for language, text in blocks(page, heading):
        if language == "sh":
            machine.run(text)
        elif language == "console":
            assert text.startswith("$ "), f"{page} shows output without its command: {text}"
            for step in re.split(r"^\$ ", text, flags=re.M)[1:]:
                command, shown = re.split(r"(?<!\\)\n", step, maxsplit=1)
                check_output(machine, command, shown, patience)
        else:
            name = re.match(r"# (\S+)\n", text)
            assert name, f"{page} has a block that is neither commands nor a named file: {text}"
            machine.write(name[1], text)
