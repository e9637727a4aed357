"""`include`, and `show config`, which Python's own TOML parser reads back."""

import json
import os
import tomllib

import pytest
from common import PE1, PE2, A, B, C, installed
from kit.pe import ADDRESSES, IDLE_PORT, Pe, binding, table
from kit.process import FOURMAPCTL, FOURMAPD, run

INCLUDE = 'include = ["customers/*.toml"]\n'
ACL = '[[acl]]\nname = "edge"\n'
BGP = table("bgp", asn=64500, router_id="192.0.2.1", listen=[])
PEER = table("[bgp.peer]", address="2001:db8::2", asn=64500, shutdown="für später")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def complaint(folder, main=INCLUDE + ADDRESSES):
    (folder / "pe.toml").write_text(main)
    return run(FOURMAPD, "--check", "--config", "pe.toml", cwd=folder, check=False).stderr


def customer(block, prefix=PE2):
    return binding("rule", prefix, block) + binding("rpki.assertion", prefix, block)


def test_customers_come_and_go_with_their_files(tmp_path, stack):
    junk = ".a.toml", "#a.toml#", "a.toml~", "a.toml.bak", "a.toml.dpkg-old", "old/a.toml"
    write(tmp_path / "customers", dict.fromkeys(junk, "not TOML"))
    vlan = '[[port]]\nname = "core"\nvlan = [{{ id = {}, role = "customer" }}]\n'
    write(tmp_path, {"customers/b.toml": customer(B) + vlan.format(20)})
    windows = (customer(A) + vlan.format(10)).replace("\n", "\r\n")
    write(tmp_path, {"customers/a.toml": 'include = "old/more.inc"\n' + windows})
    write(tmp_path, {"customers/old/more.inc": '\ufeff[rpki]\r\nslurm = "s.json"\r\n'})
    filters = {"prefixFilters": [], "bgpsecFilters": []}
    slurm = {"slurmVersion": 1, "validationOutputFilters": filters}
    slurm["locallyAddedAssertions"] = {"prefixAssertions": [], "bgpsecAssertions": []}
    write(tmp_path, {"customers/old/s.json": json.dumps(slurm)})
    pe = Pe(tmp_path, 'include = "customers/*"\n' + ADDRESSES + IDLE_PORT)
    stack.enter_context(pe).start()
    assert installed(pe) == {(A, PE2), (B, PE2)}

    write(tmp_path, {"customers/c.toml": customer(C, PE1)})
    text = run(FOURMAPCTL, "--config", pe.path, "show", "config").stdout
    shown = tomllib.loads(text)
    assert [rule["ipv4"] for rule in shown["rule"]] == [[A], [B]], "what runs, in order of names"
    assert [vlan["id"] for vlan in shown["port"][0]["vlan"]] == [10, 20]
    assert shown["rpki"]["slurm"] == str(tmp_path / "customers/old/s.json")
    report = json.loads(pe.ctl("show", "config", "--json").stdout)
    assert (report["config"], report["source"]) == (shown, "file")
    names = [os.path.basename(file) for file in report["files"]]
    assert names == ["pe.toml", "a.toml", "more.inc", "b.toml"]

    assert f'+ [[rule]] {{ ipv4 = ["{C}"]' in pe.ctl("reload").stdout
    assert installed(pe) == {(A, PE2), (B, PE2), (C, PE1)}
    pe.path.write_text(text)
    pe.ctl("reload")
    assert installed(pe) == {(A, PE2), (B, PE2)}, "what was shown is a config again"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"a": "\n[[rule]\n"}, "customers/a.toml:2: Error while parsing"),
        ({"a": "[pe]\n\ndcsp = 1"}, "customers/a.toml:3: unknown key pe.dcsp; did you mean dscp?"),
        ({"a": ACL, "b": "\n" + ACL}, "customers/b.toml:3: acl.name: another ACL has this name"),
        ({"a": ACL + "\n[[local]]\n"}, "customers/a.toml:4: local.mapping-prefix: is missing"),
        ({"a": '\npe.ipv4 = "x"'}, "customers/a.toml:2: pe.ipv4: is set twice: also at pe.toml:3"),
        (
            {"a": "pe.dscp = 1", "b": "[pe]\ndscp = 1"},
            "customers/b.toml:2: pe.dscp: is set twice: also at customers/a.toml:1",
        ),
        ({"a": 'include = "../pe.toml"'}, "a.toml:1: include: customers/../pe.toml includes this"),
        ({"a": 'include = "b.toml"', "b": ""}, "included twice: also at customers/a.toml:1"),
        ({"a": '\ninclude = "x"'}, "a.toml:2: include: cannot read customers/x: No such file"),
        ({"a": 'include = "x/*"'}, "a.toml:1: include: cannot list customers/x: No such file"),
        ({"a": 'include = "*/x"'}, "a wildcard may stand only in the file's name"),
        ({"a": 'include = "."'}, "is a folder; name its files"),
        ({"a": "include = [1]"}, "customers/a.toml:1: include: must be files in quotes"),
        (
            {"a": ACL + 'include = "x"'},
            "a.toml:3: unknown key acl.include; include must come before",
        ),
        ({str(n): f'include = "{n + 1}.toml"' for n in range(9)}, "8.toml is nested more than 8"),
        ({"a": f"include = {['x*'] * 1000}"}, "more than 1000 entries have wildcards"),
    ],
)
def test_errors_name_the_file_and_line(tmp_path, files, expected):
    write(tmp_path, {f"customers/{name}.toml": text for name, text in files.items()})
    assert expected in complaint(tmp_path)


def test_every_reader_follows_includes(tmp_path):
    write(tmp_path, {"customers/a.toml": "\ntypo = 1", "pe.toml": INCLUDE + ADDRESSES})
    for command in "doctor", "claim", "status":
        done = run(FOURMAPCTL, "--config", tmp_path / "pe.toml", command, check=False)
        assert "customers/a.toml:2: unknown key typo" in done.stderr


def test_limits_of_size_and_number(tmp_path):
    folder = tmp_path / "customers"
    write(folder, {"a.toml": "#" * 100, "b.toml": ""})
    os.truncate(folder / "b.toml", (64 << 20) - 100)
    assert "b.toml takes the config past the limit of 67108864 bytes" in complaint(tmp_path)
    (folder / "b.toml").unlink()
    os.mkfifo(folder / "b.toml")
    assert "b.toml is not a regular file" in complaint(tmp_path)
    (folder / "b.toml").unlink()
    for number in range(20_000):
        os.link(folder / "a.toml", folder / f"{number}.toml")
    assert "is past the limit of 20000 files" in complaint(tmp_path)


def test_no_secret_is_printed(tmp_path, network):
    def config(secret, password=None):
        device = f"net_memif0,role=server,socket={tmp_path.name}{os.getpid()},secret=memif-s3cr3t"
        port = table("[port]", role="core", device=device, neighbour="02:00:00:00:00:01")
        port += f'routes = ["2001:db8:{len(secret)}::/48"]\n'
        return ADDRESSES + port + BGP + PEER + f"password = {password or json.dumps(secret)}\n"

    pe = Pe(tmp_path, config("s3cr3t")).start(network.node("pe"))
    said = [pe.reload(config("new-s3cr3t")), pe.ctl("show", "config"), pe.ctl("status", "--json")]
    assert "password = (hidden)" in said[0].stdout and "secret=(hidden)" in said[0].stdout
    peer = tomllib.loads(said[1].stdout)["bgp"]["peer"][0]
    assert (peer["password"], peer["shutdown"]) == ("(hidden)", "für später")
    said.append(pe.ctl("show", "config", "--json"))
    url = table("rpki", tals=["https://user:s3cr3t@rpki.invalid/a.tal"])
    for bad in config("x", "ts3cr3t"), config("x", "0s3cr3t"), config("x") + url:
        said.append(pe.reload(bad, check=False))
        assert "pe.toml:" in said[-1].stderr
    assert "s3c" not in "".join(done.stdout + done.stderr for done in said) + pe.daemon.log()
    assert "`show config` hid this secret" in complaint(tmp_path, said[1].stdout)
