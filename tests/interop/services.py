"""Raw OPC UA service calls over asyncua's connection, for the conformance tests.

Nothing runs in the background: a Publish request is sent only when a test sends it. The tests name
clauses by their numbers in release 1.05.
"""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from asyncua import Client, ua
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary
from plant import eventually

PATIENCE = 30  # seconds, for any one answer
UNKNOWN_ID = 0x7FFF_FFF0  # of no subscription or item
ATTRIBUTE, MODE, STAMPS, TYPE = ua.AttributeIds, ua.MonitoringMode, ua.TimestampsToReturn, ua.VariantType
Name = str | ua.NodeId


def nid(name: Name) -> ua.NodeId:
    """A standard node by its symbolic name; any other name is in the meters' namespace."""
    if isinstance(name, ua.NodeId):
        return name
    standard = getattr(ua.ObjectIds, name, None)
    return ua.NodeId(name, 2) if standard is None else ua.NodeId(standard)


def uint32(number: int) -> ua.Variant:
    return ua.Variant(number, TYPE.UInt32)


def statuses(results: Iterable[Any]) -> list[str]:
    """The names of status codes, or of those that the results carry."""
    return [getattr(result, "StatusCode", result).name for result in results]


def plain(values: Iterable[ua.DataValue]) -> list[Any]:
    return [value.Value.Value for value in values]


def target(name: Name, attribute: int = ATTRIBUTE.Value, **more: object) -> ua.ReadValueId:
    return ua.ReadValueId(nid(name), attribute, **more)


def references(name: Name, kind: Name = "References", **more: object) -> ua.BrowseDescription:
    return ua.BrowseDescription(nid(name), ReferenceTypeId=nid(kind), **{"ResultMask": 0x3F} | more)


def field(path: str, of: Name = "BaseEventType") -> ua.SimpleAttributeOperand:
    """An event field, such as "ActiveState/Id"."""
    if path == "ConditionId":
        return ua.SimpleAttributeOperand(nid("ConditionType"), [], ATTRIBUTE.NodeId)
    steps = [ua.QualifiedName(step) for step in path.split("/")]
    return ua.SimpleAttributeOperand(nid(of), steps, ATTRIBUTE.Value)


def element(operator: str, *operands: object) -> ua.ContentFilterElement:
    """One element of a where clause; whatever is not an operand is taken as a literal."""
    wrapped = [
        each
        if isinstance(each, ua.SimpleAttributeOperand | ua.ElementOperand)
        else ua.LiteralOperand(each if isinstance(each, ua.Variant) else ua.Variant(each))
        for each in operands
    ]
    return ua.ContentFilterElement(ua.FilterOperator[operator], wrapped)


def event_filter(paths: Iterable[str], *where: ua.ContentFilterElement) -> ua.EventFilter:
    return ua.EventFilter([field(path) for path in paths], ua.ContentFilter(list(where)))


class Fault(Exception):
    """A whole request failed; the argument is the name of its status."""


async def outcome(request: Awaitable[object]) -> str:
    """The name of a request's service result."""
    try:
        await request
    except Fault as fault:
        return fault.args[0]
    return "Good"


class Session:
    """One session on its own unencrypted channel."""

    def __init__(self, url: str) -> None:
        self.client = Client(url, timeout=PATIENCE)
        self.client.session_timeout = 120_000
        self.id = ua.NodeId()

    async def open(self, user: str | None = None, locales: Iterable[str] = ("en",)) -> None:
        await self.client.connect_sessionless()
        self.id = (await self.client.create_session()).SessionId
        await self.activate(user, locales)

    async def activate(self, user: str | None = None, locales: Iterable[str] = ("en",)) -> None:
        self.client.set_locale(list(locales))
        await self.client.activate_session(user, user and "secret")

    async def reconnect(self) -> None:
        """Takes an anonymous session to a new channel."""
        self.client.disconnect_socket()
        await self.client.connect_sessionless()
        self.client.uaclient.session.rebind_authentication_token()
        await self.activate()

    async def close(self, delete_subscriptions: bool = True) -> None:
        protocol = self.client.uaclient.protocol
        if protocol and not protocol.is_closed:
            with contextlib.suppress(Fault, ConnectionError):
                await self.ask("CloseSession", DeleteSubscriptions=delete_subscriptions)
        self.client.disconnect_socket()

    def ask(self, service: str, hint: float = PATIENCE, diagnostics: int = 0, **fields: object) -> Awaitable:
        """Sends a request at once, with `hint` seconds as its TimeoutHint; await the result later."""
        request = getattr(ua, f"{service}Request")()
        request.RequestHeader.ReturnDiagnostics = diagnostics
        for name, value in fields.items():
            setattr(getattr(request, "Parameters", request), name, value)
        reply = self.client.uaclient.protocol._send_request(request, hint)
        self.last_handle = handle = request.RequestHeader.RequestHandle

        async def decoded() -> object:
            data = await asyncio.wait_for(reply, PATIENCE)
            peek = data.copy()
            nodeid_from_binary(peek)
            header = struct_from_binary(ua.ResponseHeader, peek)
            assert header.RequestHandle == handle
            if not header.ServiceResult.is_good():
                raise Fault(header.ServiceResult.name)
            response = struct_from_binary(getattr(ua, f"{service}Response"), data)
            return getattr(response, "Parameters", response)

        return asyncio.ensure_future(decoded())

    async def read(self, *wanted: Name | ua.ReadValueId, **more: object) -> list[ua.DataValue]:
        nodes = [each if isinstance(each, ua.ReadValueId) else target(each) for each in wanted]
        fields = {"TimestampsToReturn": STAMPS.Both} | more
        return (await self.ask("Read", NodesToRead=nodes, **fields)).Results

    async def value(self, name: Name, attribute: int = ATTRIBUTE.Value) -> Any:  # noqa: ANN401
        return plain(await self.read(target(name, attribute)))[0]

    async def wait(self, name: Name, expected: object) -> None:
        async def holds() -> bool:
            return await self.value(name) == expected

        await eventually(holds)

    async def write(self, name: Name, *values: object, **more: object) -> list[str]:
        """Writes each value to the same node, in one request."""
        fields = {"AttributeId": ATTRIBUTE.Value} | more
        data = [each if isinstance(each, ua.DataValue) else ua.DataValue(each, None) for each in values]
        nodes = [ua.WriteValue(nid(name), Value=each, **fields) for each in data]
        return statuses((await self.ask("Write", NodesToWrite=nodes)).Results)

    async def browse(self, *wanted: ua.BrowseDescription, page: int = 0) -> list[ua.BrowseResult]:
        view = ua.ViewDescription(Timestamp=ua.get_win_epoch())
        fields = {"View": view, "RequestedMaxReferencesPerNode": page, "NodesToBrowse": list(wanted)}
        return (await self.ask("Browse", **fields)).Results

    async def browse_next(self, *points: bytes, release: bool = False) -> list[ua.BrowseResult]:
        fields = {"ReleaseContinuationPoints": release, "ContinuationPoints": list(points)}
        return (await self.ask("BrowseNext", **fields)).Results

    async def targets(self, name: Name, kind: Name, **more: object) -> list[ua.NodeId]:
        [result] = await self.browse(references(name, kind, **more))
        assert result.StatusCode.is_good() and not result.ContinuationPoint, (name, result.StatusCode)
        return [reference.NodeId for reference in result.References or []]

    async def children(self, name: Name) -> dict[str, ua.ReferenceDescription]:
        [result] = await self.browse(references(name, "Aggregates"))
        assert result.StatusCode.is_good() and not result.ContinuationPoint, (name, result.StatusCode)
        return {reference.BrowseName.Name: reference for reference in result.References or []}

    async def history(self, details: object, *wanted: Name | ua.HistoryReadValueId, **more: object) -> list:
        nodes = [n if isinstance(n, ua.HistoryReadValueId) else ua.HistoryReadValueId(nid(n)) for n in wanted]
        fields = {"HistoryReadDetails": details, "TimestampsToReturn": STAMPS.Source} | more
        fields.setdefault("ReleaseContinuationPoints", False)
        return (await self.ask("HistoryRead", NodesToRead=nodes, **fields)).Results

    async def call(self, owner: Name, method: Name, *arguments: object) -> ua.CallMethodResult:
        variants = [each if isinstance(each, ua.Variant) else ua.Variant(each) for each in arguments]
        request = ua.CallMethodRequest(nid(owner), nid(method), variants)
        return (await self.ask("Call", MethodsToCall=[request])).Results[0]

    async def call_status(self, owner: Name, method: Name, *arguments: object) -> str:
        return (await self.call(owner, method, *arguments)).StatusCode.name

    async def subscribe(
        self, interval: float = 50, keep_alive: int = 1, lifetime: int = 2400, **more: object
    ) -> "Subscription":
        revised = await self.ask(
            "CreateSubscription",
            RequestedPublishingInterval=interval,
            RequestedMaxKeepAliveCount=keep_alive,
            RequestedLifetimeCount=lifetime,
            **{"PublishingEnabled": True} | more,
        )
        return Subscription(self, revised)

    def publish(self, *acknowledged: tuple[int, int], hint: float = PATIENCE) -> Awaitable:
        """Sends a Publish request; an acknowledgement is a subscription id and a sequence number."""
        acknowledgements = [ua.SubscriptionAcknowledgement(*each) for each in acknowledged]
        return self.ask("Publish", hint, SubscriptionAcknowledgements=acknowledgements)

    async def next_message(self) -> ua.PublishResult:
        """Publishes until something other than a keep-alive comes."""
        deadline = time.monotonic() + PATIENCE
        while not (result := await self.publish()).NotificationMessage.NotificationData:
            assert time.monotonic() < deadline, "only keep-alives came"
        return result


def notifications(message: ua.NotificationMessage) -> list[tuple[int, Any]]:
    """Each notification as its client handle, with a DataValue or with an event's fields."""
    found = []
    for data in message.NotificationData or []:
        if isinstance(data, ua.DataChangeNotification):
            found += [(each.ClientHandle, each.Value) for each in data.MonitoredItems]
        else:
            assert isinstance(data, ua.EventNotificationList), data
            found += [(each.ClientHandle, [f.Value for f in each.EventFields]) for each in data.Events]
    return found


class Item:
    """A monitored item: the request for it, the server's answer, and what it has been sent."""

    handles = itertools.count(1)

    def __init__(
        self,
        wanted: Name | ua.ReadValueId,
        mode: ua.MonitoringMode = MODE.Reporting,
        sampling: float = 0,
        queue: int = 10,
        condition: object = None,
        discard_oldest: bool = True,
    ) -> None:
        if not isinstance(wanted, ua.ReadValueId):
            for_events = isinstance(condition, ua.EventFilter)
            wanted = target(wanted, ATTRIBUTE.EventNotifier if for_events else ATTRIBUTE.Value)
        self.handle = next(self.handles)
        self.parameters = ua.MonitoringParameters(self.handle, sampling, condition, queue, discard_oldest)
        self.request = ua.MonitoredItemCreateRequest(wanted, mode, self.parameters)
        self.result = ua.MonitoredItemCreateResult()
        self.received: list[Any] = []

    @property
    def id(self) -> int:
        return self.result.MonitoredItemId


class Subscription:
    """`take` and `drain` expect that it is its session's only one."""

    def __init__(self, session: Session, revised: ua.CreateSubscriptionResult) -> None:
        self.session, self.revised, self.id = session, revised, revised.SubscriptionId
        self.items: dict[int, Item] = {}

    def ask(self, service: str, **fields: object) -> Awaitable:
        return self.session.ask(service, SubscriptionId=self.id, **fields)

    async def create(self, *items: Item, stamps: ua.TimestampsToReturn = STAMPS.Both) -> list[str]:
        requests = [item.request for item in items]
        reply = await self.ask("CreateMonitoredItems", TimestampsToReturn=stamps, ItemsToCreate=requests)
        for item, result in zip(items, reply.Results, strict=True):
            item.result, self.items[item.handle] = result, item
        return statuses(reply.Results)

    async def watch(self, wanted: Name | ua.ReadValueId, **settings: object) -> Item:
        item = Item(wanted, **settings)
        assert await self.create(item) == ["Good"]
        return item

    async def modify(self, item: Item, stamps: ua.TimestampsToReturn = STAMPS.Both, **changes: object) -> Any:  # noqa: ANN401
        for name, value in changes.items():
            setattr(item.parameters, name, value)
        requests = [ua.MonitoredItemModifyRequest(item.id, item.parameters)]
        reply = await self.ask("ModifyMonitoredItems", TimestampsToReturn=stamps, ItemsToModify=requests)
        self.items[item.parameters.ClientHandle] = item
        return reply.Results[0]

    async def set_mode(self, mode: ua.MonitoringMode, *ids: int) -> list[str]:
        reply = await self.ask("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=list(ids))
        return statuses(reply.Results)

    async def drain(self, awaited: Callable[[], object] = lambda: True) -> None:
        """Publishes until `awaited` holds, and on to a keep-alive, which shows that nothing more waits."""
        deadline, acknowledged = time.monotonic() + PATIENCE, []
        while time.monotonic() < deadline:
            message = (await self.session.publish(*acknowledged)).NotificationMessage
            acknowledged = [(self.id, message.SequenceNumber)] if message.NotificationData else []
            if not acknowledged and awaited():
                return
            for handle, notification in notifications(message):
                self.items[handle].received.append(notification)
        raise AssertionError(f"only this came: {[item.received[-5:] for item in self.items.values()]}")

    async def take(self, item: Item, at_least: int = 1) -> list[Any]:
        """All that the item has been sent since the last call."""
        await self.drain(lambda: len(item.received) >= at_least)
        taken, item.received = item.received, []
        return taken
