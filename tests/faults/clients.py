"""OPC UA clients: one that watches, and those that misbehave."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from asyncua import Client, Node, ua

from tests.interop.plant import FAR_AHEAD, LONG_AGO, Inbox, node

from .evidence import Evidence, Sighting
from .relay import SocketRelay

# What a client meets when its server or its connection goes.
GONE = (OSError, TimeoutError, ua.UaError)
ITEMS = 10
# The server rightly keeps the place of a session whose socket is open, so only so many go without a sign.
MOST_STRANDED = 100


@asynccontextmanager
async def connected(url: str) -> AsyncIterator[Client]:
    """A client whose farewell may fail."""
    client = Client(url, timeout=30, watchdog_intervall=30)
    try:
        await client.connect()
        yield client
    finally:
        with suppress(*GONE):
            await asyncio.wait_for(client.disconnect(), 5)


class Watcher:
    """Notes every Good value of the pinned channels."""

    def __init__(self, evidence: Evidence, pinned: dict[str, float]) -> None:
        self.evidence, self.pinned = evidence, pinned
        self.good: set[str] = set()

    async def watch(self, client: Client) -> None:
        """Returns once all are subscribed. A meter has no channels until it is first discovered."""
        subscription = await client.create_subscription(50, self)
        waiting = [node(client, path) for path in self.pinned]
        while waiting:
            results = await subscription.subscribe_data_change(waiting, queuesize=100, sampling_interval=0)
            waiting = [it for it, result in zip(waiting, results, strict=True) if not isinstance(result, int)]
            await asyncio.sleep(0.1)

    def datachange_notification(self, variable: Node, value: float, data: object) -> None:
        path = variable.nodeid.Identifier
        if data.monitored_item.Value.StatusCode.is_good():
            self.good.add(path)
            self.evidence.sightings.append(Sighting(path, value, self.pinned[path]))
        else:
            self.good.discard(path)


async def _subscribe(client: Client, paths: list[str]) -> object:
    subscription = await client.create_subscription(50, Inbox())
    results = await subscription.subscribe_data_change([node(client, path) for path in paths[:ITEMS]])
    assert all(isinstance(result, int) for result in results), results
    return subscription


async def vanish(url: str, paths: list[str], count: int) -> None:
    """Subscribers disappear: by turns with a reset, and without a sign."""
    relay = SocketRelay(url)
    await relay.appear()
    try:
        for number in range(count):
            async with connected(f"opc.tcp://{relay.place}") as client:
                await _subscribe(client, paths)
                relay.strand() if number % 2 and len(relay.mute) < MOST_STRANDED else relay.reset()
    finally:
        relay.close()


async def resubscribe(url: str, paths: list[str], count: int) -> None:
    async with connected(url) as client:
        for _ in range(count):
            await (await _subscribe(client, paths)).delete()


async def abandon_reads(url: str, paths: list[str], count: int) -> None:
    """Asks for a first page of history again and again, and never for a second."""
    async with connected(url) as client:
        request = ua.HistoryReadParameters(
            HistoryReadDetails=ua.ReadRawModifiedDetails(False, LONG_AGO, FAR_AHEAD, 1, False),
            TimestampsToReturn=ua.TimestampsToReturn.Source,
            ReleaseContinuationPoints=False,
            NodesToRead=[ua.HistoryReadValueId(NodeId=ua.NodeId(path, 2)) for path in paths[:ITEMS]],
        )
        for _ in range(count // ITEMS):
            results = await client.uaclient.history_read(request)
            assert all(result.ContinuationPoint for result in results), results


async def newcomer(url: str, path: str, truth: float) -> str | None:
    """Why a new client cannot connect, subscribe and get a value; None if it can."""
    try:
        async with asyncio.timeout(40), connected(url) as client:
            inbox = Inbox()
            await (await client.create_subscription(50, inbox)).subscribe_data_change(node(client, path))
            while not any(it.Value.Value == truth for it in inbox.values):
                await asyncio.sleep(0.02)
    except GONE as error:
        return repr(error)
    return None
