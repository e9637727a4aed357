"""Certification authorities for scenarios, driven through fourmap-rpki."""

import json
import pwd
from pathlib import Path

from kit.process import FOURMAP_RPKI, run

_UIDS = {user.pw_name: user.pw_uid for user in pwd.getpwall()}
DEFAULT_UID = _UIDS.get("fourmap-rpki", _UIDS["nobody"])  # Of a validator that root starts.


def rpki(*arguments, **options):
    return run(FOURMAP_RPKI, *arguments, **options)


def given(**options):
    """Command-line words for the keywords that are not None: valid_for=1 is --valid-for 1."""
    pairs = [(name.replace("_", "-"), value) for name, value in options.items()]
    return [word for name, value in pairs if value is not None for word in (f"--{name}", value)]


def bindings(report):
    """The (block, mapping prefix) pairs in the JSON of `validate` or `moa list`."""
    return {(moa["ipv4"], moa["mapping_prefix"]) for moa in report["moas"]}


class Ca:
    """A trust anchor, or with `parent` a child CA. Other keywords are options of `ca init`."""

    def __init__(self, directory, resources="0.0.0.0/0,::/0", parent=None, **options):
        self.directory = Path(directory)
        shares = parent and "rsync_uri" not in options
        self.tal = parent.tal if parent else self.directory / "ta.tal"
        self.repository = parent.repository if shares else self.directory / "repository"
        options = given(resources=resources, parent=parent and parent.directory, **options)
        rpki("ca", "init", self.directory, *options)

    def do(self, *arguments, **options):
        """Runs a command that takes --ca."""
        return rpki(*arguments, "--ca", self.directory, **options)

    def sign(self, mapping_prefix, *blocks, valid_for=None):
        """Returns the MOA's file. `valid_for` is in seconds, or has a unit."""
        options = given(mapping_prefix=mapping_prefix, ipv4=",".join(blocks), valid_for=valid_for)
        return Path(self.do("moa", "sign", *options).stdout.strip())

    def sign_list(self, path, mapping_prefix=None):
        """Signs a file with a block on each line, and its mapping prefix unless one is given."""
        self.do("moa", "sign", *given(file=path, mapping_prefix=mapping_prefix), timeout=600)

    def revoke(self, mapping_prefix, *blocks):
        """Revokes these bindings; without blocks, all those of the mapping prefix."""
        options = given(mapping_prefix=mapping_prefix, ipv4=",".join(blocks) or None)
        self.do("moa", "revoke", *options)

    def roa(self, asn, *prefixes, max_length=None):
        """Returns the ROA's file."""
        options = given(asn=asn, prefix=",".join(prefixes), max_length=max_length)
        return Path(self.do("roa", "sign", *options).stdout.strip())

    def validate(self, *arguments):
        """The report on the local repository."""
        options = given(tal=self.tal, repository=self.repository)
        return json.loads(rpki("validate", "--json", *options, *arguments).stdout)
