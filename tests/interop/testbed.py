"""The server that the conformance tests talk to. conftest.py has its fixtures."""

import contextlib
import functools
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import pytest
from plant import OPEN, Plant, account, eventually, line, meter
from services import Name, Session

POLL = 50  # milliseconds between the polls of meter "h"


@functools.cache
def users(folder: Path) -> str:
    """A user for each role, and "colleague", a second operator."""
    hashed = Plant(folder).command("user", "hash", stdin="secret").stdout.strip()
    roles = {"viewer": "viewer", "operator": "operator", "colleague": "operator", "engineer": "engineer"}
    return "".join(account(name, role, hashed) for name, role in roles.items())


class Site:
    """A server with a heat meter "h", a water meter "w" and a recorder "r". Anonymous is an engineer."""

    def __init__(self, plant: Plant, shared: Path) -> None:
        self.plant = plant
        devices = "im2300:1,records=30,recording=off", "ivk102:2,minutes=0,hours=0", "rsg45:3"
        self.simulator = plant.simulate(*devices)
        # The long time-out keeps a busy machine from passing for a lost meter.
        text = line(self.simulator).replace("500ms", "10s")
        text += meter("h", poll=f"{POLL}ms") + "channels.T1.range = [0, 200]\n"
        text += meter("w", "ivk102", 2, "1s") + meter("r", "rsg45", 3, "250ms")
        plant.configure(users(shared) + text, OPEN, shared_key(shared))
        self.server = plant.run()

    async def set(self, session: Session, channel: str, *values: float) -> None:
        """Gives a channel of "h" each value in turn, for long enough that an item samples it."""
        for value in values:
            self.simulator.do(f"1 set {channel} {value}")
            await session.wait(f"h.{channel}", value)
            await polled_for(session, f"h.{channel}", 2 * POLL)


def shared_key(folder: Path) -> str:
    """The setting that lets servers share one key, which takes seconds to make."""
    return f"pki_dir = '{folder / 'conformance-pki'}'"


async def polled_for(session: Session, name: Name, milliseconds: float) -> None:
    """Waits until the variable's polls have moved on by this much."""
    [first] = await session.read(name)

    async def has_passed() -> bool:
        [now] = await session.read(name)
        return now.SourceTimestamp - first.SourceTimestamp >= timedelta(milliseconds=milliseconds)

    await eventually(has_passed)


def running_site(folders: pytest.TempPathFactory) -> Iterator[Site]:
    """The body of a fixture, of whatever scope."""
    with contextlib.closing(Plant(folders.mktemp("site"))) as plant:
        yield Site(plant, folders.getbasetemp())
