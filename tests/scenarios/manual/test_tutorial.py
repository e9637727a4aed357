"""Every command of the tutorial, as written, with the output that it shows."""

import os

import pytest
from kit import manual
from kit.process import wait_for
from shell import Shell

PAGE = "tutorial.md"


@pytest.fixture
def shell(tmp_path):
    if os.geteuid() != 0:
        pytest.skip("namespaces need root")
    with Shell(tmp_path) as made:
        yield made


def test_the_tutorial_works_and_leaves_nothing_behind(shell):
    try:
        for heading in manual.headings_with_code(PAGE):
            manual.follow(shell, PAGE, heading)
    except AssertionError:
        print(shell.run("tail -n 30 *.log", check=False).stdout)
        raise
    assert shell.run("ip netns list; ls -d /run/tmp.* 2>/dev/null", check=False).stdout == ""
    wait_for(lambda: not shell.run("pgrep 'fourmap|^nc$'", check=False).stdout, "all to end")


def test_a_failure_in_the_middle_of_a_block_is_noticed(shell):
    assert shell.run("f() { false; true; }\nf\necho on", check=False).returncode == 1
    with pytest.raises(AssertionError, match="The page has"):
        manual.check_output(shell, "false", "", patience=0)


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("a  b\n\nc", "a b\nc\n", True),
        ("until 2027-01-09T09:50:27Z, 0.4 ms", "until 2030-02-01T00:00:00Z, 12.25 ms", True),
        ("started 4s ago", "started 1m 2s ago", True),
        ("a ... d\n...\nz", "a b c d\nx\ny\nz", True),
        ("a ... d", "a b\nc d", False),
        ("a", "a\nb", False),
        ("2 installed", "1 installed", False),
        ("2001:db8:1c0:2:4d::", "2001:db8:1c0:2:5d::", False),
    ],
)
def test_only_what_varies_may_differ(shown, printed, same):
    assert manual.matches(shown, printed) == same
