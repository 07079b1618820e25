"""Certificates for the tests' clients, and the algorithms of the security policies (Part 6, 6.7)."""

import hmac
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from hashlib import sha1

from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes


@dataclass(frozen=True)
class Identity:
    """A key and a self-signed certificate."""

    key: rsa.RSAPrivateKey
    der: bytes
    uri: str

    @property
    def thumbprint(self) -> str:
        return sha1(self.der).hexdigest()

    @property
    def key_pem(self) -> bytes:
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        return self.key.private_bytes(*form)


def certify(
    name: str, key: rsa.RSAPrivateKey, uri: str = "", days: int = 365, bare: bool = False
) -> Identity:
    """A `bare` certificate states neither a host nor the uses of its key."""
    uri = uri or f"urn:test:{name}"
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    now = datetime.now(UTC)
    names = [x509.UniformResourceIdentifier(uri), *([] if bare else [x509.DNSName("localhost")])]
    builder = x509.CertificateBuilder(
        subject, subject, key.public_key(), 1, now - timedelta(9), now + timedelta(days)
    )
    builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    if not bare:
        uses = x509.KeyUsage(True, True, True, True, False, True, False, False, False)
        builder = builder.add_extension(uses, True)
    return Identity(key, builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER), uri)


def uris_in(der: bytes) -> list[str]:
    names = x509.load_der_x509_certificate(der).extensions.get_extension_for_class(
        x509.SubjectAlternativeName
    )
    return names.value.get_values_for_type(x509.UniformResourceIdentifier)


@cache
def identity(name: str) -> Identity:
    return certify(name, rsa.generate_private_key(65537, 4096 if name == "long" else 2048))


def public_key(der: bytes) -> rsa.RSAPublicKey:
    return x509.load_der_x509_certificate(der).public_key()


@dataclass(frozen=True)
class Policy:
    """The algorithms of a security policy. `modern` means PSS, and OAEP with SHA-256."""

    name: str
    aes_bytes: int = 32
    modern: bool = False

    @property
    def uri(self) -> str:
        return f"http://opcfoundation.org/UA/SecurityPolicy#{self.name}"

    @property
    def cipher_uri(self) -> str:
        if self.modern:
            return "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256"
        return "http://www.w3.org/2001/04/xmlenc#rsa-oaep"

    @property
    def signature_uri(self) -> str:
        if self.modern:
            return "http://opcfoundation.org/UA/security/rsa-pss-sha2-256"
        return "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"

    def _scheme(self) -> tuple:
        pss = padding.PSS(padding.MGF1(hashes.SHA256()), 32)
        return pss if self.modern else padding.PKCS1v15(), hashes.SHA256()

    def _oaep(self) -> padding.OAEP:
        digest = hashes.SHA256() if self.modern else hashes.SHA1()
        return padding.OAEP(padding.MGF1(digest), digest, None)

    def sign(self, key: rsa.RSAPrivateKey, data: bytes) -> ua.SignatureData:
        return ua.SignatureData(self.signature_uri, key.sign(data, *self._scheme()))

    def verify(self, der: bytes, data: bytes, signature: bytes) -> None:
        public_key(der).verify(signature, data, *self._scheme())

    def block(self, key_bytes: int) -> int:
        return key_bytes - (66 if self.modern else 42)

    def encrypt(self, der: bytes, data: bytes) -> bytes:
        key = public_key(der)
        return b"".join(key.encrypt(part, self._oaep()) for part in cut(data, self.block(key.key_size // 8)))

    def decrypt(self, key: rsa.RSAPrivateKey, data: bytes) -> bytes:
        return b"".join(key.decrypt(part, self._oaep()) for part in cut(data, key.key_size // 8))


NONE = Policy("None")
BASIC = Policy("Basic256Sha256")
POLICIES = [BASIC, Policy("Aes128_Sha256_RsaOaep", 16), Policy("Aes256_Sha256_RsaPss", modern=True)]


def cut(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


def pad(length: int, block: int, two_bytes: bool = False) -> bytes:
    """Part 6, 6.7.2.5. The size takes two bytes under a key of more than 2048 bits."""
    size = -(length + 1 + two_bytes) % block
    return bytes([size & 255]) * (size + 1) + bytes([size >> 8]) * two_bytes


def unpad(data: bytes, two_bytes: bool = False) -> bytes:
    size = data[-2] + 256 * data[-1] if two_bytes else data[-1]
    end = len(data) - size - 1 - two_bytes
    assert data[end : end + size + 1] == bytes([size & 255]) * (size + 1), "bad padding"
    return data[:end]


class Keys:
    """One direction's keys under one token: Part 6, 6.7.5."""

    def __init__(self, policy: Policy, secret: bytes, seed: bytes) -> None:
        stream, link = b"", seed
        for _ in range(3):
            link = hmac.digest(secret, link, "sha256")
            stream += hmac.digest(secret, link + seed, "sha256")
        end = 32 + policy.aes_bytes
        self.signing = stream[:32]
        self.cipher = Cipher(algorithms.AES(stream[32:end]), modes.CBC(stream[end : end + 16]))

    def sign(self, data: bytes) -> bytes:
        return hmac.digest(self.signing, data, "sha256")
