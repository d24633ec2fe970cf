"""TLS credentials for one sweep. Each host makes its own private key, which never leaves it."""

import datetime
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

_PEM = serialization.Encoding.PEM


class HostKey:
    """One host's key pair.

    Attributes:
        public: The public key, as PEM.
    """

    def __init__(self) -> None:
        self._private = ec.generate_private_key(ec.SECP256R1())
        form = serialization.PublicFormat.SubjectPublicKeyInfo
        self.public = self._private.public_key().public_bytes(_PEM, form).decode()

    def security(self, authority: str, certificate: str) -> Security:
        """Dask's settings for talking only to hosts whose certificates `authority` has signed."""
        form, clear = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        own = {"key": self._private.private_bytes(_PEM, form, clear).decode(), "cert": certificate}
        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_{part}": text for role in roles for part, text in own.items()}
        return Security(require_encryption=True, tls_ca_file=authority, **files)


class Authority:
    """The certificate authority that the first host makes for one sweep, in memory only.

    Attributes:
        certificate: Its own certificate, as PEM, which every host trusts.
    """

    def __init__(self) -> None:
        self._private = ec.generate_private_key(ec.SECP256R1())
        self.certificate = self._sign("authority", self._private.public_key())

    def admit(self, public: str) -> str:
        """A certificate for the host with this public key. Both are PEM."""
        return self._sign("host", serialization.load_pem_public_key(public.encode()))

    def _sign(self, role: str, public: Any) -> str:
        now = datetime.datetime.now(datetime.UTC)
        builder = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string("CN=sparsejax authority"),
            subject_name=x509.Name.from_rfc4514_string(f"CN=sparsejax {role}"),
            public_key=public,
            serial_number=x509.random_serial_number(),
            not_valid_before=now - datetime.timedelta(days=1),  # The hosts' clocks may differ.
            not_valid_after=now + datetime.timedelta(days=365),
        ).add_extension(x509.BasicConstraints(role == "authority", None), critical=True)
        return builder.sign(self._private, hashes.SHA256()).public_bytes(_PEM).decode()
