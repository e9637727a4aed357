"""The published repository of signed MOAs. The other vectors are checked by tests/control."""

import json
import shutil

import pytest
from kit.pe import ADDRESSES, IDLE_PORT, Pe, table
from kit.process import ROOT, run
from kit.rpki import bindings, rpki

SIGNED = ROOT / "vectors/signed"
CASES = json.loads(SIGNED.with_suffix(".json").read_text())["cases"]


def expected(*shapes):
    valid = [case for case in CASES if case["valid"] and case["shape"] in shapes]
    return {tuple(case["binding"].split()) for case in valid}


@pytest.mark.parametrize("options", [[], ["--accept-rpstir2-moas"]])
def test_only_the_valid_moas_count(options):
    places = "--tal", SIGNED / "ta.tal", "--repository", SIGNED
    report = json.loads(rpki("validate", "--json", *places, *options).stdout)
    wanted = expected("profile", "rpstir2") if options else expected("profile")
    assert bindings(report) == wanted
    assert len(report["rejected"]) == len(CASES) - len(wanted)
    hints = [each for each in report["rejected"] if "--accept-rpstir2-moas" in each["reason"]]
    assert len(hints) == (0 if options else 3)


def test_a_pe_passes_the_option_to_its_validator(tmp_path):
    keys = {"tals": [SIGNED / "ta.tal"], "repository": SIGNED, "accept_rpstir2_moas": True}
    with Pe(tmp_path, ADDRESSES + table("rpki", **keys, moa_pdu_layout="draft") + IDLE_PORT) as pe:
        assert set(pe.start().states()) == expected("profile", "rpstir2")


def test_inspect_names_the_shape():
    valid = [case for case in CASES if case["valid"]]
    files = [next(SIGNED.rglob(case["file"])) for case in valid]
    shown = json.loads(rpki("inspect", "--json", *files).stdout)
    assert [each["shape"] for each in shown] == [case["shape"] for case in valid]


def test_fort_finds_the_repository_sound(tmp_path):
    places = f"--tal={SIGNED / 'ta.tal'}", f"--local-repository={tmp_path}/copy"
    for layout in ("copy", "copy/ta.tal/rsync"):  # Those of FORT 1.5 and 1.6.
        shutil.copytree(SIGNED, tmp_path / layout, ignore=shutil.ignore_patterns("ta.tal"))
    # FORT 1.6 empties a cache that does not name its version.
    version = run("fort", "--version").stdout.split()[-1]
    (tmp_path / "copy/cache.json").write_text(json.dumps({"fort-version": version}))
    run("fort", "--mode=standalone", "--work-offline", *places, f"--output.roa={tmp_path}/roas")
    assert "AS64496,192.0.2.0/24,24" in (tmp_path / "roas").read_text()
