"""What `meson install` puts down, and the configs in the manual."""

import os
import re
import shutil
import tempfile

import pytest
from common import PE1, PE2, A, B, write_capture
from kit.pe import ADDRESSES, READY, binding, table
from kit.process import BUILD, FOURMAPD, ROOT, run
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import check_tcp


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    root = tmp_path_factory.mktemp("installed")
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", root)
    return next(root.rglob("bin/fourmapd")).parents[1]


def commands_of(*program):
    """Each command that has no commands beneath it, as its words."""
    listed = run(*program, "--help").stdout.partition("Subcommands:")[2]
    words = re.findall(r"^  (\S+)", listed, re.MULTILINE)
    return [(word, *rest) for word in words for rest in commands_of(*program, word)] or [()]


def test_the_main_job_runs_from_the_installed_programs(prefix, tmp_path):
    def do(*command):
        return run(*command, cwd=tmp_path, env={"PATH": str(prefix / "bin")}).stdout

    do("fourmap-rpki", "ca", "init", "ca", "--resources", f"{A},{B}")
    for block, pe in ((A, PE1), (B, PE2)):
        do("fourmap-rpki", "moa", "sign", "--ca", "ca", "--mapping-prefix", pe, "--ipv4", block)
        rpki = table("rpki", tals=["ca/ta.tal"], repository="ca/repository")
        (tmp_path / f"{block[:3]}.toml").write_text(ADDRESSES + rpki + binding("local", pe, block))
    sent = write_capture(tmp_path / "in.pcap", [("192.0.2.9", "198.51.100.9")]).read_bytes()
    do("fourmapd", "--config", "192.toml", "--replay", "in.pcap", "--write", "core.pcap")
    do("fourmapd", "--config", "198.toml", "--replay", "core.pcap", "--write", "out.pcap")
    assert sent[-16:] in (tmp_path / "out.pcap").read_bytes()


@pytest.mark.parametrize(
    ("unit", "exposure"),
    [
        ("fourmapd", 50),
        ("fourmap-rpki", 25),
        ("fourmap-rpki-ca@", 25),
        ("fourmap-rpki-repository@", 25),
    ],
)
def test_the_units_are_sound_and_hardened(prefix, tmp_path, unit, exposure):
    text = (prefix / f"lib/systemd/system/{unit}.service").read_text()
    moved = tmp_path / f"{unit}.service"
    moved.write_text(re.sub(r"=/\S*/bin/fourmap", f"={prefix}/bin/fourmap", text))
    assert unit not in run("systemd-analyze", "verify", "--man=no", moved).stderr
    run("systemd-analyze", "security", "--offline=true", f"--threshold={exposure}", moved)


def test_the_units_capabilities_are_enough_to_forward(prefix, network, stack):
    unit = (prefix / "lib/systemd/system/fourmapd.service").read_text()
    names = " ".join(re.findall("AmbientCapabilities=(.*)", unit)).lower().split()
    granted = ",".join(["-all", *(name.replace("cap_", "+") for name in names)])
    sets = [f"--{kind}={granted}" for kind in ("inh-caps", "ambient-caps", "bounding-set")]
    user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "--nnp", *sets]

    lab = TwoPes(network)
    lab.pe2.start(excepted_rules(*SITES[::-1]))
    lab.pe1.node.ip(*lab.pe1.setup)
    config = lab.pe1.write_config(excepted_rules(*SITES))
    runtime = stack.enter_context(tempfile.TemporaryDirectory())
    shutil.chown(runtime, "nobody")
    command = "env", f"RUNTIME_DIRECTORY={runtime}", FOURMAPD, "--config", config
    lab.pe1.node.start(*user, *command).wait_for_log(READY)
    check_tcp(lab.n1, lab.n2, SITES[1].host)


@pytest.mark.parametrize("program", ["fourmapctl", "fourmap-rpki"])
def test_the_man_pages_have_every_command(prefix, program):
    page = next(prefix.glob(f"share/man/*/{program}.*"))
    shown = run("man", "--warnings", "-l", page, env={"PATH": "/usr/bin", "MANWIDTH": "300"})
    assert shown.stderr == ""
    for command in commands_of(prefix / "bin" / program):
        assert " ".join(command) in shown.stdout


@pytest.mark.parametrize(
    ("line", "offers"),
    [
        ("fourmapd --ch", ["--check"]),
        ("fourmapctl --socket x show p", ["peers", "ports"]),
        ("fourmapctl show rules --s", ["--socket", "--state", "--source"]),
        ("fourmapctl --socket s", []),
        ("fourmap-rpki moa s", ["sign"]),
    ],
)
def test_bash_completion(prefix, line, offers):
    script = (
        'source "$0"; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _fourmap; echo "${COMPREPLY[@]}"'
    )
    file = prefix / "share/bash-completion/completions" / line.split()[0]
    done = run("bash", "-c", script, file, *line.split(), env={"PATH": f"{prefix}/bin:/usr/bin"})
    assert done.stdout.split() == offers


def test_the_package_asks_for_all_that_the_build_needs():
    listed = (ROOT / "scripts/packages/build.txt").read_text().partition("# At run time")[0]
    needed = set(re.findall(r"^\w\S+", listed, re.MULTILINE))
    asked = set(re.findall(r"^ (\S+),$", (ROOT / "debian/control").read_text(), re.MULTILINE))
    assert needed - asked == {"g++", "libbenchmark-dev", "libgmock-dev", "libgtest-dev"}


def test_every_config_example_passes_the_check(tmp_path):
    examples = {path: path.read_text() for path in (ROOT / "examples").rglob("*.toml")}
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        blocks = re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
        examples |= {(page, number): block for number, block in enumerate(blocks)}
    assert len(examples) > 5
    (tmp_path / "customers").mkdir()  # For `include`.
    (tmp_path / "ports.toml").touch()
    pod = os.environ | {"POD_NAME": "pe1", "PCIDEVICE_INTEL_COM_CORE": "0000:3b:02.0"}
    for place, text in examples.items():
        if "[[bgp." in text and "[bgp]" not in text:
            text = table("bgp", asn=64501, router_id="192.0.2.1", mapping_prefix=PE1) + text
        (tmp_path / "example.toml").write_text(text if "[pe]" in text else ADDRESSES + text)
        done = run(FOURMAPD, "--config", tmp_path / "example.toml", "--check", check=False, env=pod)
        assert done.returncode == 0, f"{place}: {done.stderr}"
