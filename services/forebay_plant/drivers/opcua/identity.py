"""The certificate and key by which Forebay, or its simulator, is known to the other side."""

import hashlib
import os
import socket
from dataclasses import dataclass
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from forebay.errors import InputError

CLIENT_KEYS, SIMULATOR_KEYS = "FOREBAY_OPCUA_KEYS", "FOREBAY_OPCUA_SIMULATOR_KEYS"
_CERTIFICATE, _KEY = "certificate.der", "key.pem"
_VALID_DAYS = 5 * 365


@dataclass(frozen=True)
class Identity:
    certificate: Path
    key: Path
    uri: str
    """This names the application. A server compares it with the name in the certificate."""


def identity_from(variable: str) -> Identity:
    """Load the certificate and key from the folder that this environment variable names."""
    if not (folder := os.environ.get(variable)):
        raise InputError(f"secure OPC UA needs keys: run `forebay scada keys DIR`, and set {variable} to that folder")
    certificate, key = Path(folder, _CERTIFICATE), Path(folder, _KEY)
    try:
        key.read_bytes()
        extensions = x509.load_der_x509_certificate(certificate.read_bytes()).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return Identity(certificate, key, names.get_values_for_type(x509.UniformResourceIdentifier)[0])
    except OSError as error:
        raise InputError(f"{variable}: cannot read {error.filename}: {error.strerror}") from None
    except (ValueError, IndexError, x509.ExtensionNotFound):
        raise InputError(f"{variable}: {certificate} is not a DER certificate with an application URI") from None


def create_keys(folder: Path) -> str:
    """Make a self-signed certificate and its key, unless the folder has them. Return the certificate's fingerprint."""
    if not (folder / _CERTIFICATE).exists():
        host, key = socket.gethostname(), cert_gen.generate_private_key()
        names = [x509.UniformResourceIdentifier(f"urn:{host}:forebay"), x509.DNSName(host)]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        certificate = cert_gen.generate_self_signed_app_certificate(key, "Forebay", {}, names, uses, _VALID_DAYS)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / _KEY).touch(mode=0o600, exist_ok=False)
        (folder / _KEY).write_bytes(cert_gen.dump_private_key_as_pem(key))
        (folder / _CERTIFICATE).write_bytes(certificate.public_bytes(Encoding.DER))
    return fingerprint((folder / _CERTIFICATE).read_bytes())


def fingerprint(certificate: bytes) -> str:
    return hashlib.sha256(certificate).hexdigest()
