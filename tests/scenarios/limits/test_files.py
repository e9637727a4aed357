"""Files past a limit are refused with their cause, in little memory and time."""

import socket
import struct

import pytest
from control.common import PE1, A
from kit.pe import ADDRESSES, IDLE_PORT, Pe, binding, table
from kit.process import FOURMAP_RPKI, FOURMAPD, capped, run
from kit.rpki import Ca

BGP = table("bgp", asn=64500, router_id="10.0.0.1", mapping_prefix=PE1)


def refusal(*command, megabytes=256):
    done = run(*capped(megabytes), *command, check=False)
    assert done.returncode == 1, done.stderr
    return done.stdout + done.stderr


def sparse(path, size=1 << 40):
    with path.open("wb") as file:
        file.truncate(size)
    return path


def many(count, name, keys):
    return "".join(table(name, **keys(number)) for number in range(count))


CONFIGS = {
    "keys nest more than 256 deep": "[" + "a." * 1_000_000 + "a]",
    "nested": "a = " + "[" * 1_000_000,
    "63 ports at most": many(64, "[port]", lambda n: {"role": "core", "interface": f"eth{n}"}),
    "64 workers at most": table("dataplane", cores=list(range(65))),
    "more than 4096 peers": BGP
    + many(4097, "[bgp.peer]", lambda n: {"address": f"2001:db8::{n + 1:x}", "asn": 64500}),
    "more than 64 kernel tables": BGP + many(65, "[bgp.kernel]", lambda n: {"table": 1000 + n}),
}


@pytest.mark.parametrize("cause", CONFIGS)
def test_a_config(tmp_path, cause):
    path = Pe(tmp_path, ADDRESSES + CONFIGS[cause]).path
    said = refusal(FOURMAPD, "--config", path, "--check")
    assert cause in said and "pe.toml:" in said


def test_files_without_end(tmp_path):
    ca = Ca(tmp_path / "ca")
    validate = FOURMAP_RPKI, "validate", "--repository", ca.repository, "--tal"
    sign = FOURMAP_RPKI, "moa", "sign", "--ca", ca.directory, "--file"
    for command, path, limit, megabytes in (
        ((FOURMAPD, "--check", "--config"), sparse(tmp_path / "huge"), 64 << 20, 256),
        (validate, "/dev/zero", 64 << 10, 64),
        (sign, "/dev/zero", 256 << 20, 1024),
    ):
        said = refusal(*command, path, megabytes=megabytes)
        assert f"{path} is larger than the limit of {limit} bytes" in said
    assert "larger than the limit" in refusal(FOURMAP_RPKI, "inspect", sparse(tmp_path / "a.moa"))


def test_a_repository_on_disk(tmp_path):
    anchor = Ca(tmp_path / "anchor")
    below = Ca(tmp_path / "below", parent=Ca(tmp_path / "between", parent=anchor))
    moa = below.sign(PE1, A)
    validate = FOURMAP_RPKI, "validate", "--strict", "--tal", anchor.tal
    validate += "--repository", anchor.repository
    assert "past the limit of 1 CAs" in refusal(*validate, "--max-depth=1")
    sparse(moa)
    assert "larger than the limit of 8388608 bytes" in refusal(*validate)


def test_a_state_file(tmp_path):
    silent = socket.create_server(("127.0.0.1", 0))
    caches = [f"127.0.0.1:{silent.getsockname()[1]}"]
    rpki = table("rpki", caches=caches, state_file=sparse(tmp_path / "state"))
    with silent, Pe(tmp_path, ADDRESSES + rpki + IDLE_PORT) as pe:
        pe.start(wait=False).daemon.wait_for_log("larger than the limit of 268435456 bytes")
        assert pe.status()["rpki"]["authorisations"] == 0


def test_captures(tmp_path):
    pe = Pe(tmp_path, ADDRESSES + binding("local", PE1, A))
    pcap = struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    section = struct.pack("<3I2HqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
    interface = struct.pack("<2I2H2I", 1, 20, 1, 0, 0, 20)
    for contents, cause in (
        (pcap + struct.pack("<4I", 0, 0, 2**31, 2**31), "above the limit"),
        (section + struct.pack("<3I", 6, 2**31, 0), "limit"),
        (section + 65537 * interface, "more than 65536 interfaces"),
    ):
        (tmp_path / "in").write_bytes(contents)
        # Most of that is address space which the tables reserve and never touch.
        command = FOURMAPD, "--config", pe.path, "--replay", tmp_path / "in"
        assert cause in refusal(*command, megabytes=1024)
