"""Certificates, users, roles and the audit trail."""

import asyncio
import json
import shlex
import sqlite3
import stat
from contextlib import closing
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua
from asyncua.crypto import security_policies as policies
from crypto import certify
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from plant import Inbox, account, call, eventually, line, meter, node, wait_value, walk
from relay import Relay

PASSWORD = "пароль 1"
UNENCRYPTED = "[security]\nallow_unencrypted = true\n"
POLICIES = [
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
]


def make_certificate(folder, name, days=365):
    """Returns the files of a self-signed certificate and of its key."""
    made = certify(name, rsa.generate_private_key(65537, 2048), "urn:test", days, bare=True)
    files = folder / f"{name}.der", folder / f"{name}.pem"
    files[0].write_bytes(made.der)
    files[1].write_bytes(made.key_pem)
    return str(files[0]), str(files[1])


def configure(plant, security="", server="", more=""):
    hashed = plant.command("user", "hash", stdin=PASSWORD + "\r\n").stdout.strip()
    roles = ("viewer", "operator", "engineer")
    users = "".join(account(role, role, hashed) for role in roles)
    simulator = plant.simulate("im2300:1,records=3", "ivk102:2,minutes=0,hours=3", "rsg45:3")
    meters = meter("heat1", poll="1s") + meter("w", "ivk102", 2, "1s") + meter("r", "rsg45", 3, "1s")
    plant.configure(users + more + line(simulator) + meters, security, server)
    return simulator


def login(url, user, password=PASSWORD):
    client = Client(url, timeout=20)
    client.set_user(user)
    client.set_password(password)
    return client


async def encrypted(client, files, policy=POLICIES[0]):
    client.application_uri = "urn:test"
    await client.set_security(policy, *files, mode=ua.MessageSecurityMode.SignAndEncrypt)
    return client


def trust_as_logged(plant, server):
    command = shlex.split(server.wait_for_log(r"meterua pki trust .*"))
    assert plant.command(*command[1:]).returncode == 0
    return command[3]


async def test_closed_by_default_and_open_after_one_trust(plant):
    configure(plant)
    server, files = plant.run(), make_certificate(plant.folder, "scada client")
    endpoints = await Client(server.url).connect_and_get_server_endpoints()
    assert {e.SecurityPolicyUri for e in endpoints} == {policy.URI for policy in POLICIES}
    assert {e.SecurityMode for e in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    with pytest.raises(ua.UaError):
        await login(server.url, "viewer").connect()
    with pytest.raises(ua.uaerrors.BadSecurityChecksFailed):
        await (await encrypted(login(server.url, "viewer"), files)).connect()

    thumbprint = trust_as_logged(plant, server)
    for policy in POLICIES:
        async with await encrypted(login(server.url, "viewer"), files, policy) as client:
            await wait_value(node(client, "heat1.Info.Model"), "IM2300")
    with pytest.raises(ua.UaError):
        await (await encrypted(Client(server.url), files)).connect()
    for client in (login(server.url, "viewer", "guess"), login(server.url, PASSWORD)):
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await (await encrypted(client, files)).connect()

    assert f"trusted: 1\n  {thumbprint}" in plant.command("pki", "list").stdout
    plant.command("pki", "reject", thumbprint)
    with pytest.raises(ua.uaerrors.BadSecurityChecksFailed):
        await (await encrypted(login(server.url, "viewer"), files)).connect()
    assert 'wrong password for user "viewer"' in server.log()
    assert PASSWORD not in server.log() and "guess" not in server.log()


def test_node_opcua_connects_after_one_trust(plant):
    configure(plant)
    server = plant.run()
    assert "error" in plant.node_opcua(server.url, "read", "viewer", PASSWORD, "Basic256Sha256")
    trust_as_logged(plant, server)
    for policy in ("Basic256Sha256", "Aes256_Sha256_RsaPss"):
        assert plant.node_opcua(server.url, "read", "viewer", PASSWORD, policy) == {"result": "IM2300"}


async def test_a_user_can_log_in_by_certificate(plant):
    application, user, stranger = (
        make_certificate(plant.folder, name) for name in ("app", "user", "stranger")
    )
    configure(plant, more="[[user]]\nname='mes'\nrole='operator'\ncertificate='user.der'\n")
    assert plant.command("pki", "trust", application[0]).returncode == 0
    server = plant.run()

    async def present(files):
        client = await encrypted(Client(server.url), application)
        await client.load_client_certificate(files[0])
        await client.load_private_key(files[1])
        return client

    async with await present(user) as client:
        await call(client, "r.PushText", "by certificate")
    assert 'mes called "r.PushText"' in server.log()
    for files in (stranger, (user[0], stranger[1])):
        with pytest.raises(ua.UaError):
            await (await present(files)).connect()


async def test_a_password_is_encrypted_even_on_an_unencrypted_channel(plant):
    configure(plant, UNENCRYPTED)
    async with Relay(plant.run().url) as relay, login(relay.url, "viewer") as client:
        await wait_value(node(client, "heat1.Info.Model"), "IM2300")
    assert b"viewer" in relay.seen and PASSWORD.encode() not in relay.seen


async def test_a_viewer_can_change_nothing_anywhere_in_the_address_space(plant):
    simulator = configure(plant, UNENCRYPTED)
    url = plant.run().url
    async with login(url, "viewer") as viewer, login(url, "operator") as operator:
        nodes = await walk(node(viewer, "Meters"))
        simulator.do("log on 100000")

        async def attribute(client, which):
            return [value.Value.Value for value in await client.read_attributes(nodes, which)]

        ids = ua.AttributeIds
        levels, own, operators = [
            await attribute(*asked)
            for asked in (
                (viewer, ids.AccessLevel),
                (viewer, ids.UserAccessLevel),
                (operator, ids.UserAccessLevel),
            )
        ]
        writable = [index for index, level in enumerate(levels) if level and level & 2]
        assert len(writable) > 80
        for index in writable:
            found = nodes[index]
            assert not own[index] & 2
            assert bool(operators[index] & 2) == found.nodeid.Identifier.startswith("r.")
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await found.write_value((await found.read_data_value(raise_on_bad_status=False)).Value)

        executable = await attribute(viewer, ids.UserExecutable)
        methods = {
            n.nodeid.Identifier: may for n, may in zip(nodes, executable, strict=True) if may is not None
        }
        assert len(methods) > 30 and [path for path, may in methods.items() if may] == ["r.ReadLimits"]
        for path in methods.keys() - {"r.ReadLimits"}:
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await call(viewer, path)
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await call(operator, "w.SetTime", datetime.now(UTC))
        functions = {int(request["pdu"][:2], 16) for request in json.loads(simulator.do("log"))}
        assert not functions & {6, 15, 16}


async def test_writes_and_calls_are_logged_stored_and_raised_for_engineers(plant):
    configure(plant, UNENCRYPTED)
    server = plant.run()
    async with login(server.url, "viewer") as viewer, login(server.url, "engineer") as engineer:
        inboxes = Inbox(), Inbox()
        types = [ua.ObjectIds.AuditUpdateMethodEventType, ua.ObjectIds.AuditWriteUpdateEventType]
        for client, inbox in zip((viewer, engineer), inboxes, strict=True):
            subscription = await client.create_subscription(50, inbox)
            await subscription.subscribe_events(client.nodes.server, types)
        await call(engineer, "r.PushText", "hello")
        for target in (node(viewer, "r.Relay1"), viewer.get_node(ua.ObjectIds.Server_Auditing)):
            with pytest.raises(ua.UaStatusCodeError):
                await target.write_value("x\nforged")
        await eventually(lambda: len(inboxes[1].events) == 3)
        await asyncio.sleep(0.2)

    called, refused, _ = inboxes[1].events
    assert (called.ClientUserId, called.Status, called.MethodId) == (
        "engineer",
        True,
        ua.NodeId("r.PushText", 2),
    )
    assert [argument.Value for argument in called.InputArguments] == ["hello"]
    assert (refused.ClientUserId, refused.Status, refused.NewValue) == ("viewer", False, "x\nforged")
    assert inboxes[0].events == []
    assert 'audit: viewer wrote "r.Relay1" = "x\\nforged": BadUserAccessDenied' in server.log()
    with closing(sqlite3.connect(plant.folder / "data/meterua.db")) as store:
        assert store.execute("SELECT count(*) FROM events WHERE audit").fetchone() == (3,)


async def test_the_servers_certificate_covers_its_names_and_warns_before_it_expires(plant):
    configure(plant, server="advertise = 'gateway.example:14840'")
    assert plant.command("pki", "renew", "--days", "10").returncode == 0
    server = plant.run()
    assert server.url == "opc.tcp://gateway.example:14840"
    server.wait_for_log(r"certificate expires on .* meterua pki renew")
    certificate = x509.load_der_x509_certificate((plant.folder / "pki/own/cert.der").read_bytes())
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert {"gateway.example", "localhost", "127.0.0.1"} <= {str(name.value) for name in names}
    assert stat.S_IMODE((plant.folder / "pki/private/private.pem").stat().st_mode) == 0o600
    server.process.terminate()
    server.process.wait()

    expired = make_certificate(plant.folder, "old", days=-1)
    assert "expired on" in plant.command("pki", "trust", expired[0]).stderr
    for file, place in zip(expired, ("own/cert.der", "private/private.pem"), strict=True):
        (plant.folder / file).replace(plant.folder / "pki" / place)
    plant.run().wait_for_log(r"ERROR the server's certificate expired on")
