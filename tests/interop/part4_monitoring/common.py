"""What the tests of items and subscriptions have in common."""

from collections.abc import Awaitable, Callable

from asyncua import ua
from services import (
    Session,
    Subscription,
    notifications,
    outcome,
    plain,
)

BAD_EVENT_FILTER = (
    "BadEventFilterInvalid",
    "BadMonitoredItemFilterInvalid",
    "BadMonitoredItemFilterUnsupported",
)


def values(result: ua.PublishResult) -> list:
    return plain(value for _, value in notifications(result.NotificationMessage))


def status_change(result: ua.PublishResult) -> tuple[int, str]:
    [data] = result.NotificationMessage.NotificationData
    return result.SubscriptionId, data.Status.name


async def quiet(session: Session) -> Subscription:
    """A subscription that has sent its first keep-alive, and owes the next one only after minutes."""
    subscription = await session.subscribe(keep_alive=5000, lifetime=15_000)
    assert not (await session.publish()).NotificationMessage.NotificationData
    return subscription


async def cycles(connect: Callable[[], Awaitable[Session]], count: int, interval: float = 50) -> None:
    """Waits for this many publishing cycles by the server's own clock, without touching a subscription."""
    clock = await connect()
    await clock.subscribe(interval)
    for _ in range(count + 1):
        await clock.publish()
    await clock.close()


async def exists(subscription: Subscription) -> bool:
    return await outcome(subscription.ask("Republish")) != "BadSubscriptionIdInvalid"
