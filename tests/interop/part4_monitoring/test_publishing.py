"""The Subscription service set (Part 4, 5.14): keep-alives, lifetimes, priorities and Republish."""

import asyncio
import math
import time

import pytest
from services import (
    MODE,
    UNKNOWN_ID,
    Item,
    notifications,
    outcome,
    plain,
    statuses,
)

from part4_monitoring.common import cycles, exists, quiet, status_change, values

HOUR = 3_600_000
COUNT = "Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSubscriptionCount"


async def set_publishing(session, enabled, *ids):
    reply = await session.ask("SetPublishingMode", PublishingEnabled=enabled, SubscriptionIds=list(ids))
    return statuses(reply.Results)


async def modify(subscription, interval=50, keep_alive=1, lifetime=2400, **more):
    counts = {"RequestedMaxKeepAliveCount": keep_alive, "RequestedLifetimeCount": lifetime}
    return await subscription.ask(
        "ModifySubscription", RequestedPublishingInterval=interval, **counts, **more
    )


@pytest.mark.parametrize(
    ("interval", "revised"), [(250, 250), (0, 50), (-1, 50), (1, 50), (math.nan, 50), (math.inf, HOUR)]
)
async def test_5_14_2_the_interval_and_the_counts_are_revised(session, interval, revised):
    other = await session.subscribe()
    for keep_alive, lifetime in ((0, 0), (10, 5), (2**32 - 1, 2**32 - 1)):
        created = (await session.subscribe(interval, keep_alive, lifetime)).revised
        modified = await modify(other, interval, keep_alive, lifetime)
        await modify(other)
        for result in (created, modified):
            assert result.RevisedPublishingInterval == revised
            assert result.RevisedLifetimeCount >= 3 * result.RevisedMaxKeepAliveCount >= 3


async def test_5_14_bad_requests_say_why(session, connect):
    assert await outcome(session.publish()) == "BadNoSubscription"
    for service in ("SetPublishingMode", "TransferSubscriptions", "DeleteSubscriptions"):
        assert await outcome(session.ask(service)) == "BadNothingToDo", service
    own, foreign = await session.subscribe(), await (await connect()).subscribe()
    assert own.id != foreign.id
    invalid = "BadSubscriptionIdInvalid"
    for service in ("ModifySubscription", "Republish"):
        for number in (UNKNOWN_ID, foreign.id):
            assert await outcome(session.ask(service, SubscriptionId=number)) == invalid, service
    assert await set_publishing(session, False, UNKNOWN_ID, foreign.id, own.id) == [invalid, invalid, "Good"]
    reply = await session.ask("DeleteSubscriptions", SubscriptionIds=[UNKNOWN_ID, foreign.id, own.id, own.id])
    assert statuses(reply.Results) == [invalid, invalid, "Good", invalid]
    assert await exists(foreign)


async def test_5_14_1_1_a_keep_alive_names_the_next_number_without_using_it(session):
    subscription = await session.subscribe()
    for number in (1, 2):
        for _ in range(2):
            result = await session.publish()
            assert not result.NotificationMessage.NotificationData and not result.MoreNotifications
            assert (result.SubscriptionId, result.NotificationMessage.SequenceNumber) == (
                subscription.id,
                number,
            )
            assert (result.AvailableSequenceNumbers or []) == list(range(1, number))
        await subscription.watch("h.Info.Model")
        assert (await session.next_message()).NotificationMessage.SequenceNumber == number


async def test_5_14_1_1_keep_alives_wait_for_their_count_but_the_first_does_not(session, connect):
    subscription = await quiet(session)
    waiting = session.publish()
    await cycles(connect, 5)
    assert not waiting.done()
    await subscription.watch("h.Info.Model")
    assert values(await waiting) == ["IM2300"]

    started = time.monotonic()
    await modify(subscription, keep_alive=4)
    await asyncio.gather(*(session.publish() for _ in range(4)))
    assert time.monotonic() - started > 3 * 4 * 0.05 * 0.8


async def test_5_14_1_1_keep_alives_go_on_while_the_only_item_samples(session):
    subscription = await session.subscribe(keep_alive=3)
    await subscription.watch("h.Link.Polls", mode=MODE.Sampling)
    for _ in range(4):
        assert not (await session.publish()).NotificationMessage.NotificationData


async def test_5_14_4_without_publishing_items_queue_and_keep_alives_go_on(site, session):
    await site.set(session, "T1", 0)
    subscription = await session.subscribe(PublishingEnabled=False)
    item = await subscription.watch("h.T1")
    for value, expected in ((1, [0, 1]), (2, [2])):
        await site.set(session, "T1", value)
        for _ in range(2):
            assert await subscription.take(item, 0) == []
        assert await set_publishing(session, True, subscription.id) == ["Good"]
        assert plain(await subscription.take(item)) == expected
        await set_publishing(session, False, subscription.id)


async def test_5_14_1_1_a_subscription_without_publish_requests_ends_and_says_so(session):
    before = await session.value(COUNT)
    subscription = await session.subscribe(lifetime=10)
    await session.wait(COUNT, before)
    assert status_change(await session.publish()) == (subscription.id, "BadTimeout")
    assert not await exists(subscription)
    assert await outcome(session.publish()) == "BadNoSubscription"


async def test_5_14_1_1_any_request_for_a_subscription_starts_its_lifetime_anew(session, connect):
    """Three subscriptions, each kept for longer than its lifetime of 2 s by one kind of request."""
    first, second, third = [await session.subscribe(lifetime=40) for _ in range(3)]
    item, clock = await third.watch("h.T1"), await connect()
    await clock.subscribe()
    for _ in range(50):
        await clock.publish()
        assert await exists(first)
        assert await set_publishing(session, True, second.id) == ["Good"]
        assert await third.set_mode(MODE.Sampling, item.id) == ["Good"]


async def test_5_14_2_a_long_message_is_split_and_the_rest_does_not_wait_for_the_timer(session):
    subscription = await session.subscribe(MaxNotificationsPerPublish=4)
    items = [Item("h.Info.Model") for _ in range(10)]
    await subscription.create(*items)
    results = [await session.next_message()]
    await modify(subscription, HOUR, MaxNotificationsPerPublish=4)
    results += [await session.publish() for _ in range(2)]
    assert [(len(values(r)), r.MoreNotifications) for r in results] == [(4, True), (4, True), (2, False)]
    assert [result.NotificationMessage.SequenceNumber for result in results] == [1, 2, 3]
    handles = [handle for result in results for handle, _ in notifications(result.NotificationMessage)]
    assert sorted(handles) == [item.handle for item in items]


async def test_5_14_3_a_new_interval_applies_at_once(session):
    subscription = await session.subscribe(HOUR)
    await subscription.watch("h.Info.Model")
    waiting = session.next_message()
    await modify(subscription, 50)
    assert values(await waiting) == ["IM2300"]


async def test_5_14_2_the_highest_priority_is_served_first(session, connect):
    low, high, middle, raised = [
        await session.subscribe(keep_alive=500, Priority=n) for n in (1, 200, 100, 0)
    ]
    await modify(raised, keep_alive=500, Priority=255)
    for subscription in (low, high, middle, raised):
        await subscription.watch("h.Info.Model")
    await cycles(connect, 3)
    assert [(await session.publish()).SubscriptionId for _ in range(4)] == [
        raised.id,
        high.id,
        middle.id,
        low.id,
    ]


async def test_5_14_2_equal_priorities_take_turns(session, connect):
    subscriptions = [await session.subscribe(MaxNotificationsPerPublish=1) for _ in range(3)]
    for subscription in subscriptions:
        await subscription.watch("h.Link.Polls")
    served = []
    for _ in range(6):
        await cycles(connect, 2)
        served.append((await session.publish()).SubscriptionId)
    assert sorted(served[:3]) == sorted(served[3:]) == sorted(each.id for each in subscriptions)


async def test_5_14_5_and_5_14_6_a_message_can_be_had_again_until_it_is_acknowledged(session):
    subscription, sent = await session.subscribe(), []
    for name in ("h.Info.Model", "h.Info.Manufacturer"):
        await subscription.watch(name)
        sent.append(await session.next_message())
    assert [sorted(result.AvailableSequenceNumbers) for result in sent] == [[1], [1, 2]]

    def again(number):
        return subscription.ask("Republish", RetransmitSequenceNumber=number)

    for number in (2, 1, 1):
        assert (await again(number)).NotificationMessage == sent[number - 1].NotificationMessage
    own, unknown = subscription.id, "BadSequenceNumberUnknown"
    result = await session.publish((own, 1), (own, 1), (own, 3), (own, 0), (UNKNOWN_ID, 2))
    assert statuses(result.Results) == ["Good", unknown, unknown, unknown, "BadSubscriptionIdInvalid"]
    assert result.AvailableSequenceNumbers == [2]
    assert [await outcome(again(n)) for n in (0, 1, 3)] == ["BadMessageNotAvailable"] * 3
    assert not (await session.publish()).Results


async def test_5_14_5_another_session_cannot_acknowledge(session, connect):
    subscription, other = await session.subscribe(), await connect()
    await subscription.watch("h.Info.Model")
    await session.next_message()
    await other.subscribe()
    assert statuses((await other.publish((subscription.id, 1))).Results) == ["BadSubscriptionIdInvalid"]
    assert (await session.publish()).AvailableSequenceNumbers == [1]


async def test_5_14_1_1_the_retransmission_queue_holds_twice_the_publish_requests(session):
    subscription = await session.subscribe(MaxNotificationsPerPublish=1)
    await subscription.create(*(Item("h.Info.Model") for _ in range(200)))
    for _ in range(200):
        result = await session.next_message()
    assert sorted(result.AvailableSequenceNumbers) == list(range(1, 201))


async def test_5_14_5_one_publish_request_too_many_displaces_the_oldest(session):
    subscription = await quiet(session)
    oldest, second, *others = [session.publish() for _ in range(101)]
    assert await outcome(oldest) == "BadTooManyPublishRequests"
    await subscription.watch("h.Info.Model")
    assert values(await second) == ["IM2300"]
    await session.ask("DeleteSubscriptions", SubscriptionIds=[subscription.id])
    assert {await outcome(each) for each in others} == {"BadNoSubscription"}


async def test_5_14_5_a_publish_request_past_its_time_out_takes_no_message(session, connect):
    subscription = await quiet(session)
    hasty, patient = session.publish(hint=0.1), session.publish(hint=0)
    await cycles(connect, 5)
    await subscription.watch("h.Info.Model")
    assert await outcome(hasty) == "BadTimeout"
    assert values(await patient) == ["IM2300"]


async def test_5_7_5_a_waiting_publish_request_can_be_cancelled(session):
    subscription = await quiet(session)
    cancelled, handle, kept = session.publish(), session.last_handle, session.publish()
    assert [(await session.ask("Cancel", RequestHandle=handle)).CancelCount for _ in range(2)] == [1, 0]
    assert await outcome(cancelled) == "BadRequestCancelledByClient"
    await subscription.watch("h.Info.Model")
    assert values(await kept) == ["IM2300"]


async def test_5_7_4_closing_a_session_answers_its_publish_requests(connect):
    session = await connect()
    await quiet(session)
    waiting = session.publish()
    await session.ask("CloseSession")
    assert await outcome(waiting) in ("BadSessionClosed", "BadNoSubscription")
