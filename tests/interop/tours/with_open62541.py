"""open62541's tour of the demo, through its Python binding o6.

test_clients.py describes the plan that it takes and the report that it prints. Importing o6 starts a
timer that ends the process after ten minutes, so pytest itself must never import it.
"""

import json
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from queue import Empty, Queue

import numpy
import o6
from o6.ns import ns0

PLAN = json.loads(sys.argv[1])
URI = "urn:meterua:test:open62541"
WAIT_SECONDS = 30
types = ns0.datatypes
# The server's NamespaceArray. o6 numbers namespaces in its own way, so they are translated by URI.
namespaces: list[str] = []


def node_id(text: str) -> o6.NodeId:
    if not text.startswith("ns="):
        return o6.NodeId(text)
    index, name = text.removeprefix("ns=").split(";", 1)
    return o6.NodeId(f"nsu={namespaces[int(index)]};{name}")


def server_index(namespace: object) -> int:
    return namespace if isinstance(namespace, int) else namespaces.index(namespace.uri)


def plain(value: object) -> object:
    match value:
        case None | bool() | str() | float():
            return value
        case int():
            return int(value)
        case numpy.generic():
            return value.item()
        case list() | tuple() | numpy.ndarray():
            return [plain(it) for it in value]
        case bytes():
            return value.hex()
        case o6.DateTime():
            return max(round(datetime.fromisoformat(str(value)).timestamp() * 1000), 0)
        case o6.NodeId() | o6.ExpandedNodeId():
            index = server_index(value.ns)
            return f"ns={index};{str(value).split(';', 1)[1]}" if index else str(value)
        case o6.QualifiedName():
            return f"{server_index(value.ns)}:{value.name or ''}"
        case o6.LocalizedText():
            return value.text
    return {name.lower(): plain(getattr(value, name)) for name in dir(value) if not name.startswith("_")}


def sample(value: o6.DataValue) -> list:
    return plain([value.sourceTimestamp, value.value, value.status])


def make(kind: type, **fields: object) -> object:
    made = kind()
    for name, value in fields.items():
        setattr(made, name, value)
    return made


def results(response: object) -> list:
    response.responseHeader.serviceResult.check()
    return list(response.results)


def connection(policy: str, mode: str) -> o6.Client:
    security = {}
    if policy != "None":
        key, certificate = Path(PLAN["folder"], "key.der"), Path(PLAN["folder"], "certificate.der")
        if not key.exists():
            made = o6.util.createSelfSignedCertificate(appUri=URI, commonName="open62541")
            key.write_bytes(made[0])
            certificate.write_bytes(made[1])
        security = {"certificate": certificate, "privateKey": key, "trustList": [PLAN["serverCertificate"]]}
    client = o6.Client(
        PLAN["url"],
        applicationUri=URI,
        securityPolicy=f"http://opcfoundation.org/UA/SecurityPolicy#{policy}",
        securityMode={"None": 1, "Sign": 2, "SignAndEncrypt": 3}[mode],
        **security,
    )
    client.config.timeout = WAIT_SECONDS * 1000
    return client


def references(client: o6.Client, ids: list[o6.NodeId]) -> list[list]:
    asked = [make(types.BrowseDescription, nodeId=it, includeSubtypes=True, resultMask=63) for it in ids]
    request = make(types.BrowseRequest, requestedMaxReferencesPerNode=PLAN["page"], nodesToBrowse=asked)
    found = []
    for result in results(client.serviceBrowse(request)):
        found.append([])
        for _ in range(PLAN["mostPages"]):
            result.statusCode.check()
            found[-1].extend(result.references)
            if not result.continuationPoint:
                break
            more = make(types.BrowseNextRequest, continuationPoints=[result.continuationPoint])
            (result,) = results(client.serviceBrowseNext(more))
    return found


def browse(client: o6.Client) -> dict:
    classes, waiting, nodes = {"i=84": int(types.NodeClass.OBJECT)}, ["i=84"], {}
    while waiting:
        batch, waiting = waiting[: PLAN["batch"]], waiting[PLAN["batch"] :]
        for source, found in zip(batch, references(client, list(map(node_id, batch))), strict=True):
            rows = [plain([it.referenceTypeId, it.nodeId, it.browseName, it.nodeClass]) for it in found]
            nodes[source] = {"references": rows, "attributes": {}}
            for _, target, _, kind in rows:
                if target not in classes:
                    classes[target] = kind
                    waiting.append(target)
    ids = {path: node_id(path) for path in classes}
    asked = [(path, n) for path, kind in classes.items() for n in PLAN["attributes"][str(kind)]]
    for start in range(0, len(asked), PLAN["readBatch"]):
        batch = asked[start : start + PLAN["readBatch"]]
        wanted = [make(types.ReadValueId, nodeId=ids[path], attributeId=n) for path, n in batch]
        values = results(client.serviceRead(make(types.ReadRequest, nodesToRead=wanted)))
        for (path, n), value in zip(batch, values, strict=True):
            nodes[path]["attributes"][n] = plain([value.status, value.value])
    return nodes


def subscribe(client: o6.Client) -> dict:
    inboxes = {path: Queue() for path in PLAN["watched"]}
    for path, inbox in inboxes.items():
        client.monitor(node_id(path), inbox.put, valueOnly=False, queueSize=10)
    return {
        path: [sample(inboxes[path].get(timeout=WAIT_SECONDS)) for _ in range(count)]
        for path, count in PLAN["watched"].items()
    }


def history(client: o6.Client) -> list:
    start, end = (o6.DateTime(datetime.fromtimestamp(it / 1000, UTC)) for it in PLAN["period"])
    details = make(types.ReadRawModifiedDetails, startTime=start, endTime=end, numValuesPerNode=PLAN["page"])
    wanted, values = make(types.HistoryReadValueId, nodeId=node_id(PLAN["archived"])), []
    for _ in range(PLAN["mostPages"]):
        request = make(types.HistoryReadRequest, historyReadDetails=details, nodesToRead=[wanted])
        (result,) = results(client.serviceHistoryRead(request))
        result.statusCode.check()
        values += map(sample, getattr(result.historyData, "body", result.historyData).dataValues)
        if not result.continuationPoint:
            break
        wanted.continuationPoint = result.continuationPoint
    return values


def call(client: o6.Client) -> list:
    time = o6.DateTime(datetime.now(UTC) + timedelta(seconds=PLAN["lead"]))
    return plain(client.call(node_id(PLAN["clock"]), node_id(PLAN["setTime"]), [time]))


def alarm(client: o6.Client) -> list:
    inbox, subscription = Queue(), client.createSubscription(publishingInterval=100)
    fields = ", ".join(f"/{it}" for it in PLAN["fields"])
    # i=2782 is ConditionType, whose NodeId attribute is the ConditionId; i=2915 is AlarmConditionType.
    query = f"SELECT /EventId, i=2782#NodeId, {fields} WHERE OFTYPE i=2915"

    def receive(event: dict) -> None:
        values = list(event.values())
        # The markers of a refresh have no ConditionId.
        if values[1] is not None:
            inbox.put(values)

    client.monitorEvent(node_id(PLAN["notifier"]), receive, query, subscription=subscription)
    refresh, acknowledge = "i=3875", "i=9111"
    client.call("i=2782", refresh, [o6.UInt32(subscription.id)])[0].check()
    raised = inbox.get(timeout=WAIT_SECONDS)
    client.call(raised[1], acknowledge, [raised[0], o6.LocalizedText(PLAN["comment"])])[0].check()
    return [plain(event[1:]) for event in (raised, inbox.get(timeout=WAIT_SECONDS))]


def main() -> None:
    report = {"products": []}
    with connection(*PLAN["security"]) as client:
        namespaces.extend(client.read("i=2255"))
        for step in (browse, subscribe, history, call, alarm):
            try:
                report[step.__name__] = step(client)
            except (o6.StatusCodeError, Empty) as error:
                report[step.__name__] = {"error": repr(error)}
    for security in PLAN["otherSecurity"]:
        with connection(*security) as client:
            report["products"].append(client.read(node_id(PLAN["product"])))
    print("\n" + json.dumps(report))


main()
