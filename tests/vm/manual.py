"""Follows the manual in the guest, so that its commands and files stay true."""

import re

from kit.process import ROOT


def blocks(page, heading):
    """The (language, text) of each code block between that heading and the next."""
    pieces = re.split(
        r"^```(\w*)\n(.*?)^```\n", (ROOT / "docs" / page).read_text(), flags=re.M | re.S
    )
    found, inside = [], False
    for prose, language, text in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=False):
        if headings := re.findall(r"^#+ (.*)", prose, flags=re.M):
            inside = headings[-1] == heading
        if inside:
            found.append((language, text))
    assert found, f"{page} has no code under {heading!r}"
    return found


def follow(guest, page, heading):
    """Runs the commands, and writes each block whose first line names a file."""
    for language, text in blocks(page, heading):
        if language == "sh":
            guest.run(text)
        else:
            guest.write(re.match(r"# (/\S+)\n", text)[1], text)
