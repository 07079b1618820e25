"""asyncua's tour of the demo. test_clients.py describes its plan and its report."""

import asyncio
import dataclasses
import json
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import cert_gen, security_policies
from cryptography.x509.oid import ExtendedKeyUsageOID

PLAN = json.loads(sys.argv[1])
URI = "urn:meterua:test:asyncua"
WAIT_SECONDS = 30


def plain(value: object) -> object:
    match value:
        case None | bool() | str():
            return value
        case int() | float():
            return value + 0
        case list():
            return [plain(it) for it in value]
        case bytes():
            return value.hex()
        case datetime():
            return max(round(value.timestamp() * 1000), 0)
        case ua.NodeId():
            return value.to_string()
        case ua.QualifiedName():
            return f"{value.NamespaceIndex}:{value.Name or ''}"
        case ua.LocalizedText():
            return value.Text
        case ua.StatusCode():
            return value.value
    return {it.name.lower(): plain(getattr(value, it.name)) for it in dataclasses.fields(value)}


def sample(value: ua.DataValue) -> list:
    return plain([value.SourceTimestamp, value.Value.Value, value.StatusCode])


def batches(items: list, size: int) -> list[list]:
    return [items[start : start + size] for start in range(0, len(items), size)]


async def connection(policy: str, mode: str) -> Client:
    client = Client(PLAN["url"], timeout=WAIT_SECONDS, watchdog_intervall=WAIT_SECONDS)
    client.application_uri = URI
    if policy != "None":
        key, certificate = Path(PLAN["folder"], "key.pem"), Path(PLAN["folder"], "certificate.der")
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        await cert_gen.setup_self_signed_certificate(key, certificate, URI, "localhost", uses, {})
        await client.set_security(
            getattr(security_policies, "SecurityPolicy" + policy.replace("_", "")),
            certificate,
            key,
            server_certificate=PLAN["serverCertificate"],
            mode=ua.MessageSecurityMode[mode],
        )
    return client


async def references(client: Client, ids: list[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
    asked = [
        ua.BrowseDescription(it, ua.BrowseDirection.Forward, ua.NodeId(), True, 0, ua.BrowseResultMask.All)
        for it in ids
    ]
    request = ua.BrowseParameters(ua.ViewDescription(Timestamp=ua.get_win_epoch()), PLAN["page"], asked)
    found = []
    for result in await client.uaclient.browse(request):
        found.append([])
        for _ in range(PLAN["mostPages"]):
            result.StatusCode.check()
            found[-1] += result.References or []
            if not result.ContinuationPoint:
                break
            (result,) = await client.uaclient.browse_next(
                ua.BrowseNextParameters(False, [result.ContinuationPoint])
            )
    return found


async def browse(client: Client) -> dict:
    root = ua.NodeId(ua.ObjectIds.RootFolder)
    classes, waiting, nodes = {root: ua.NodeClass.Object}, [root], {}
    while waiting:
        batch, waiting = waiting[: PLAN["batch"]], waiting[PLAN["batch"] :]
        for source, found in zip(batch, await references(client, batch), strict=True):
            rows = [plain([it.ReferenceTypeId, it.NodeId, it.BrowseName, it.NodeClass]) for it in found]
            nodes[plain(source)] = {"references": rows, "attributes": {}}
            for it in found:
                target = ua.NodeId(it.NodeId.Identifier, it.NodeId.NamespaceIndex)
                if target not in classes:
                    classes[target] = it.NodeClass
                    waiting.append(target)
    asked = [ua.ReadValueId(it, n) for it, kind in classes.items() for n in PLAN["attributes"][str(+kind)]]
    for batch in batches(asked, PLAN["readBatch"]):
        values = await client.uaclient.read(ua.ReadParameters(NodesToRead=batch))
        for it, value in zip(batch, values, strict=True):
            nodes[plain(it.NodeId)]["attributes"][it.AttributeId] = plain(
                [value.StatusCode, value.Value.Value]
            )
    return nodes


class Inbox(asyncio.Queue):
    async def next(self) -> object:
        return await asyncio.wait_for(self.get(), WAIT_SECONDS)


class Samples(Inbox):
    def datachange_notification(self, _node: object, _value: object, data: object) -> None:
        self.put_nowait(sample(data.monitored_item.Value))


class Alarms(Inbox):
    def event_notification(self, event: object) -> None:
        # The markers of a refresh are of standard types.
        if event.EventType.NamespaceIndex:
            self.put_nowait(event)


async def subscribe(client: Client) -> dict:
    inboxes = {path: Samples() for path in PLAN["watched"]}
    for path, inbox in inboxes.items():
        subscription = await client.create_subscription(100, inbox)
        await subscription.subscribe_data_change(client.get_node(path), queuesize=10)
    return {path: [await inboxes[path].next() for _ in range(n)] for path, n in PLAN["watched"].items()}


async def history(client: Client) -> list:
    start, end = (datetime.fromtimestamp(it / 1000, UTC) for it in PLAN["period"])
    details = ua.ReadRawModifiedDetails(False, start, end, PLAN["page"], False)
    values, point = [], None
    for _ in range(PLAN["mostPages"]):
        result = await client.get_node(PLAN["archived"]).history_read(details, point)
        result.StatusCode.check()
        values += map(sample, result.HistoryData.DataValues or [])
        if not (point := result.ContinuationPoint):
            break
    return values


async def call(client: Client) -> list:
    time = datetime.now(UTC) + timedelta(seconds=PLAN["lead"])
    return [0, await client.get_node(PLAN["clock"]).call_method(ua.NodeId.from_string(PLAN["setTime"]), time)]


async def alarm(client: Client) -> list:
    inbox = Alarms()
    subscription = await client.create_subscription(100, inbox)
    await subscription.subscribe_events(client.get_node(PLAN["notifier"]), ua.ObjectIds.AlarmConditionType)
    await client.get_node(ua.ObjectIds.ConditionType).call_method(
        ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh), ua.UInt32(subscription.subscription_id)
    )
    raised = await inbox.next()
    comment = ua.LocalizedText(PLAN["comment"])
    await client.get_node(raised.NodeId).call_method("0:Acknowledge", raised.EventId, comment)
    fields = ["NodeId", *PLAN["fields"]]
    return [plain([getattr(event, it) for it in fields]) for event in (raised, await inbox.next())]


async def main() -> None:
    report = {"products": []}
    async with await connection(*PLAN["security"]) as client:
        for step in (browse, subscribe, history, call, alarm):
            try:
                report[step.__name__] = await step(client)
            except (ua.UaError, TimeoutError) as error:
                report[step.__name__] = {"error": repr(error)}
    for security in PLAN["otherSecurity"]:
        async with await connection(*security) as client:
            report["products"].append(await client.get_node(PLAN["product"]).read_value())
    print(json.dumps(report))


asyncio.run(main())
