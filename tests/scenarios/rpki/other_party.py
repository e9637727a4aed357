"""A second implementation of the CMS of RFC 6492, for a child, a publisher or a parent that is not
ours. It builds its DER by hand, and leaves the checking of our replies to `openssl cms`."""

import base64
import datetime
import hashlib
import http.client
import itertools
import subprocess
import urllib.parse
from xml.etree import ElementTree

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

SETUP = "http://www.hactrn.net/uris/rpki/rpki-setup/"
UP_DOWN = "http://www.apnic.net/specs/rescerts/up-down/"
PUBLICATION = "http://www.hactrn.net/uris/rpki/publication-spec/"
DER, PEM = serialization.Encoding.DER, serialization.Encoding.PEM
DAY = datetime.timedelta(days=1)


def tlv(tag, *parts):
    body = b"".join(parts)
    size = len(body).to_bytes(4, "big").lstrip(b"\0") or b"\0"
    return bytes([tag]) + (size if len(body) < 128 else bytes([128 | len(size)]) + size) + body


def oid(octets):
    return tlv(6, bytes.fromhex(octets))


XML_TYPE, SHA256 = oid("2a864886f70d010910011c"), tlv(0x30, oid("608648016503040201"))


def b64(data):
    return base64.b64encode(data).decode()


def new_key():
    return rsa.generate_private_key(65537, 2048)


def name(text):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])


def certificate_request(key, repository):
    """With the SIA of RFC 6487."""
    places = {5: repository, 10: f"{repository}a.mft"}
    access = [
        x509.AccessDescription(
            x509.ObjectIdentifier(f"1.3.6.1.5.5.7.48.{method}"), x509.UniformResourceIdentifier(uri)
        )
        for method, uri in places.items()
    ]
    request = x509.CertificateSigningRequestBuilder(name("child"))
    request = request.add_extension(x509.SubjectInformationAccess(access), False)
    return request.sign(key, hashes.SHA256()).public_bytes(DER)


def post(uri, body, method="POST", **headers):
    parts = urllib.parse.urlsplit(uri)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    try:
        connection.request(method, parts.path, body, headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


class Party:
    """It has one key for all its messages, as rpkid has."""

    def __init__(self, directory, handle):
        self.directory, self.handle = directory, handle
        self.key, self.ee_key = new_key(), new_key()
        self.identity = self.certify(self.key, handle)
        self.ee = self.certify(self.ee_key, "messages")
        self.numbers = itertools.count()

    def certify(self, key, subject):
        now = datetime.datetime.utcnow()
        made = x509.CertificateBuilder(
            name(self.handle),
            name(subject),
            key.public_key(),
            x509.random_serial_number(),
            now - DAY,
            now + DAY,
        )
        made = made.add_extension(
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False
        )
        made = made.add_extension(x509.BasicConstraints(key is self.key, None), True)
        return made.sign(self.key, hashes.SHA256())

    def setup_file(self, root, party, **attributes):
        words = " ".join(f'{key}="{value}"' for key, value in attributes.items())
        identity = f"<{party}_bpki_ta>{b64(self.identity.public_bytes(DER))}</{party}_bpki_ta>"
        return f'<{root} xmlns="{SETUP}" version="1" {words}>{identity}</{root}>'

    def request(self, party):
        return self.setup_file(f"{party}_request", party, **{f"{party}_handle": self.handle})

    def sign(
        self, xml, seconds_ago=0, revoked=False, version=3, key_id=None, unsigned=b"", more=()
    ):
        """`more` are further parties, whose certificates and CRLs come first."""
        content = f"{xml}<!-- {next(self.numbers)} -->".encode()
        now = datetime.datetime.utcnow()
        crl = x509.CertificateRevocationListBuilder(name(self.handle), now - DAY, now + DAY)
        if revoked:
            crl = crl.add_revoked_certificate(
                x509.RevokedCertificateBuilder(self.ee.serial_number, now).build()
            )
        time = (now - datetime.timedelta(seconds=seconds_ago)).strftime("%y%m%d%H%M%SZ")
        values = {
            3: XML_TYPE,
            5: tlv(0x17, time.encode()),
            4: tlv(4, hashlib.sha256(content).digest()),
        }
        attributes = sorted(
            tlv(0x30, oid(f"2a864886f70d0109{n:02x}"), tlv(0x31, value))
            for n, value in values.items()
        )
        signature = self.ee_key.sign(tlv(0x31, *attributes), padding.PKCS1v15(), hashes.SHA256())
        key_id = (
            key_id or x509.SubjectKeyIdentifier.from_public_key(self.ee_key.public_key()).digest
        )
        number, algorithm = tlv(2, bytes([version])), tlv(0x30, oid("2a864886f70d010101"), tlv(5))
        signer = (
            number,
            tlv(0x80, key_id),
            SHA256,
            tlv(0xA0, *attributes),
            algorithm,
            tlv(4, signature),
            unsigned,
        )
        certificates = [*(party.identity for party in more), self.ee]
        crls = [crl.sign(party.key, hashes.SHA256()) for party in (*more, self)]
        data = [
            number,
            tlv(0x31, SHA256),
            tlv(0x30, XML_TYPE, tlv(0xA0, tlv(4, content))),
            tlv(0xA0, *(each.public_bytes(DER) for each in certificates)),
            tlv(0xA1, *(each.public_bytes(DER) for each in crls)),
            tlv(0x31, tlv(0x30, *signer)),
        ]
        return tlv(0x30, oid("2a864886f70d010702"), tlv(0xA0, tlv(0x30, *data)))


class Link:
    """A party, and one of ours that it knows from a set-up file."""

    def __init__(self, party, setup_file):
        self.party, self.setup = party, ElementTree.fromstring(setup_file)
        self.uri = self.setup.get("service_uri")
        identity = x509.load_der_x509_certificate(base64.b64decode(self.setup[0].text))
        self.trusted = party.directory / f"{identity.serial_number}.pem"
        self.trusted.write_bytes(identity.public_bytes(PEM))

    def verify(self, cms):
        checks = "-purpose", "any", "-crl_check", "-x509_strict", "-CAfile", self.trusted
        command = (
            "openssl",
            "cms",
            "-verify",
            "-inform",
            "der",
            "-no-CApath",
            "-no-CAstore",
            *checks,
        )
        done = subprocess.run(command, input=cms, capture_output=True)
        assert done.returncode == 0, done.stderr
        return ElementTree.fromstring(done.stdout)

    def ask(self, xml):
        status, reply = post(self.uri, self.party.sign(xml))
        assert status == 200, reply
        return self.verify(reply)

    def provision(self, kind, body="", version=1):
        return self.ask(
            message(self.party.handle, self.setup.get("parent_handle"), kind, body, version)
        )

    def publish(self, body):
        return self.ask(query(body))


def message(sender, recipient, kind, body="", version=1):
    attributes = f'version="{version}" sender="{sender}" recipient="{recipient}" type="{kind}"'
    return f'<message xmlns="{UP_DOWN}" {attributes}>{body}</message>'


def query(body):
    return f'<msg xmlns="{PUBLICATION}" version="4" type="query">{body}</msg>'
