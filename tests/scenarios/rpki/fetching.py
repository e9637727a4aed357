"""What the scenarios that fetch from a `ServedCa` share."""

import hashlib
import json
import re

from kit.process import FOURMAP_RPKI, capped, run
from kit.rpki import bindings

PE = "2001:db8:100::/40"
A, B = "192.0.2.0/24", "198.51.100.0/24"
ONLY_A, BOTH = {(A, PE)}, {(A, PE), (B, PE)}


def sources(ca):
    cache = ca.directory.parent / "cache"
    return ["--tal", ca.tal, "--cache", cache, "--https-ca-file", ca.tls_certificate]


def command(ca, *arguments):
    return [
        *capped(256),
        FOURMAP_RPKI,
        "validate",
        "--json",
        "--threads=2",
        *sources(ca),
        *arguments,
    ]


def fetch(ca, *arguments, **options):
    """The bindings, and all the findings as one text."""
    ca.web.requests.clear()
    report = json.loads(run(*command(ca, *arguments), **options).stdout)
    findings = report["warnings"] + report["rejected"]
    return bindings(report), "\n".join(f"{f['uri']}: {f['reason']}" for f in findings)


def xml_requests(ca):
    return [re.sub(r"^\d+-|\.xml$", "", name) for name, _ in ca.web.requests if ".xml" in name]


def newest(ca, kind):
    return max(ca.directory.glob(f"rrdp/*/*-{kind}.xml"), key=lambda p: int(p.stem.split("-")[0]))


def rewrite(ca, file, pattern, replacement):
    """Edits a snapshot or delta, and puts its new hash into the notification."""
    notification = ca.directory / "rrdp/notification.xml"
    before, text = file.read_bytes(), notification.read_text()
    after = re.sub(pattern, replacement, before.decode(), count=1).encode()
    assert after != before
    file.write_bytes(after)
    old, new = (hashlib.sha256(data).hexdigest() for data in (before, after))
    notification.write_text(text.replace(old, new))
