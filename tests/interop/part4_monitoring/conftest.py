"""The server that these tests share, and a subscription on it."""

from collections.abc import Iterator

import pytest
from services import (
    Session,
    Subscription,
)
from testbed import Site, running_site


@pytest.fixture(scope="package")
def site(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Site]:
    yield from running_site(tmp_path_factory)


@pytest.fixture
async def subscription(site: Site, session: Session) -> Subscription:
    """A subscription with no items, while h.T1 and h.T2 stand at 0."""
    for channel in ("T1", "T2"):
        site.simulator.do(f"1 set {channel} 0")
    for channel in ("T1", "T2"):
        await session.wait(f"h.{channel}", 0)
    return await session.subscribe()
