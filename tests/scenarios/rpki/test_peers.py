"""Other people's programs judge what we sign and publish."""

import json
import os
import shutil

import pytest
from kit.process import run
from kit.repositories import ServedCa
from kit.rpki import Ca, rpki
from validators import origins, rpki_client

PE = "2001:db8:100::/40"
A, B = "192.0.2.0/24", "198.51.100.0/24"
ORIGINS = {(64496, "2001:db8::/32", 48), (64497, A, 24)}


@pytest.fixture
def ca(tmp_path):
    """Has MOAs and ROAs, a child, and a CRL with entries."""
    with ServedCa(tmp_path / "ca", resources=f"{A},{B},2001:db8::/32,AS64496-AS64511") as served:
        served.sign(PE, A, B)
        served.revoke(PE, B)
        served.roa(64496, "2001:db8::/32", max_length=48)
        served.child = Ca(tmp_path / "child", resources=A, parent=served)
        served.child.roa(64497, A)
        yield served


def test_openssl_verifies_a_moa_up_to_the_trust_anchor(tmp_path):
    ca = Ca(tmp_path / "ca")
    moa = ca.sign(PE, B, A)
    trusted = run("openssl", "x509", "-in", ca.directory / "ca.cer").stdout
    trusted += run("openssl", "crl", "-in", next(ca.repository.rglob("*.crl"))).stdout
    (tmp_path / "trusted.pem").write_text(trusted)
    verify = ["openssl", "cms", "-verify", "-inform", "der", "-CAfile", tmp_path / "trusted.pem"]
    verify += ["-crl_check", "-x509_strict", "-out", tmp_path / "content", "-in"]
    run(*verify, moa)
    assert (tmp_path / "content").read_bytes() == bytes.fromhex(
        "301a 3018 3016 0306 0020010db801 300c 0304 00c00002 0304 00c63364"
    )

    shutil.copy(moa, tmp_path / "revoked.moa")
    ca.revoke(PE)
    trusted = trusted[: trusted.index("-----BEGIN X509 CRL")]
    trusted += run("openssl", "crl", "-in", next(ca.repository.rglob("*.crl"))).stdout
    (tmp_path / "trusted.pem").write_text(trusted)
    assert "certificate revoked" in run(*verify, tmp_path / "revoked.moa", check=False).stderr


def test_we_read_a_moa_that_openssl_made(tmp_path):
    (tmp_path / "extensions").write_text(
        "keyUsage = critical, digitalSignature\n"
        "certificatePolicies = critical, 1.3.6.1.5.5.7.14.2\n"
        "subjectInfoAccess = signedObject;URI:rsync://lab.invalid/m/a.moa\n"
        f"sbgp-ipAddrBlock = critical, IPv4:{A}\n"
    )
    (tmp_path / "content").write_bytes(
        bytes.fromhex("301430123010030600 20010db801 3006030400c00002")
    )
    for command in [
        "req -new -newkey rsa:2048 -nodes -keyout key -subj /CN=ee -out csr",
        "x509 -req -in csr -key key -extfile extensions -out ee",
        "cms -sign -binary -nodetach -nosmimecap -keyid -signer ee -inkey key -in content"
        " -econtent_type 2.25.117322698788818552507634260131219038705 -outform der -out a.moa",
    ]:
        run("openssl", *command.split(), cwd=tmp_path)
    [moa] = json.loads(rpki("inspect", "--json", tmp_path / "a.moa").stdout)
    assert moa["moas"] == [{"mapping_prefix": PE, "ipv4": A}]


def test_rpki_client_fetches_by_rsync_and_accepts_everything(ca, home):
    ca.web.up = False
    report, log = rpki_client(ca, home, "-R")
    assert origins(report) == ORIGINS, log
    expected = {"certificates": 2, "manifests": 2, "crls": 2}
    expected |= {"invalidcertificates": 0, "failedmanifests": 0, "invalidroas": 0}
    assert {name: report["metadata"][name] for name in expected} == expected
    # Its expiry for the child's ROA leaves out the parent's CRL, which here ends first.
    of_child, of_parent = report["roas"]
    assert ca.validate()["roas"] == [of_child | {"expires": of_parent["expires"]}, of_parent]


def test_rpki_client_fetches_by_rrdp_and_follows_a_delta(ca, home):
    if os.geteuid() != 0:
        pytest.skip("a mount namespace needs root")
    # It trusts only the system's bundle, so it gets a view of its own with ours in that place.
    mount = 'mount --bind "$0" /etc/ssl/certs/ca-certificates.crt && exec "$@"'
    wrapper = ["unshare", "-m", "sh", "-c", mount, ca.tls_certificate]
    ca.rsync.up = False
    report, log = rpki_client(ca, home, wrapper=wrapper)
    assert origins(report) == ORIGINS, log

    ca.web.requests.clear()
    ca.roa(64498, B)
    report, log = rpki_client(ca, home, wrapper=wrapper)
    assert origins(report) == ORIGINS | {(64498, B, 24)}, log
    assert ca.web.requests[-1][0].endswith("-delta.xml")
