"""A pki folder, a configuration and a store of the first release work unchanged. See upgrade/README.md."""

import json
import shutil
from contextlib import closing

import pytest
from asyncua import Client, ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from plant import Plant, node
from upgrade import observe
from upgrade.observe import HERE, KEYS

SITE = HERE / "test-only-site"
CERTIFICATE = SITE / "pki/own/cert.der"
EXPECTED = json.loads((HERE / "expected.json").read_text())
POLICIES = ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = shutil.copytree(SITE, tmp_path_factory.mktemp("upgrade") / "site")
    # Git does not keep these modes.
    (folder / "pki/private").chmod(0o700)
    (folder / "pki/private/private.pem").chmod(0o600)
    with closing(Plant(folder)) as plant:
        yield plant


@pytest.fixture(scope="module")
def url(site):
    return site.run().url


async def connection(url, application="trusted", user="chief", policy=POLICIES[0]):
    """A client that has pinned the server's certificate."""
    return await observe.connection(url, application, user, policy, CERTIFICATE)


async def test_the_server_keeps_its_identity(site, url):
    endpoints = await Client(url).connect_and_get_server_endpoints()
    assert {it.ServerCertificate for it in endpoints} == {CERTIFICATE.read_bytes()}
    async with await connection(url) as client:
        namespaces = await client.get_namespace_array()
    assert namespaces[: len(EXPECTED["namespaces"])] == EXPECTED["namespaces"]
    for file in ("meterua.toml", "pki/own/cert.der", "pki/private/private.pem"):
        assert (site.folder / file).read_bytes() == (SITE / file).read_bytes()


async def test_the_endpoints_and_their_token_policies_are_as_before(url):
    assert await observe.endpoints(url) == EXPECTED["endpoints"]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("user", "rights"), [("scada", []), ("mes", ["SyncClock"]), ("chief", ["SyncClock", "SetTime"])]
)
async def test_each_user_logs_in_from_the_trusted_client_with_the_same_role(url, user, rights, policy):
    async with await connection(url, user=user, policy=policy) as client:
        methods = {name: node(client, f"water1.{name}") for name in ("SyncClock", "SetTime")}
        values = await client.read_attributes(methods.values(), ua.AttributeIds.UserExecutable)
    assert [name for name, may in zip(methods, values, strict=True) if may.Value.Value] == rights


async def test_a_wrong_password_is_refused(url):
    guessing = await connection(url)
    guessing.set_password("guess")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await guessing.connect()


async def test_the_rejected_client_stays_out_until_it_is_trusted_by_its_thumbprint(site, url):
    trusted, rejected = (
        x509.load_der_x509_certificate((KEYS / f"{name}.der").read_bytes()).fingerprint(hashes.SHA1()).hex()
        for name in ("trusted", "rejected")
    )
    listed = site.command("pki", "list").stdout
    assert f"trusted: 1\n  {trusted}" in listed and f"rejected: 1\n  {rejected}" in listed
    with pytest.raises(ua.uaerrors.BadSecurityChecksFailed):
        await (await connection(url, "rejected")).connect()

    site.command("pki", "trust", rejected).check_returncode()
    async with await connection(url, "rejected") as client:
        assert await node(client, "heat1.Info.Model").read_value() == "IM2300"


async def test_history_reads_back_with_the_meters_offline(url):
    async with await connection(url, user="scada") as client:
        assert await observe.values(client, EXPECTED["until"]) == EXPECTED["values"]


async def test_stored_alarms_logs_and_audit_events_read_back(url):
    async with await connection(url) as client:
        assert await observe.events(client, EXPECTED["until"]) == EXPECTED["events"]
