"""`moa sign --dry-run` and `moa revoke --dry-run`, with a live PE and with its snapshot."""

import pytest
from common import GOES, PE1, PE2, PE3, A, B, C, free_port
from kit.pe import binding, table, trusting
from kit.process import wait_for

LOSSES = "Rules that would lose their validity"


def tables(output):
    """The rows of each table of a report, by its title."""
    found, rows = {}, []
    for line in output.splitlines():
        if line.rpartition(": ")[2].isdigit():
            rows = found[line.rpartition(": ")[0]] = []
        elif line[:1].isdigit():
            rows.append(line.split())
    return found


def contents(directory):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in [directory, *directory.rglob("*")]
    }


@pytest.fixture
def pe(ca, idle_pe):
    """A is signed. B, a part of it that lies elsewhere, and C ride on exceptions."""
    config = trusting(ca, derive_rules=False) + table("domain", mapping_prefixes="2001:db8::/32")
    for kind in ("rule", "exception"):
        config += binding(kind, PE2, B, C) + binding(kind, PE3, GOES)
    return idle_pe(config + binding("local", PE1, A))


def test_a_dry_run_foresees_the_losses_and_writes_nothing(ca, pe, tmp_path):
    snapshot = tmp_path / "pe.snapshot"
    pe.ctl("drain")  # It is then not ready, but knows all that it did.
    snapshot.write_text(pe.ctl("snapshot").stdout)
    before = contents(ca.directory)

    def foresee(verb, *words):
        live, saved = (
            tables(ca.do("moa", verb, *words, "--dry-run", "--pe", place).stdout)
            for place in (pe.socket, snapshot)
        )
        assert live == saved
        return live

    covering = foresee("sign", "--mapping-prefix", PE2, "--ipv4", B)
    assert covering[LOSSES] == [[GOES, PE3, "static", "-", "installed", "exception", "invalid"]]

    listing = tmp_path / "blocks.txt"
    listing.write_text(f"{B} {PE2}\n{GOES} {PE3}\n203.0.113.0/25 {PE2}\n10.0.0.0/8 3fff::/32\n")
    cut_off, hidden, others = foresee("sign", "--file", listing).values()
    assert cut_off == [["203.0.113.0/25", C, PE2]]
    assert hidden == [["10.0.0.0/8", "3fff::/32"]]
    assert [(row[0], row[-1]) for row in others] == [(B, "valid"), (GOES, "valid")]

    lost = {LOSSES: [[A, PE1, "local", "-", "installed", "valid", "not-found"]]}
    moa = next(ca.repository.rglob("*.moa"))
    assert foresee("revoke", "--ipv4", A) == foresee("revoke", moa) == lost
    assert contents(ca.directory) == before

    ca.sign(PE2, B)
    wait_for(lambda: pe.states()[GOES, PE3] == "invalid", "the forecast to come true")

    # A second MOA keeps the binding when the first goes.
    ca.sign(PE1, A, "192.0.3.0/24")
    kept = ca.do("moa", "revoke", moa, "--dry-run", "--pe", pe.socket).stdout
    assert "Would revoke 0 bindings" in kept


def test_a_dry_run_refuses_what_it_cannot_judge(ca, pe, idle_pe, tmp_path):
    before = contents(ca.directory)

    def refusal(*words, verb="sign"):
        done = ca.do("moa", verb, "--mapping-prefix", PE2, "--ipv4", B, *words, check=False)
        assert done.returncode == 1 and "No rule would" not in done.stdout
        return done.stderr

    assert "--pe needs --dry-run" in refusal("--pe", pe.socket)
    assert "no MOA of this CA binds" in refusal("--dry-run", "--pe", pe.socket, verb="revoke")
    waiting = idle_pe(table("rpki", caches=[f"127.0.0.1:{free_port()}"]), "waiting", wait=False)
    waiting.daemon.wait_for_log("is down")
    assert "has no RPKI data yet" in refusal("--dry-run", "--pe", waiting.socket)
    file = tmp_path / "pe.snapshot"
    assert f"cannot open {file}" in refusal("--dry-run", "--pe", file)

    whole = pe.ctl("snapshot").stdout
    lines = whole.splitlines(keepends=True)
    for text, cause in (
        ("", ":1: the snapshot ends before"),
        ("".join(lines[:-1]), f":{len(lines)}: the snapshot ends before"),
        (pe.ctl("show", "rules", "--json").stdout, ":1: this is not the output of"),
        ("".join(lines[1:]), ":1: this is not the output of"),
        (whole.replace(C, "203.0.113.1/24"), ":5: ipv4: "),
        (whole.replace('"domain_mapping_prefix"', '"novelty"'), ':2: the setting "novelty"'),
        (whole + whole, f":{len(lines) + 1}: this is out of its order"),
    ):
        file.write_text(text)
        assert f"{file}{cause}" in refusal("--dry-run", "--pe", file)
    assert contents(ca.directory) == before
