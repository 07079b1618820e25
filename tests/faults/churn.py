"""The memory run: subscribers vanish, subscriptions are deleted, and the server's memory must stay level.

Each load has a server of its own, since memory that one load has freed would hide a leak of the next.
"""

import argparse
import asyncio
import logging
import re
import struct
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_to_binary

from tests.interop.plant import Plant, line, meter, node, wait_value

from .lean import LeanClient, Refused, Request, check
from .meters import IM_CHANNELS

PATHS = [f"heat1.{channel}" for channel in IM_CHANNELS.split()[:10]]
# The server's tables, the store's cache and the allocator's pools fill during these tenths.
WARM_UP_TENTHS = 4
# Over the rest of a full run, this is 350 bytes for a subscriber and 35 for a subscription.
SLACK_KIB = 2048
# Subscribers that connect at once; silent ones whose sockets are still open; subscriptions in a batch.
AT_ONCE, SILENT, BATCH = 20, 40, 50
# A MonitoredItemCreateResult without a filter result.
ITEM_RESULT_BYTES = 23


class Lifetimes(NamedTuple):
    session_seconds: int
    publishing_milliseconds: int
    lifetime_count: int
    keep_alive_count: int


SHORT = Lifetimes(5, 50, 100, 10)
# The long ones are what asyncua and open62541 ask for by default: they outlast the run.
LIFETIMES = [SHORT, Lifetimes(3600, 500, 10_000, 3000), SHORT, Lifetimes(1200, 500, 10_000, 10)]
PUBLISH: Request = ("Publish", struct.pack("<i", 0))


def _items() -> bytes:
    """CreateMonitoredItems after its SubscriptionId: the data items, then one for all events."""
    fields = [
        ua.SimpleAttributeOperand(
            ua.NodeId(ua.ObjectIds.BaseEventType), [ua.QualifiedName(name)], ua.AttributeIds.Value
        )
        for name in ("EventId", "EventType", "Time", "Message", "Severity")
    ]
    targets = [(ua.NodeId(path, 2), ua.AttributeIds.Value, None, 10) for path in PATHS]
    targets.append((ua.NodeId(ua.ObjectIds.Server), ua.AttributeIds.EventNotifier, ua.EventFilter(fields), 0))
    items = [
        ua.MonitoredItemCreateRequest(
            ua.ReadValueId(target, attribute),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, 0, event_filter, queue, True),
        )
        for handle, (target, attribute, event_filter, queue) in enumerate(targets)
    ]
    return struct_to_binary(ua.CreateMonitoredItemsParameters(0, ua.TimestampsToReturn.Both, items))[4:]


ITEMS = _items()


async def subscribe(client: LeanClient, lifetimes: Lifetimes, count: int) -> list[bytes]:
    """Creates subscriptions with their items, and returns their encoded ids."""
    wish = struct.pack("<dIII?B", *lifetimes[1:], 0, True, 0)
    ids = [reply[:4] for reply in await client.ask_all([("CreateSubscription", wish)] * count)]
    for reply in await client.ask_all([("CreateMonitoredItems", it + ITEMS) for it in ids]):
        for index in range(len(PATHS) + 1):
            check(struct.unpack_from("<I", reply, 4 + index * ITEM_RESULT_BYTES)[0], "an item")
    return ids


class Vanishing:
    """Subscribers go without closing anything: by turns with a reset, by hanging up, and without a sign."""

    name = "vanished subscribers"

    def __init__(self, url: str) -> None:
        self.url = url
        self.silent: deque[LeanClient] = deque()

    async def repeat(self, count: int) -> None:
        numbers = iter(range(count))

        async def one_after_another() -> None:
            for number in numbers:
                await self.come_and_go(number)

        async with asyncio.TaskGroup() as group:
            for _ in range(AT_ONCE):
                group.create_task(one_after_another())

    async def come_and_go(self, number: int) -> None:
        lifetimes = LIFETIMES[number % len(LIFETIMES)]
        client = await LeanClient.connect(self.url, lifetimes.session_seconds)
        await subscribe(client, lifetimes, 1)
        if lifetimes is SHORT:
            # Leaves a message unacknowledged.
            await client.ask(*PUBLISH)
        client.send(*PUBLISH)
        match number % 3:
            case 0:
                client.reset()
            case 1:
                client.hang_up()
            case 2:
                # The server rightly keeps the place of a session with a socket, so only a few stay so.
                client.fall_silent()
                self.silent.append(client)
                if len(self.silent) > SILENT:
                    self.silent.popleft().reset()

    def close(self) -> None:
        for client in self.silent:
            client.reset()


class Deleting:
    """One session creates subscriptions, and deletes them with their items still in them."""

    name = "deleted subscriptions"

    def __init__(self, url: str) -> None:
        self.url = url
        self.client: LeanClient | None = None

    async def repeat(self, count: int) -> None:
        self.client = self.client or await LeanClient.connect(self.url, 600)
        for done in range(0, count, BATCH):
            ids = await subscribe(self.client, Lifetimes(600, 50, 10_000, 10), min(BATCH, count - done))
            if done // BATCH % 5 == 0:
                # These then go with a message unacknowledged, and the others with values still queued.
                await self.client.ask_all([PUBLISH] * min(len(ids), 5))
            reply = await self.client.ask("DeleteSubscriptions", struct.pack("<i", len(ids)) + b"".join(ids))
            for status in struct.unpack_from(f"<{len(ids)}I", reply, 4):
                check(status, "deleting a subscription")

    def close(self) -> None:
        if self.client:
            self.client.reset()


Load = type[Vanishing | Deleting]


def resident_kib(pid: int) -> int:
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


async def serves(url: str) -> None:
    async with Client(url, timeout=30) as client:
        await wait_value(node(client, "heat1.Link.Online"), True)


async def measure(plant: Plant, load: Load, count: int, tell: Callable[[str], None] = print) -> list[int]:
    """The server's resident memory in KiB after each tenth of the load."""
    # Anonymous is an engineer here, so the event items are fed by the audit of the sessions.
    plant.configure(line(plant.simulate("im2300:1,records=0")) + meter("heat1"))
    server = plant.run()
    await serves(server.url)
    tell(f"{0:>7} {load.name}: {resident_kib(server.process.pid)} KiB")
    sizes = []
    with closing(load(server.url)) as running:
        for tenth in range(1, 11):
            await running.repeat(count // 10)
            sizes.append(resident_kib(server.process.pid))
            tell(f"{count // 10 * tenth:>7} {load.name}: {sizes[-1]} KiB")
        await serves(server.url)
    return sizes


def growth_kib(sizes: list[int]) -> int:
    """How far memory rose above the peak of the warm-up."""
    return max(sizes[WARM_UP_TENTHS:]) - max(sizes[:WARM_UP_TENTHS])


def passes(load: Load, count: int) -> bool:
    start, level = time.monotonic(), False
    with (
        tempfile.TemporaryDirectory(prefix="meterua-churn-") as folder,
        closing(Plant(Path(folder))) as plant,
    ):
        try:
            growth = growth_kib(asyncio.run(measure(plant, load, count)))
            level = growth <= SLACK_KIB
            verdict = "level" if level else "FAILED"
            print(f"{verdict}: {growth:+} KiB after warm-up, of {SLACK_KIB} allowed")
        except* (Refused, OSError, EOFError, ua.UaError) as errors:
            print(f"FAILED: {errors.exceptions[0]!r}")
    print(f"{load.name} took {time.monotonic() - start:.0f} s")
    return level


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.faults.churn", description="The memory run.")
    parser.add_argument("--subscribers", type=int, default=10_000, help="how many vanish")
    parser.add_argument("--subscriptions", type=int, default=100_000, help="how many are deleted")
    options = parser.parse_args()
    if min(options.subscribers, options.subscriptions) < 10:
        parser.error("each count must be at least 10")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    sys.stdout.reconfigure(line_buffering=True)
    outcomes = [passes(Vanishing, options.subscribers), passes(Deleting, options.subscriptions)]
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
