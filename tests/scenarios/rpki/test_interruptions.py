"""CA commands that strace kills at each of their writes, and the commands that come next."""

import base64
import collections
import hashlib
import itertools
import json
import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import pytest
from kit.process import BUILD, FOURMAP_RPKI, run
from kit.rpki import Ca, bindings, rpki

PE = "2001:db8:100::/40"
A, B, C, D = (f"10.{n}.0.0/16" for n in range(4))
URIS = {"rsync_uri": "rsync://rpki.invalid/repo/", "rrdp_uri": "https://rpki.invalid/"}
WRITES = "write,?rename,renameat,renameat2,?mkdir,mkdirat,?link,linkat,?unlink,unlinkat"

INIT = f"ca init new --resources {D} --rsync-uri {URIS['rsync_uri']} --rrdp-uri {URIS['rrdp_uri']}"
INIT_CHILD = f"ca init new --resources {D} --parent ca"
IMPORT = "ca import new --key ca/ca.key --certificate ca/ca.cer --certificate-uri {uri}"
REVOKE = f"moa revoke --ca ca --ipv4 {A}"
# Each with what it does to the prefixes that are valid.
CHANGES = {
    REVOKE: lambda valid: valid - {A},
    "moa revoke --ca ca {moa}": lambda valid: valid - {A, B},
    f"moa sign --ca ca --mapping-prefix {PE} --ipv4 {D}": lambda valid: valid | {D},
    "roa sign --ca ca --asn 64496 --prefix 10.8.0.0/16": lambda valid: valid | {"10.8.0.0/16"},
    "roa revoke --ca ca {roa}": lambda valid: valid - {"10.9.0.0/16"},
    "ca revoke --ca ca {child}": lambda valid: valid - {C},
    "ca renew --ca ca --all": lambda valid: valid,
}
BEFORE = {A, B, C, "10.9.0.0/16"}


class Site:
    """A directory with the trust anchor `ca` and its `child`, in which commands run."""

    def __init__(self, directory, names, keys):
        self.directory, self.names, self.keys = directory, names, keys
        self.env = None

    def copy(self, directory):
        return Site(shutil.copytree(self.directory, directory), self.names, self.keys)

    def use_keys(self, which):
        """Spares the next command that makes keys the time for it."""
        library = BUILD / "tests/validation/libready_keys.so"
        self.env = os.environ | {"LD_PRELOAD": str(library), "READY_KEYS": str(self.keys / which)}

    def do(self, command, prefix=(), **options):
        words = command.format(**self.names).split()
        return run(*prefix, FOURMAP_RPKI, *words, cwd=self.directory, env=self.env, **options)

    def trace(self, command, calls):
        """The calls that changed a file: the name, which of that name it was, and the arguments."""
        log = self.directory.with_suffix(".strace")
        self.do(command, ["strace", "-o", log, "-y", "-e", f"trace={calls}"])
        counts, found = collections.Counter(), []
        for call, arguments, result in re.findall(r"(?m)^(\w+)\((.*)\) += (\S+)", log.read_text()):
            counts[call] += 1
            if result != "-1" and "<pipe:" not in arguments:
                found.append((call, counts[call], arguments))
        return found

    def kill(self, command, call, number):
        injection = f"inject={call}:signal=KILL:when={number}"
        done = self.do(command, ["strace", "-e", f"trace={call}", "-e", injection], check=False)
        assert "killed by SIGKILL" in done.stderr

    def valid(self, ca="ca"):
        options = f"--tal {ca}/ta.tal --repository {ca}/repository"
        report = json.loads(self.do(f"validate --json --strict {options}").stdout)
        return {block for block, _ in bindings(report)} | {roa["prefix"] for roa in report["roas"]}

    def children(self):
        return len(json.loads(self.do("ca list --json --ca ca").stdout)["children"])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    directory = tmp_path_factory.mktemp("original")
    ca = Ca(directory / "ca", resources="10.0.0.0/8", **URIS)
    Ca(directory / "child", resources=C, parent=ca).sign(PE, C)
    names = {
        "moa": ca.sign(PE, A, B).name,
        "roa": ca.roa(64496, "10.9.0.0/16").name,
        "child": next(ca.repository.glob("*/repo/*/*.cer")).name,
        "uri": json.loads((ca.directory / "ca.json").read_text())["certificate_uri"],
    }
    keys = tmp_path_factory.mktemp("keys")
    for which, number in itertools.product(["killed", "next"], range(3)):
        (keys / which).mkdir(exist_ok=True)
        rsa = "-algorithm", "RSA", "-outform", "DER"
        run("openssl", "genpkey", *rsa, "-out", keys / which / f"{number}.der")
    return Site(directory, names, keys)


def files_below(directory):
    found = (path for path in directory.rglob("*") if path.is_file())
    return {str(path.relative_to(directory)): path.read_bytes() for path in found}


def check_published(ca):
    """What the CA has stored is in the rsync tree, RRDP has the same, and nothing else is left."""
    tree = files_below(ca / "repository")
    stored = (ca / "issued.bundle").read_bytes()
    assert any(name.endswith(".mft") and data in stored for name, data in tree.items())
    assert (ca / "ca.cer").read_bytes() in tree.values()
    for reference in ElementTree.parse(ca / "rrdp/notification.xml").getroot():
        data = (ca / "rrdp" / reference.get("uri").removeprefix(URIS["rrdp_uri"])).read_bytes()
        assert hashlib.sha256(data).hexdigest() == reference.get("hash")
        if reference.tag.endswith("snapshot"):
            objects = {e.get("uri")[8:]: base64.b64decode(e.text) for e in ElementTree.XML(data)}
            assert objects == tree
    assert [*ca.parent.rglob("*.new"), *ca.parent.rglob(".staged")] == []


def after_each_kill(original, tmp_path, command, check):
    """Kills the command before each write, and calls `check` on what it left."""
    traced = original.copy(tmp_path / "traced")
    traced.use_keys("killed")
    points, last = [], None
    for call, number, _ in traced.trace(command, WRITES):
        # The first of a row of links, new directories or deletions stands for the others.
        if call != last or call == "write":
            points.append((call, number))
        last = call
    assert len(points) > 5

    def one(point):
        site = original.copy(tmp_path / "-".join(map(str, point)))
        site.use_keys("killed")
        site.kill(command, *point)
        site.use_keys("next")
        return check(site)

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(one, points))


@pytest.mark.parametrize("command", CHANGES)
def test_the_next_command_finishes_or_undoes_a_change(original, tmp_path, command):
    stored = (original.directory / "ca/issued.bundle").read_bytes()
    after = CHANGES[command](BEFORE)

    def check(site):
        assert site.valid() in (BEFORE, after)
        counts = (site.directory / "ca/issued.bundle").read_bytes() != stored
        site.do("roa list --ca ca")
        check_published(site.directory / "ca")
        assert site.valid() == (after if counts else BEFORE)
        return counts

    assert set(after_each_kill(original, tmp_path, command, check)) == {False, True}


def test_a_revocation_that_is_tried_again_is_published(original, tmp_path):
    def check(site):
        done = site.do(REVOKE, check=False)
        assert done.returncode == 0 or "no MOA of this CA binds" in done.stderr
        assert site.valid() == BEFORE - {A}
        check_published(site.directory / "ca")

    after_each_kill(original, tmp_path, REVOKE, check)


@pytest.mark.parametrize("command", [INIT, INIT_CHILD, IMPORT], ids=["anchor", "child", "import"])
def test_a_new_ca_is_finished_or_can_be_made_again(original, tmp_path, command):
    def check(site):
        exists = (site.directory / "new/ca.json").exists()
        site.do("moa list --ca new" if exists else command)
        if command == INIT_CHILD:
            check_published(site.directory / "ca")
            assert site.children() == 2 and site.valid() == BEFORE
        else:
            check_published(site.directory / "new")
            assert command == IMPORT or site.valid("new") == set()
        return exists

    assert set(after_each_kill(original, tmp_path, command, check)) == {False, True}


def with_older(site, older, *paths):
    """Puts back what `older` has at these paths."""
    for path in paths:
        shutil.rmtree(site.directory / path)
        shutil.copytree(older.directory / path, site.directory / path)
    return site


@pytest.fixture
def unpublished(original, tmp_path):
    """A revocation that is stored and no more, with no trace of the command that made it."""
    site = original.copy(tmp_path / "unpublished")
    site.do(REVOKE)
    return with_older(site, original, "ca/repository", "ca/rrdp")


def test_the_recovery_can_be_killed_too(unpublished, tmp_path):
    def check(site):
        site.do("ca list --ca ca")
        check_published(site.directory / "ca")
        assert site.valid() == BEFORE - {A}

    after_each_kill(unpublished, tmp_path, "moa list --ca ca", check)


def test_a_recovery_is_told_once_and_a_sound_ca_is_not_written_to(unpublished):
    assert "interrupted" in unpublished.do("moa list --ca ca").stderr
    assert unpublished.do("moa list --ca ca").stderr == ""
    assert unpublished.trace("moa list --ca ca", WRITES) == []


def test_if_the_recovery_fails_only_a_listing_goes_on(unpublished):
    shutil.rmtree(unpublished.directory / "ca/rrdp")
    (unpublished.directory / "ca/rrdp").touch()
    listed = unpublished.do("moa list --ca ca")
    assert B in listed.stdout and "cannot create" in listed.stderr
    retried = unpublished.do(REVOKE, check=False)
    assert retried.returncode == 1 and "cannot create" in retried.stderr


def test_listing_an_old_copy_of_a_ca_undoes_no_revocation(original, tmp_path):
    site = original.copy(tmp_path / "site")
    shutil.copytree(site.directory / "child", site.directory / "backup")
    site.do(f"moa revoke --ca child --ipv4 {C}")
    assert C in site.do("moa list --ca backup").stdout
    assert site.valid() == BEFORE - {C}


def test_init_finishes_a_child_of_release_0_1_that_its_parent_never_stored(original, tmp_path):
    site = original.copy(tmp_path / "site")
    site.do(INIT_CHILD)
    with_older(site, original, "ca")
    assert "already exists" in site.do(INIT_CHILD, check=False).stderr
    assert site.children() == 2 and site.valid() == BEFORE


def test_a_revoked_child_is_not_taken_for_an_unfinished_one(original, tmp_path):
    site = original.copy(tmp_path / "site")
    site.do("ca revoke --ca ca {child}")
    (site.directory / "child/parent.pending").write_text("../ca")
    site.do("moa list --ca child")
    site.do(f"ca init child --resources {C} --parent ca", check=False)
    assert site.children() == 0


@pytest.mark.parametrize("lost", [["ca.json"], ["ca.json", "issued.bundle"]])
def test_a_key_that_may_be_in_use_is_never_deleted(original, tmp_path, lost):
    ca = original.copy(tmp_path / "site").directory / "ca"
    for name in lost:
        (ca / name).unlink()
    before = files_below(ca)
    assert "already exists" in rpki("ca", "init", ca, "--resources", A, check=False).stderr
    assert files_below(ca) == before


@pytest.mark.parametrize("command", [INIT, INIT_CHILD, REVOKE], ids=["anchor", "child", "revoke"])
def test_each_step_is_on_disk_before_the_next_takes_effect(original, tmp_path, command):
    """Until an fsync, a power cut may lose a file's data or a directory's entries."""
    site = original.copy(tmp_path / "site")
    unflushed, renames = set(), 0
    for call, _, arguments in site.trace(command, WRITES + ",fsync"):
        if call in ("write", "fsync"):
            path = Path(re.match(r"\d+<(.*?)>", arguments)[1])
            if call == "fsync":
                unflushed.discard(path)
            else:
                unflushed.add(path)
        elif not call.startswith("unlink"):
            name = re.findall('"(.*?)"', arguments)[-1]
            if call.startswith("rename"):
                assert unflushed == set(), f"before {name} is replaced"
                renames += 1
            if not name.endswith(".staged"):  # Losing that name loses nothing.
                unflushed.add(Path(os.path.realpath(site.directory / name)).parent)
    assert unflushed == set() and renames >= 5
