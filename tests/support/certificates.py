"""A certificate authority for a test, and the certificates that it signs."""

import datetime
import ipaddress
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

PEM = serialization.Encoding.PEM


class Pair(NamedTuple):
    cert_file: str
    key_file: str


class Authority:
    """Its files go in `folder`. `Tls(**authority.settings("me"))` is a client that it vouches for."""

    def __init__(self, folder: Path, name: str = "ca"):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.name = folder, name
        self._key = ec.generate_private_key(ec.SECP256R1())
        signs = x509.KeyUsage(*[False] * 5, True, True, False, False)  # certificates and CRLs
        draft = self._draft(name, self._key, 30).add_extension(signs, True)
        self.ca_file = self._sign(draft.add_extension(x509.BasicConstraints(True, 0), True), name)

    def issue(self, name: str, host: str = "127.0.0.1", days: float = 30) -> Pair:
        """For a server at `host`, or a client called `name`. It has expired if `days` is -1."""
        key = ec.generate_private_key(ec.SECP256R1())
        try:
            known_as = x509.IPAddress(ipaddress.ip_address(host))
        except ValueError:
            known_as = x509.DNSName(host)
        draft = self._draft(name, key, days)
        draft = draft.add_extension(x509.SubjectAlternativeName([known_as]), False)
        key_file = self.folder / f"{self.name}-{name}.key"
        form = serialization.PrivateFormat.PKCS8
        key_file.write_bytes(key.private_bytes(PEM, form, serialization.NoEncryption()))
        return Pair(self._sign(draft, f"{self.name}-{name}"), str(key_file))

    def settings(self, name: str, **options) -> dict[str, str]:
        """The three keys of a site's table."""
        return {"ca_file": self.ca_file, **self.issue(name, **options)._asdict()}

    def _draft(self, name, key, days):
        now = datetime.datetime.now(datetime.UTC)
        ours = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            x509.CertificateBuilder()
            .subject_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)]))
            .issuer_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, self.name)]))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - datetime.timedelta(days=2))
            .not_valid_after(now + datetime.timedelta(days=days))
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(ours, False)
        )

    def _sign(self, draft, stem):
        path = self.folder / f"{stem}.pem"
        path.write_bytes(draft.sign(self._key, hashes.SHA256()).public_bytes(PEM))
        return str(path)
