"""A delegated CA from set-up to rollover, and our servers as another maker's client meets them."""

import base64
import hashlib

import pytest
from cryptography import x509
from kit.hierarchy import Hierarchy, status
from kit.rpki import rpki
from other_party import Link, Party, b64, certificate_request, message, new_key, post, query, tlv

PE = "2001:db8:100::/40"
A, B, C = "192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24"


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with Hierarchy(tmp_path_factory.mktemp("hierarchy")) as made:
        yield made


def publisher(servers, handle, *options):
    party = Party(servers.directory, handle)
    return Link(party, servers.server.add(party.request("publisher"), *options).stdout)


def child(servers, handle, resources):
    party = Party(servers.directory, handle)
    return Link(party, servers.parent.add(party.request("child"), resources).stdout)


def publish(uri, contents=b"object", replaces=None):
    old = f'hash="{hashlib.sha256(replaces).hexdigest().upper()}"' if replaces else ""
    return f'<publish tag="t" uri="{uri}" {old}>{b64(contents)}</publish>'


def outcome(reply):
    """The error's code or status, or else the kind of reply."""
    if reply.get("type") == "error_response":
        return int(reply[0].text)
    return (
        reply[0].get("error_code", "success") if reply.get("type") == "reply" else reply.get("type")
    )


def test_objects_follow_the_grant_and_outlive_the_key(hierarchy):
    ca = hierarchy.child("holder", f"{A},{B}")
    assert str(ca.sign(PE, A, B)).startswith("rsync:/")
    assert "outside the CA's" in ca.do("roa", "sign", "--asn=1", "--prefix", C, check=False).stderr
    assert hierarchy.valid() == {A, B}

    hierarchy.parent.grant("holder", f"{A},{C}")
    assert hierarchy.validate()["moas"] == []
    assert f"withdrew MOA {B} {PE}" in ca.once().stderr
    assert status(ca)["withdrawn"] == [f"MOA {B} {PE}"]
    ca.roa(64496, C)
    assert hierarchy.valid() == {A, C}

    old = ca.roles()["current"]
    ca.do("ca", "roll-key", "--staging", "1s")
    new = ca.roles()["new"]
    ca.finish_rollover()
    assert ca.roles() == {"current": new}
    assert [key.stem for key in (ca.directory / "keys").iterdir()] == [new]
    assert not list(hierarchy.directory.glob(f"*/repository/**/{old}.*"))
    assert hierarchy.valid() == {A, C}

    hierarchy.parent.grant("holder", f"{A},{B}")
    assert f"signed MOA {B} {PE} again" in ca.once().stderr
    assert status(ca)["withdrawn"] == [f"ROA {C}-24 AS64496"]
    assert hierarchy.valid() == {A, B}


def test_a_query_is_applied_whole_or_not_at_all(servers):
    link, base = publisher(servers, "whole"), f"{servers.server.uri}whole/"
    assert outcome(link.publish(publish(f"{base}a/b.roa", b"one"))) == "success"
    for pdu, code in {
        publish(f"{base}a/b.roa"): "object_already_present",
        publish(f"{base}a/b.roa", replaces=b"other"): "no_object_matching_hash",
        publish(f"{base}c.roa", replaces=b"one"): "no_object_present",
        "<list/>": "xml_error",
    }.items():
        assert outcome(link.publish(publish(f"{base}new.roa") + pdu)) == code
    [listed] = link.publish("<list/>")
    assert listed.attrib == {"uri": f"{base}a/b.roa", "hash": hashlib.sha256(b"one").hexdigest()}

    file = servers.server.tree / "whole/a/b.roa"
    before = file.stat().st_mtime
    assert outcome(link.publish(publish(f"{base}a/b.roa", b"two", b"one"))) == "success"
    assert (file.read_bytes(), file.stat().st_mtime >= before + 1) == (b"two", True)
    servers.server.do("remove-publisher", "whole")
    assert not file.exists()
    assert post(link.uri, link.party.sign(query("<list/>")))[0] == 404


def test_a_publisher_stays_inside_its_uri_and_its_quota(servers):
    link = publisher(servers, "small", "--max-objects", 2, "--max-bytes", 100)
    root, base = servers.server.uri, f"{servers.server.uri}small/"
    for pdus in [
        publish(f"{root}smaller/a.roa"),
        publish(f"{base}../other/a.roa"),
        publish(f"{base}a.roa") + publish(f"{base}a.roa/b.roa"),
        publish(f"{base}a.roa", bytes(101)),
        "".join(publish(f"{base}{n}.roa") for n in range(3)),
    ]:
        assert outcome(link.publish(pdus)) == "permission_failure"
    assert outcome(link.publish(publish(f"{base}a.roa", bytes(100)))) == "success"
    assert [file.name for file in servers.server.tree.rglob("small*/**/*.roa")] == ["a.roa"]
    taken = servers.server.add(Party(servers.directory, "small").request("publisher"), check=False)
    assert "another publisher is called 'small'" in taken.stderr


@pytest.mark.parametrize("kind", ["parent", "server"])
def test_only_a_fresh_message_of_the_peer_is_answered(servers, kind):
    link = child(servers, "fresh", A) if kind == "parent" else publisher(servers, "fresh")
    xml = (
        message("fresh", link.setup.get("parent_handle"), "list")
        if kind == "parent"
        else query("<list/>")
    )
    sign, service = link.party.sign, getattr(servers, kind)
    first = sign(xml)
    assert post(link.uri, first)[0] == 200
    service.daemon.kill()
    service.start()
    for cms, cause in [
        (first, "replay"),
        (sign(xml, seconds_ago=600), "replay"),
        (sign(xml, seconds_ago=-3600), "it was signed at"),
        (sign(xml, revoked=True), "revoked"),
        (sign(xml).replace(b"xmlns", b"XMLNS"), "not the one that was signed"),
        (sign(xml)[:-8] + bytes(8), "does not verify"),
        (Party(servers.directory, "fresh").sign(xml), "not signed by the peer's identity"),
        (xml.encode(), "not CMS"),
        (b"\x30\x80" + b"\x05\x00" * 200_000, "200000 ASN.1 elements"),
    ]:
        code, text = post(link.uri, cms)
        assert (code, cause in text.decode()) == (400, True), text
    assert post(link.uri, None, "GET")[0] == 405
    assert post(link.uri, b"", **{"Content-Length": str(65 << 20)})[0] == 413
    assert post(link.uri, sign(xml))[0] == 200
    counts = {
        name.split('"')[1]: n for name, n in service.daemon.metrics().items() if "requests" in name
    }
    assert counts == {"answered": 1, "refused": 11}


def test_a_message_has_the_form_of_the_rfc(servers):
    link, xml = publisher(servers, "form"), query("<list/>")
    sign, other = link.party.sign, Party(servers.directory, "other")
    attribute = tlv(0x30, tlv(6, b"\x2a\x03"), tlv(0x31, tlv(5)))
    assert post(link.uri, sign(xml, more=[other] * 7))[0] == 200
    for cms, cause in [
        (sign(xml, more=[other] * 8), "1 to 8 certificates"),
        (sign(xml, more=[other], revoked=True), "revoked"),
        (sign(xml, version=1), "version must be 3"),
        (sign(xml, key_id=bytes(20)), "key identifier"),
        (sign(xml, unsigned=tlv(0xA1, attribute)), "unsigned attributes"),
    ]:
        code, text = post(link.uri, cms)
        assert (code, cause.encode() in text) == (400, True), cause


def test_a_child_stays_inside_its_grant_and_its_own_keys(servers):
    one, other = child(servers, "one", f"{A},{B},AS64496"), child(servers, "other", C)
    [offered] = one.provision("list")
    sets = [offered.get(f"resource_set_{family}") for family in ("ipv4", "ipv6", "as")]
    assert sets == [f"{A},{B}", "", "64496"]

    key = new_key()
    csr = certificate_request(key, "rsync://child.invalid/repo/")

    def issue(link, der=csr, attributes='class_name="default"'):
        return link.provision("issue", f"<request {attributes}>{b64(der)}</request>")

    def revoke(link):
        key_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key()).digest
        ski = base64.urlsafe_b64encode(key_id).decode()
        return outcome(link.provision("revoke", f'<key class_name="default" ski="{ski}"/>'))

    def certified():
        return [row.split()[0] for row in servers.anchor.do("ca", "list").stdout.splitlines()[1:]]

    asking = 'class_name="default" req_resource_set_ipv4="{}"'.format
    issued = issue(one, attributes=asking(f"192.0.0.0/8,{C}"))[0][0]
    assert certified() == [A, "AS64496"]
    assert issue(one, attributes=asking(f"192.0.0.0/8,{C}"))[0][0].text == issued.text
    assert outcome(issue(other, attributes=asking(A))) == 1202
    assert outcome(issue(other)) == 1204
    assert outcome(issue(one, attributes='class_name="none"')) == 1201
    assert outcome(issue(one, csr[:-8] + bytes(8))) == 1203
    assert outcome(issue(one, attributes='class_name="default" req_resource_set_ip4=""')) == 1203
    scattered = ",".join(str(2 * number) for number in range(1004))
    assert outcome(issue(one, attributes=f'{asking(A)} req_resource_set_as="{scattered}"')) == 1203
    assert outcome(one.provision("list", version=2)) == 1102
    assert outcome(one.provision("other")) == 1103
    as_sibling = message("other", one.setup.get("parent_handle"), "list")
    assert post(one.uri, one.party.sign(as_sibling))[0] == 400
    assert (revoke(other), certified()) == (1302, [A, "AS64496"])

    # The key passes to another child, and is then none of the first one's business.
    assert (revoke(one), certified()) == ("revoke_response", [])
    assert (outcome(issue(other)), revoke(one), certified()) == ("issue_response", 1302, [C])
    servers.anchor.do("ca", "remove-child", "other")
    assert certified() == []
    assert "outside" in servers.parent.add(one.party.request("child"), "AS1", check=False).stderr


def test_set_up_says_what_is_wrong(servers, tmp_path):
    def refusal(*words, **options):
        done = rpki("ca", *words, "--ca", tmp_path / "new", check=False, **options)
        assert done.returncode == 1
        return done.stderr

    request = rpki("ca", "child-request", "--ca", tmp_path / "new").stdout
    assert rpki("ca", "child-request", "--ca", tmp_path / "new").stdout == request
    assert "another handle" in refusal("child-request", "--handle", "other")
    assert "`ca add-parent`" in refusal("run")
    assert "no certificate" in refusal("roll-key")
    assert "a <child_request>, and not a <parent_response>" in refusal(
        "add-parent", "-", input=request
    )

    response = servers.parent.add(request, A).stdout
    saved = "\ufeff\n" + response.replace("_ta>", "_ta>\u200b\n", 1).replace("\n", "\r\n")
    (tmp_path / "saved.xml").write_bytes(saved.encode("utf-16-le"))
    rpki("ca", "add-parent", "--ca", tmp_path / "new", tmp_path / "saved.xml")
    assert (tmp_path / "new/parent/response.xml").read_text() == response
    assert "--replace" in refusal("add-parent", "-", input=response.replace("up-down", "other"))
    assert "is a local CA" in servers.anchor.do("ca", "child-request", check=False).stderr
