"""A subscription outlives its channel and its session, and moves to another (Part 4, 5.14.7 and 6.7)."""

import asyncio

import pytest
from relay import Relay
from services import (
    UNKNOWN_ID,
    Item,
    Session,
    event_filter,
    notifications,
    outcome,
    plain,
    statuses,
)

from part4_monitoring.common import cycles, exists, quiet, status_change, values


async def transfer(session, *ids, initial=False):
    reply = await session.ask("TransferSubscriptions", SubscriptionIds=list(ids), SendInitialValues=initial)
    return reply.Results


async def test_5_14_1_1_a_quiet_subscription_and_its_alarm_survive_a_network_cut(site, connect):
    """A lifetime of 25 s, 30 s of quiet and a cut of 8 s, each divided by five."""
    async with Relay(site.server.url) as relay:
        session = await connect(url=relay.url)
        await session.wait("h.Link.Online", True)
        subscription = await session.subscribe(interval=100, keep_alive=10, lifetime=50)
        item = await subscription.watch("h", condition=event_filter(["ConditionName", "ActiveState/Id"]))
        await subscription.take(item, 0)
        for _ in range(6):
            assert not (await session.publish()).NotificationMessage.NotificationData

        relay.is_cut = True
        lost = session.publish()
        site.simulator.do("1 alarm P1 high")
        await asyncio.sleep(1.6)
        relay.mend()
        await asyncio.gather(lost, return_exceptions=True)

        await session.reconnect()
        assert await exists(subscription)
        message = (await session.next_message()).NotificationMessage
        assert notifications(message) == [(item.handle, ["P1", True])]
        await session.close()


async def test_6_7_publish_requests_of_a_lost_channel_take_no_messages(session, connect):
    subscription = await quiet(session)
    stale = [session.publish() for _ in range(3)]
    await session.read("h.T1")
    await session.reconnect()
    await asyncio.gather(*stale, return_exceptions=True)
    await subscription.watch("h.Info.Model")
    await cycles(connect, 3)
    assert values(await session.publish()) == ["IM2300"]


@pytest.mark.parametrize("initial", [True, False])
async def test_5_14_7_a_transfer_moves_items_and_messages_and_tells_the_old_session(site, connect, initial):
    old, new = await connect("operator"), await connect("operator")
    await site.set(old, "T1", 0)
    subscription = await old.subscribe()
    item, steady = Item("h.T1"), Item("h.Info.Model")
    await subscription.create(item, steady)
    sent = (await old.next_message()).NotificationMessage
    await site.set(old, "T1", 1)

    moved, unknown = await transfer(new, subscription.id, UNKNOWN_ID, initial=initial)
    assert statuses([moved, unknown]) == ["Good", "BadSubscriptionIdInvalid"]
    assert moved.AvailableSequenceNumbers == [1]
    assert status_change(await old.publish()) == (subscription.id, "GoodSubscriptionTransferred")
    assert not await exists(subscription) and await outcome(old.publish()) == "BadNoSubscription"
    await old.close()

    subscription.session = new
    assert (await subscription.ask("Republish", RetransmitSequenceNumber=1)).NotificationMessage == sent
    assert plain(await subscription.take(item)) == [1]
    assert plain(steady.received) == (["IM2300"] if initial else [])


async def test_5_14_7_only_the_same_user_may_take_a_subscription(session, connect):
    """Anonymous users on unsigned channels cannot be told apart, so they count as different."""
    named, anonymous = await (await connect("operator")).subscribe(), await session.subscribe()
    for taker in (await connect("colleague"), await connect()):
        assert statuses(await transfer(taker, named.id, anonymous.id)) == ["BadUserAccessDenied"] * 2
    assert await exists(named) and await exists(anonymous)


@pytest.mark.parametrize(("delete", "status"), [(True, "BadSubscriptionIdInvalid"), (False, "Good")])
async def test_5_7_4_a_subscription_outlives_its_session_if_asked_to(site, connect, delete, status):
    old, new = await connect("operator"), await connect("operator")
    await site.set(new, "T1", 0)
    subscription = await old.subscribe()
    item = await subscription.watch("h.T1")
    await subscription.take(item)
    await old.close(delete)
    await site.set(new, "T1", 1, 2)
    assert statuses(await transfer(new, subscription.id)) == [status]
    if not delete:
        subscription.session = new
        assert plain(await subscription.take(item)) == [1, 2]


async def test_5_7_2_a_subscription_outlives_a_session_that_times_out(site, session, connect):
    sessions = "Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount"
    new, old = await connect("operator"), Session(site.server.url)
    before = await session.value(sessions)
    old.client.session_timeout = 2000
    await old.open("operator")
    subscription = await old.subscribe()
    item = await subscription.watch("h.Info.Model")
    old.client.disconnect_socket()
    await session.wait(sessions, before)
    assert statuses(await transfer(new, subscription.id)) == ["Good"]
    subscription.session = new
    assert plain(await subscription.take(item)) == ["IM2300"]
