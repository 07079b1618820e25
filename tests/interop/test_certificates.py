"""Trust in clients' certificates: one by one, through CAs, and its withdrawal."""

import asyncio
import html
import re
import shlex
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from asyncua import Client, ua
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from plant import line, meter
from test_security import POLICIES
from test_web import WEB, Site

ANONYMOUS = "[security]\nanonymous = 'viewer'\n"
URI = x509.UniformResourceIdentifier("urn:test")
DER, PEM = serialization.Encoding.DER, serialization.Encoding.PEM
HOUR, DAY = timedelta(hours=1), timedelta(days=1)


@dataclass
class Party:
    """A client or a CA, with its certificate and key in files."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    file: Path

    def __post_init__(self):
        self.file.write_bytes(self.certificate.public_bytes(DER))
        self.key_file = self.file.with_suffix(".key.pem")
        form = PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        self.key_file.write_bytes(self.key.private_bytes(*form))
        self.thumbprint = self.certificate.fingerprint(hashes.SHA1()).hex()

    def revocation_list(self, *revoked, number=1, issued=-2 * DAY, due=90 * DAY, encoding=DER):
        now = datetime.now(UTC)
        builder = x509.CertificateRevocationListBuilder(self.certificate.subject, now + issued, now + due)
        builder = builder.add_extension(x509.CRLNumber(number), False)
        for party in revoked:
            entry = x509.RevokedCertificateBuilder(party.certificate.serial_number, now - 2 * DAY)
            builder = builder.add_revoked_certificate(entry.build())
        file = self.file.with_suffix(f".{number}.crl")
        file.write_bytes(builder.sign(self.key, hashes.SHA256()).public_bytes(encoding))
        return file


def make(plant, name, issuer=None, ca=False, bits=2048, starts=-DAY, ends=365 * DAY, signing=None):
    key = rsa.generate_private_key(65537, bits)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer_name, issuer_key = (issuer.certificate.subject, issuer.key) if issuer else (subject, key)
    now = datetime.now(UTC)
    builder = (
        x509.CertificateBuilder(
            issuer_name, subject, key.public_key(), x509.random_serial_number(), now + starts, now + ends
        )
        .add_extension(x509.BasicConstraints(ca, None), True)
        .add_extension(x509.KeyUsage(True, not ca, not ca, not ca, False, ca, ca, False, False), True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), False)
    )
    if not ca:
        builder = builder.add_extension(x509.SubjectAlternativeName([URI]), False)
    certificate = builder.sign(issuer_key, **(signing or {"algorithm": hashes.SHA256()}))
    return Party(certificate, key, plant.folder / f"{name}.der")


def configure(plant):
    plant.configure(WEB + line(plant.simulate("im2300:1,records=3")) + meter("heat1", poll="1s"), ANONYMOUS)


@pytest.fixture
def server(plant):
    configure(plant)
    return plant.run()


def pki(plant, *words):
    done = plant.command("pki", *map(str, words))
    assert done.returncode == 0, done.stderr
    return done.stdout


def trust(plant, *files):
    return "".join(pki(plant, "trust", file) for file in files)


async def client_of(server, party, *appended, policy=POLICIES[0]):
    client = Client(server.url, timeout=20)
    client.application_uri = URI.value
    chain = [issuer.file for issuer in appended]
    await client.set_security(policy, party.file, party.key_file, certificate_chain=chain)
    return client


async def is_running(client):
    return await client.nodes.server_state.read_value() == ua.ServerState.Running


async def admitted(server, party, *appended, policy=POLICIES[0]):
    async with await client_of(server, party, *appended, policy=policy) as client:
        assert await is_running(client)


async def refused(server, cause, party, *appended):
    """Returns the line in the log."""
    client = await client_of(server, party, *appended)
    with pytest.raises(ua.UaError):
        await client.connect()
    return server.wait_for_log(rf"refused client .*{cause}.*")


async def ends_soon(client):
    """Fails if the session still answers after 10 s."""
    with pytest.raises((ua.UaError, ConnectionError)):
        for _ in range(100):
            await is_running(client)
            await asyncio.sleep(0.1)


async def test_a_trusted_client_may_append_its_ca(plant, server):
    ca = make(plant, "plant CA", ca=True)
    scada = make(plant, "scada", ca)
    logged = await refused(server, "not trusted", scada, ca)
    pki(plant, *shlex.split(re.search(r"meterua pki (trust .*)", logged)[1]))
    for policy in POLICIES:
        await admitted(server, scada, ca, policy=policy)
    await admitted(server, scada)
    await refused(server, "unknown", make(plant, "sibling", ca))

    trust(plant, ca.revocation_list(scada))
    await refused(server, "revoked", scada)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"bits": 1024}, "1024-bit key is too short"),
        ({"starts": 3 * HOUR}, "not valid before"),
        ({"ends": -HOUR}, "expired on"),
    ],
)
async def test_the_log_and_the_page_say_why_a_trusted_certificate_is_refused(plant, server, fault, cause):
    scada = make(plant, "scada", **fault)
    shutil.copy(scada.file, plant.folder / "pki/trusted")
    assert "pki trust" not in await refused(server, cause, scada)
    await Site(plant, server).wait("/clients?lang=en", html.escape(cause))
    assert cause in pki(plant, "list")


async def test_a_file_copied_into_trusted_works_until_it_is_deleted(plant, server):
    scada = make(plant, "scada", bits=4096)
    await refused(server, "not trusted", scada)
    for name, encoding in (("диспетчер.cer", DER), ("certs/scada.pem", PEM)):
        copy = plant.folder / "pki/trusted" / name
        copy.parent.mkdir(exist_ok=True)
        copy.write_bytes(scada.certificate.public_bytes(encoding))
        await admitted(server, scada)
        listed = pki(plant, "list")
        assert f"trusted: 1\n  {scada.thumbprint}" in listed and "rejected: 0" in listed
        copy.unlink()
        await refused(server, "not trusted", scada)


async def test_a_chain_gets_in_once_its_root_and_every_list_are_there(plant, server):
    root = make(plant, "root", ca=True)
    pss = padding.PSS(padding.MGF1(hashes.SHA384()), 48)
    branch = make(plant, "branch", root, ca=True, signing={"algorithm": hashes.SHA384(), "rsa_padding": pss})
    scada = make(plant, "scada", branch, signing={"algorithm": hashes.SHA512()})
    await refused(server, "not trusted", scada, branch, root)
    assert "revocation list is missing" in trust(plant, root.file)
    await refused(server, "list of CA .*branch.* is missing", scada, branch)
    trust(plant, branch.revocation_list(encoding=PEM))
    await refused(server, "list of CA .*root.* is missing", scada, branch)
    trust(plant, root.revocation_list())
    await admitted(server, scada, branch)

    await refused(server, "branch.* is unknown", scada)
    shutil.copy(branch.file, plant.folder / "pki/issuers")
    await admitted(server, scada)
    listed = pki(plant, "list")
    assert "issuers: 1" in listed and "revocation lists: 2" in listed and "warning" not in listed

    trust(plant, root.revocation_list(branch, number=2))
    await refused(server, "issuer .*branch.* was revoked", scada)


async def test_only_a_cas_newest_list_counts_and_only_until_it_is_due(plant, server):
    ca = make(plant, "plant CA", ca=True)
    scada, stolen = make(plant, "scada", ca), make(plant, "stolen", ca)
    assert "outdated" in trust(plant, ca.file, ca.revocation_list(due=-HOUR))
    await refused(server, "outdated", scada)
    trust(plant, ca.revocation_list(stolen, number=3))
    older = plant.command("pki", "trust", str(ca.revocation_list(number=2)))
    assert older.returncode == 1 and "newer list" in older.stderr
    early = plant.command("pki", "trust", str(ca.revocation_list(number=4, issued=30 * DAY)))
    assert early.returncode == 1 and "in the future" in early.stderr
    assert "revocation lists: 1" in pki(plant, "list")
    await admitted(server, scada)
    await refused(server, "revoked", stolen)


async def test_a_trusted_client_that_calls_itself_a_ca_vouches_for_nobody(plant, server):
    key = cert_gen.generate_private_key()
    purposes = [x509.ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, "asyncua", {}, [URI], purposes)
    assert certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    scada = Party(certificate, key, plant.folder / "asyncua.der")
    trust(plant, scada.file, scada.revocation_list())
    await admitted(server, scada)
    await refused(server, "not a CA", make(plant, "friend", scada), scada)


@pytest.mark.parametrize("how", ["reject", "revoke", "delete"])
async def test_withdrawing_trust_ends_that_clients_session_and_no_other(plant, server, how):
    ca = make(plant, "plant CA", ca=True)
    staying, leaving = make(plant, "staying", ca), make(plant, "leaving", None if how == "delete" else ca)
    trust(plant, ca.file, ca.revocation_list())
    copy = plant.folder / "pki/trusted/leaving.der"
    if how == "delete":
        shutil.copy(leaving.file, copy)
    client = await client_of(server, leaving)
    await client.connect()
    try:
        async with await client_of(server, staying) as other:
            assert await is_running(client)
            if how == "reject":
                assert "open sessions end" in pki(plant, "reject", leaving.file)
            elif how == "revoke":
                trust(plant, ca.revocation_list(leaving, number=2))
            else:
                copy.unlink()
            await ends_soon(client)
            assert await is_running(other)
    finally:
        await asyncio.gather(client.disconnect(), return_exceptions=True)
    cause = {"reject": "rejected by an administrator", "revoke": "revoked", "delete": "not trusted"}[how]
    await refused(server, cause, leaving)


def test_the_log_warns_of_a_ca_and_a_list_that_are_about_to_lapse(plant):
    configure(plant)
    ca = make(plant, "plant CA", ca=True, ends=10 * DAY)
    trust(plant, ca.file, ca.revocation_list(due=HOUR))
    server = plant.run()
    server.wait_for_log(r"WARN .*CA CN=plant CA expires on")
    server.wait_for_log(r"WARN .*revocation list of CN=plant CA.* meterua pki trust")
