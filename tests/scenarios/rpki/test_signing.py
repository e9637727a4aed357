"""An address holder's day with fourmap-rpki, checked by validating the local repository."""

import csv
import json
import os
import pty
import shutil
import stat
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from kit.process import FOURMAP_RPKI, run
from kit.rpki import Ca, bindings, rpki

PE1, PE2 = "2001:db8:100::/40", "2001:db8:200::/40"
A, B, C = "192.0.2.0/24", "198.51.100.0/24", "192.0.2.128/25"
DAY = 86400


@pytest.fixture
def ca(tmp_path):
    return Ca(tmp_path / "ca", resources=f"{A},{B},2001:db8::/32,AS64496-AS64511")


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    """For tests that change nothing."""
    ca = Ca(tmp_path_factory.mktemp("signed") / "ca", resources=f"{A},{B},2001:db8::/32")
    ca.moa = ca.sign(PE1, C, A, C, valid_for="1h")
    ca.roa(64496, "2001:db8::/32", max_length=48)
    ca.options = ["--tal", ca.tal, "--repository", ca.repository]
    return ca


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def inspect(*files):
    return json.loads(rpki("inspect", "--json", *files).stdout)


def test_validate_prints_json_csv_and_a_table(signed):
    report = signed.validate()
    expires = report["moas"][0]["expires"]
    assert 0 < expires - report["time"] <= 3600
    assert report["moas"] == [
        {"mapping_prefix": PE1, "ipv4": b, "expires": expires} for b in (A, C)
    ]
    roa = {"asn": 64496, "prefix": "2001:db8::/32", "maxLength": 48, "ta": "ta"}
    assert report["roas"] == [roa | {"expires": report["roas"][0]["expires"]}]
    assert report["rejected"] == report["warnings"] == []

    rows = csv.DictReader(rpki("validate", "--csv", *signed.options).stdout.splitlines())
    assert [(r["type"], r["prefix"], r["mapping_prefix"], r["asn"]) for r in rows] == [
        ("moa", A, PE1, ""),
        ("moa", C, PE1, ""),
        ("roa", "2001:db8::/32", "", "64496"),
    ]
    table = rpki("validate", *signed.options).stdout.splitlines()
    assert table[1].split()[:2] == [A, PE1]
    assert table[-1] == "2 bindings and 1 ROA payload from 4 objects; 0 rejected, 0 warnings."


def test_time_ends_a_moa_and_then_the_manifest(signed):
    expires = signed.validate()["moas"][0]["expires"]
    assert len(signed.validate("--at", expires)["moas"]) == 2
    report = signed.validate("--at", expires + 1)
    assert report["moas"] == [] and len(report["roas"]) == 1
    [rejected] = report["rejected"]
    assert rejected["uri"].endswith(signed.moa.name) and "expired at" in rejected["reason"]

    report = signed.validate("--at", expires + 8 * DAY)
    assert report["roas"] == [] and "stale" in report["trust_anchors"][0]["error"]
    strict = rpki("validate", "--strict", "--at", expires + 1, *signed.options, check=False)
    assert strict.returncode == 1


@pytest.mark.parametrize(
    ("block", "prefix", "state", "deciding"),
    [
        (A, PE1, "valid", [A]),
        ("192.0.2.192/26", PE1, "valid", [A, C]),
        (A, PE2, "invalid", [A]),
        ("192.0.2.0/23", PE1, "not-found", []),
    ],
)
def test_explain_gives_the_state_and_the_chain(signed, block, prefix, state, deciding):
    verdict = json.loads(rpki("explain", *signed.options, block, prefix, "--json").stdout)
    assert verdict["state"] == state
    assert [moa["ipv4"] for moa in verdict["moas"]] == deciding
    for moa in verdict["moas"]:
        assert [link["uri"][-3:] for link in moa["chain"]] == ["cer", "mft", "crl", "moa"]
        assert moa["expires"] == moa["chain"][-1]["expires"]
    assert f" is {state}: " in rpki("explain", block, prefix, *signed.options).stdout


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(signed):
    ours, theirs = pty.openpty()
    command = [FOURMAP_RPKI, "validate", *signed.options]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    os.close(theirs)
    assert b" of 1 CAs" in os.read(ours, 4096)
    os.close(ours)
    assert run(*command).stderr == ""


def test_inspect_shows_each_file_and_names_the_broken_one(signed, tmp_path):
    moa, tal = inspect(signed.moa, signed.tal)
    assert bindings(moa) == {(A, PE1), (C, PE1)}
    assert moa["certificate"]["resources"] == [A]
    assert moa["certificate"]["issuer_key_id"] == tal["key_id"]

    broken = tmp_path / 'cut "\x1b[2J.moa'
    broken.write_bytes(signed.moa.read_bytes()[:500])
    done = rpki("inspect", broken, signed.moa, check=False)
    assert done.returncode == 1 and PE1 in done.stdout
    assert 'cut "\\x1b[2J.moa: it is not CMS' in done.stderr
    listed = json.loads(rpki("inspect", "--json", broken, check=False).stdout)
    assert "not CMS" in listed[0]["error"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"moa sign --mapping-prefix {PE1} --ipv4 {A},203.0.113.0/24", "203.0.113.0/24 is outside"),
        (f"moa sign --mapping-prefix {PE1} --ipv4 192.0.2.1/24", "--ipv4: 192.0.2.1/24 has host"),
        (f"moa sign --mapping-prefix 2001:db8::/44 --ipv4 {A}", "length of 32, 40"),
        (f"moa sign --mapping-prefix {PE1} --ipv4 {A} --valid-for soon", "not a duration"),
        (f"moa sign --mapping-prefix 64:ff9b::/96 --ipv4 {A} --certify-mapping-prefix", "outside"),
        (f"moa sign --mapping-prefix {PE1}", "--ipv4 or --file"),
        (f"moa revoke --ipv4 {A},{B}", f"no MOA of this CA binds {B}"),
        (f"moa revoke --mapping-prefix {PE2}", "no MOA"),
        ("moa revoke", "say what to revoke"),
        ("moa revoke absent.moa", "has issued no absent.moa"),
        (f"roa sign --asn 1 --prefix {A} --max-length 8", "from 24 to 32"),
    ],
)
def test_a_refusal_names_the_cause_and_changes_nothing(signed, command, message):
    before = contents(signed.directory)
    done = signed.do(*command.split(), check=False)
    assert done.returncode == 1 and message in done.stderr
    assert contents(signed.directory) == before


def test_an_empty_value_is_not_an_option_left_out(signed):
    done = signed.do("moa", "revoke", "--ipv4", A, "--mapping-prefix", "", check=False)
    assert done.returncode == 2 and "--mapping-prefix: it is empty" in done.stderr


def test_a_ca_is_never_overwritten_and_a_missing_one_is_named(signed, tmp_path):
    before = contents(signed.directory)
    assert "exists" in rpki("ca", "init", signed.directory, "--resources", A, check=False).stderr
    assert contents(signed.directory) == before
    assert "is not a CA" in rpki("moa", "list", "--ca", tmp_path, check=False).stderr
    done = rpki("validate", "--tal", signed.tal, "--repository", tmp_path, check=False)
    assert done.returncode == 1 and "no trust anchor for TAL 'ta'" in done.stderr


def test_only_the_key_is_secret_whatever_the_umask(tmp_path):
    rpki("ca", "init", tmp_path / "ca", "--resources", A, umask=0o077)
    for path in [tmp_path / "ca", *(tmp_path / "ca").rglob("*")]:
        expected = 0o600 if path.name == "ca.key" else 0o755 if path.is_dir() else 0o644
        assert stat.S_IMODE(path.stat().st_mode) == expected, path


def test_revoking_one_block_keeps_the_others_and_lists_the_old_certificate(ca):
    old = inspect(ca.sign(PE1, A, B))[0]["certificate"]
    other = ca.sign(PE2, A)
    ca.revoke(PE1, A)
    assert bindings(ca.validate()) == {(B, PE1), (A, PE2)}
    assert bindings(json.loads(ca.do("moa", "list", "--json").stdout)) == {(B, PE1), (A, PE2)}
    [crl] = inspect(*ca.repository.rglob("*.crl"))
    assert old["serial"] in [entry["serial"] for entry in crl["revoked"]]

    ca.do("moa", "revoke", other)
    ca.do("roa", "revoke", ca.roa(64496, A))
    report = ca.validate()
    assert bindings(report) == {(B, PE1)} and report["roas"] == report["rejected"] == []


def test_a_spreadsheets_list_signs_and_signing_it_again_adds_nothing(ca, tmp_path):
    rows = ["Customer;Block;PE", f"Müller;{A};{PE1.upper()}", ";;", f'"B; Ltd";{B};{PE2}']
    (tmp_path / "list.csv").write_bytes("\r\n".join(rows).encode("utf-16"))
    for _ in range(2):
        ca.sign_list(tmp_path / "list.csv")
    assert bindings(ca.validate()) == {(A, PE1), (B, PE2)}
    keys = {moa["certificate"]["key_id"] for moa in inspect(*ca.repository.rglob("*.moa"))}
    assert len(keys) == 2
    done = ca.do("moa", "sign", "--file", "-", input=f"{A} {PE1}\n{B}\n", check=False)
    assert "line 2: there is no mapping prefix" in done.stderr


def test_very_many_blocks_are_split_over_moas(tmp_path):
    ca = Ca(tmp_path / "ca")
    blocks = [f"10.{n >> 7}.{n << 1 & 255}.0/24" for n in range(10_001)]
    blocks += ["0.0.0.0/32", "0.0.0.1/32", "0.0.0.2/32", "255.255.255.253/32", "255.255.255.254/31"]
    (tmp_path / "list").write_text("\n".join(blocks))
    ca.sign_list(tmp_path / "list", PE1)
    ca.sign(PE2, "0.0.0.0/0")
    assert bindings(ca.validate()) == {(block, PE1) for block in blocks} | {("0.0.0.0/0", PE2)}
    assert len(list(ca.repository.rglob("*.moa"))) == 3


def test_content_type_and_certified_mapping_prefix_are_options(ca):
    oid = "1.3.6.1.4.1.32473.1"
    ca.do("moa", "sign", "--mapping-prefix", PE1, "--ipv4", A, "--moa-content-type", oid)
    ca.do("moa", "sign", "--mapping-prefix", PE1, "--ipv4", B, "--certify-mapping-prefix")
    ca.sign(PE2, B)
    assert bindings(ca.validate("--moa-content-type", oid)) == {(A, PE1)}
    assert bindings(ca.validate()) == {(B, PE1), (B, PE2)}
    assert bindings(ca.validate("--require-mapping-prefix")) == {(B, PE1)}


def test_children_sign_within_their_resources_until_they_are_revoked(ca, tmp_path):
    child = Ca(tmp_path / "child", resources=A, parent=ca)
    grandchild = Ca(tmp_path / "grandchild", resources=C, parent=child)
    grandchild.sign(PE1, C)
    ca.sign(PE2, B)
    assert bindings(ca.validate()) == {(C, PE1), (B, PE2)}
    greedy = ["ca", "init", tmp_path / "x", "--parent", child.directory, "--resources", B]
    assert f"{B} is outside" in rpki(*greedy, check=False).stderr

    [listed] = json.loads(ca.do("ca", "list", "--json").stdout)["children"]
    ca.do("ca", "revoke", listed["file"])
    assert bindings(ca.validate()) == {(B, PE2)}


def test_renew_refreshes_and_repairs_but_extends_no_fixed_term(ca, tmp_path):
    Ca(tmp_path / "child", resources=C, parent=ca).sign(PE2, C)
    lasting, fixed = ca.sign(PE1, A), ca.sign(PE1, B, valid_for="1h")
    settings = ca.directory / "ca.json"
    settings.write_text(json.dumps(json.loads(settings.read_text()) | {"manifest_lifetime": "30d"}))
    lasting.write_bytes(b"damaged")
    assert ca.validate()["moas"] == []

    ca.do("ca", "renew")
    assert bindings(ca.validate("--at", int(time.time()) + 20 * DAY)) == {(A, PE1)}
    ca.do("ca", "renew", "--all")
    assert fixed.exists() and not lasting.exists()
    assert bindings(ca.validate()) == {(A, PE1), (B, PE1), (C, PE2)}


def test_an_existing_key_and_certificate_can_sign(ca, tmp_path):
    child = Ca(tmp_path / "child", resources=A, parent=ca, rsync_uri="rsync://holder.invalid/m/")
    uri = json.loads((child.directory / "ca.json").read_text())["certificate_uri"]
    run("openssl", "x509", "-in", child.directory / "ca.cer", "-out", tmp_path / "ca.pem")
    command = ["ca", "import", tmp_path / "new", "--certificate", tmp_path / "ca.pem"]
    command += ["--certificate-uri", uri, "--key"]
    assert "is not the key of" in rpki(*command, ca.directory / "ca.key", check=False).stderr
    rpki(*command, child.directory / "ca.key")

    rpki("ca", "init", tmp_path / "below", "--parent", tmp_path / "new", "--resources", C)
    rpki("moa", "sign", "--ca", tmp_path / "below", "--mapping-prefix", PE2, "--ipv4", C)
    rpki("moa", "sign", "--ca", tmp_path / "new", "--mapping-prefix", PE1, "--ipv4", A)
    shutil.copytree(tmp_path / "new/repository", ca.repository, dirs_exist_ok=True)
    assert bindings(ca.validate()) == {(A, PE1), (C, PE2)}


def test_signers_side_by_side_lose_nothing_and_readers_see_no_half_state(ca):
    ca.sign(PE1, B)
    hosts = [f"192.0.2.{n}/32" for n in range(6)]
    with ThreadPoolExecutor(3) as pool:
        signing = [pool.submit(ca.sign, PE2, host) for host in hosts]
        while not all(job.done() for job in signing):
            report = ca.validate()
            assert (B, PE1) in bindings(report), report
    assert bindings(ca.validate()) == {(B, PE1)} | {(host, PE2) for host in hosts}


def test_a_write_that_fails_leaves_the_ca_as_it_was(ca):
    ca.sign(PE1, A)
    command = ["moa", "sign", "--ca", ca.directory, "--mapping-prefix", PE1, "--ipv4", B]
    assert run(
        "prlimit", "--core=0", "--fsize=3000", FOURMAP_RPKI, *command, check=False
    ).returncode
    assert bindings(ca.validate()) == {(A, PE1)}
    rpki(*command)
    assert bindings(ca.validate()) == {(A, PE1), (B, PE1)}
