"""What clients see of the saved site. The released server's answers are in expected.json."""

import base64
from datetime import datetime
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import security_policies
from plant import FAR_AHEAD, LONG_AGO, history, node

HERE = Path(__file__).parent
KEYS = HERE / "test-only-clients"
PASSWORD = "только для тестов"
VARIABLES = ["heat1.Qt1", "heat1.T1", "heat1.Qt1.Daily", "water1.V1", "recorder1.Universal1"]
# The types of the stored events, and the fields that are compared besides those of every event.
EVENT_TYPES = {
    "ns=3;s=ClockDriftAlarmType": ["ConditionName", "ActiveState/Id", "AckedState/Id", "Comment", "Retain"],
    "ns=3;s=DeviceLogEventType": [],
    f"i={ua.ObjectIds.AuditUpdateMethodEventType}": ["ClientUserId", "Status", "MethodId", "InputArguments"],
    f"i={ua.ObjectIds.AuditWriteUpdateEventType}": ["ClientUserId", "Status", "NewValue"],
}
COMMON_FIELDS = ["EventId", "EventType", "SourceNode", "SourceName", "Time", "Message", "Severity"]


async def connection(
    url: str, application: str, user: str, policy: str = "Basic256Sha256", server: Path | None = None
) -> Client:
    """`mes` logs in by certificate, and any other user by password."""
    client = Client(url, timeout=30)
    client.application_uri = f"urn:test-only:{application}"
    await client.set_security(
        getattr(security_policies, f"SecurityPolicy{policy}"),
        KEYS / f"{application}.der",
        KEYS / f"{application}.pem",
        server_certificate=server,
        mode=ua.MessageSecurityMode.SignAndEncrypt,
    )
    if user == "mes":
        await client.load_client_certificate(KEYS / "mes.der")
        await client.load_private_key(KEYS / "mes.pem")
    else:
        client.set_user(user)
        client.set_password(PASSWORD)
    return client


def plain(value: object) -> object:
    match value:
        case list():
            return [plain(it) for it in value]
        case ua.Variant():
            return plain(value.Value)
        case bytes():
            return base64.b64encode(value).decode()
        case datetime():
            return value.isoformat()
        case ua.NodeId():
            return value.to_string()
        case ua.LocalizedText():
            return value.Text or ""
    return value


async def endpoints(url: str) -> list[dict]:
    """In a fixed order, and without the port, which differs from run to run."""
    port = url.rsplit(":", 1)[1]
    found = [
        {
            "url": it.EndpointUrl.replace(f":{port}", ":PORT"),
            "application": it.Server.ApplicationUri,
            "policy": it.SecurityPolicyUri,
            "mode": it.SecurityMode.name,
            "tokens": sorted(
                f"{token.PolicyId} {token.TokenType.name} {token.SecurityPolicyUri or '-'}"
                for token in it.UserIdentityTokens
            ),
        }
        for it in await Client(url, timeout=30).connect_and_get_server_endpoints()
    ]
    return sorted(found, key=lambda it: (it["policy"], it["mode"]))


async def values(client: Client, until: str) -> dict[str, list[str]]:
    """The history up to a time. Later runs of the server add their outages to it."""
    found = {}
    for path in VARIABLES:
        stored = await history(node(client, path))
        kept = [it for it in stored if it.SourceTimestamp <= datetime.fromisoformat(until)]
        found[path] = [f"{plain(it.SourceTimestamp)} {it.Value.Value} {it.StatusCode.name}" for it in kept]
    return found


async def events(client: Client, until: str) -> dict[str, list[dict]]:
    found = {}
    for kind, fields in EVENT_TYPES.items():
        stored = await client.nodes.server.read_event_history(
            LONG_AGO, FAR_AHEAD, evtypes=client.get_node(kind)
        )
        found[kind] = [
            {name: plain(getattr(it, name)) for name in COMMON_FIELDS + fields}
            for it in stored
            if it.Time <= datetime.fromisoformat(until)
        ]
    return found
