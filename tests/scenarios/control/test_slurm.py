"""SLURM files at the validator and at the PE."""

import json
import re
import signal

from common import PE1, PE2, PE3, A, B, C, caches, free_port, get, installed, wait_for_rules
from kit.pe import ADDRESSES, IDLE_PORT, binding, table, trusting
from kit.process import FOURMAPD, ROOT, Process, run, wait_for
from kit.rpki import bindings, given, rpki


def slurm(path, filters=(), assertions=(), moa_filters=(), moa_assertions=()):
    hidden = {"prefixFilters": filters, "bgpsecFilters": []}
    added = {"prefixAssertions": assertions, "bgpsecAssertions": []}
    extended = bool(moa_filters or moa_assertions)
    if extended:
        hidden["moaFilters"] = moa_filters
        added["moaAssertions"] = [{"prefix": b, "mappingPrefix": p} for b, p in moa_assertions]
    lists = {"validationOutputFilters": hidden, "locallyAddedAssertions": added}
    staged = path.with_suffix(".new")
    staged.write_text(json.dumps({"slurmVersion": 1 + extended, **lists}))
    return staged.replace(path)


def payloads(roas):
    return sorted((roa["prefix"], roa["maxLength"], roa["asn"]) for roa in roas)


def test_roas_come_out_as_from_stayrtr(ca, tmp_path, stack):
    ca.roa(64496, C, PE1)
    ca.roa(64497, "192.0.2.0/25", "198.51.100.0/25", "198.51.0.0/16")
    ca.roa(64498, B, PE2)
    filters = [{"prefix": A}, {"asn": 64496}, {"prefix": B, "asn": 64497}]
    assertions = [
        {"prefix": B, "asn": 64496},
        {"prefix": "2001:DB8::/32", "asn": 64496, "maxPrefixLength": 48},
    ]
    file = slurm(tmp_path / "local.json", filters, assertions)
    plain, dump, address = (
        tmp_path / "plain.json",
        tmp_path / "dump.json",
        f"127.0.0.1:{free_port()}",
    )
    plain.write_text(json.dumps({"roas": ca.validate()["roas"]}))
    options = [f"-bind={address}", f"-cache={plain}", f"-slurm={file}", "-checktime=false"]
    stack.enter_context(Process("stayrtr", *options, "-metrics.addr=", log=tmp_path / "s.log"))
    fetch = "rtrdump", f"-connect={address}", f"-file={dump}"
    wait_for(lambda: run(*fetch, check=False).returncode == 0, "StayRTR")

    ours = ca.validate("--slurm", file)
    assert payloads(ours["roas"]) == payloads(json.loads(dump.read_text())["roas"])
    assert [roa["ta"] for roa in ours["roas"]] == ["ta", "slurm", "ta", "slurm", "ta"]
    assert bindings(ours) == {(A, PE1)}


def test_the_manuals_example_in_validate_and_explain(ca, tmp_path):
    ca.sign(PE2, B)
    file = tmp_path / "local.json"
    file.write_text(re.search(r"```json\n(.*?)```", (ROOT / "docs/slurm.md").read_text(), re.S)[1])
    assert bindings(ca.validate("--slurm", file)) == {(A, PE1), (B, PE3)}
    options = given(tal=ca.tal, repository=ca.repository, slurm=file)
    assert " is invalid" in rpki("explain", B, PE2, *options).stdout
    assert re.search(r" is valid(.|\n)*slurm", rpki("explain", B, PE3, *options).stdout)
    file.write_text("{}")
    for command in "validate", "serve":
        refused = rpki(command, *options, check=False)
        assert (refused.returncode, refused.stdout) == (1, "")
        assert 'local.json: "slurmVersion" is missing' in refused.stderr


def test_the_validator_reloads_and_keeps_the_last_good_file(ca, tmp_path, serve, idle_pe):
    def reload():
        runs = cache.log().count("validated")
        cache.popen.send_signal(signal.SIGHUP)
        cache.wait_for_log("validated", runs + 1)
        return re.search(r"^\w+_slurm_valid (\d)", get(cache.address("metrics"), "/metrics"), re.M)[
            1
        ]

    file = slurm(tmp_path / "local.json", moa_assertions=[(B, PE2), (C, "3fff::/32"), (A, PE1)])
    cache = serve(ca, slurm=file, metrics=0)
    # The PE's own limits hold for what a validator asserts.
    pe = idle_pe(caches(cache.address()) + table("domain", mapping_prefixes=["2001:db8::/32"]))
    assert installed(pe) == {(A, PE1), (B, PE2)}

    slurm(file, moa_filters=[{"mappingPrefix": PE1}], moa_assertions=[(B, PE3)])
    assert reload() == "1"
    wait_for_rules(pe, (B, PE3))
    file.write_text(file.read_text()[:-9])
    assert reload() == "0"
    assert cache.log().count("the last good SLURM files stay in force") == 1
    ca.sign(PE2, C)
    wait_for_rules(pe, (B, PE3), (C, PE2))
    slurm(file)
    assert reload() == "1"
    wait_for_rules(pe, (A, PE1), (C, PE2))


def test_the_pe_reloads_and_keeps_the_last_good_file(ca, tmp_path, idle_pe):
    file = slurm(tmp_path / "local.json", moa_assertions=[(B, PE2)])
    config = trusting(ca, slurm=["local.json"], derive_rules=False)
    config += binding("rule", PE1, A, B) + binding("rule", PE2, B) + binding("exception", PE1, B)
    pe = idle_pe(config)
    first = {(A, PE1): "installed", (B, PE1): "invalid", (B, PE2): "installed"}
    assert pe.states() == first

    slurm(file, moa_filters=[{"prefix": A}], moa_assertions=[(B, PE2)])
    rehearsal = pe.reload(ADDRESSES + config + IDLE_PORT, "--dry-run").stdout
    assert f"+ rpki.slurm: filter MOAs for {A}" in rehearsal and "not-found" in rehearsal
    assert pe.states() == first
    pe.ctl("reload")
    second = first | {(A, PE1): "not-found"}
    assert pe.states() == second

    slurm(file, moa_assertions=[(C, PE2), (B, "2001:db8::/44")])
    check = run(FOURMAPD, "--config", pe.path, "--check", check=False)
    for refused in pe.ctl("reload", check=False), check:
        assert refused.returncode != 0
        assert "local.json: locallyAddedAssertions.moaAssertions[1]" in refused.stderr
    assert pe.states() == second
    assert pe.daemon.log().count("validator is in use") == 1, "a reload of SLURM keeps the source"
