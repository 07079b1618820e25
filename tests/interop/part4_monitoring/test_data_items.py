"""The MonitoredItem service set (Part 4, 5.13) and the filter of data changes (7.22.2)."""

import math
from itertools import pairwise

import pytest
from asyncua import ua
from services import (
    ATTRIBUTE,
    MODE,
    STAMPS,
    TYPE,
    UNKNOWN_ID,
    Item,
    event_filter,
    notifications,
    outcome,
    plain,
    statuses,
    target,
)
from testbed import POLL, polled_for

from part4_monitoring.common import BAD_EVENT_FILTER

OVERFLOW = 0x480  # the Overflow bit, with the flag that says that the information bits are in use
TRIGGER, DEADBAND = ua.DataChangeTrigger, ua.DeadbandType
EVERY_POLL = ua.DataChangeFilter(TRIGGER.StatusValueTimestamp)


def deadband(kind, width):
    return ua.DataChangeFilter(TRIGGER.StatusValue, kind, width)


def flagged(values):
    return [(value.Value.Value, value.StatusCode.value) for value in values]


async def link(subscription, trigger, add=(), remove=()):
    fields = {"TriggeringItemId": trigger, "LinksToAdd": list(add), "LinksToRemove": list(remove)}
    reply = await subscription.ask("SetTriggering", **fields)
    return statuses(reply.AddResults or []), statuses(reply.RemoveResults or [])


async def test_5_13_bad_requests_fail_whole(session, subscription, connect):
    item, other = await subscription.watch("h.T1"), await connect()
    requests = {
        "CreateMonitoredItems": {"ItemsToCreate": [item.request]},
        "ModifyMonitoredItems": {"ItemsToModify": [ua.MonitoredItemModifyRequest(item.id, item.parameters)]},
        "SetMonitoringMode": {"MonitoredItemIds": [item.id]},
        "SetTriggering": {"TriggeringItemId": item.id, "LinksToAdd": [item.id]},
        "DeleteMonitoredItems": {"MonitoredItemIds": [item.id]},
    }
    for service, fields in requests.items():
        empty = {name: [] if isinstance(value, list) else value for name, value in fields.items()}
        assert await outcome(subscription.ask(service, **empty)) == "BadNothingToDo", service
        for asker, number in ((session, UNKNOWN_ID), (other, subscription.id)):
            assert (
                await outcome(asker.ask(service, SubscriptionId=number, **fields))
                == "BadSubscriptionIdInvalid"
            )
    assert (
        await outcome(subscription.create(Item("h.T1"), stamps=STAMPS.Invalid))
        == "BadTimestampsToReturnInvalid"
    )
    assert await outcome(subscription.modify(item, STAMPS.Invalid)) == "BadTimestampsToReturnInvalid"
    assert await outcome(link(subscription, UNKNOWN_ID, [item.id])) == "BadMonitoredItemIdInvalid"


async def test_5_13_an_unknown_monitoring_mode_is_named(subscription):
    good, bad = Item("h.T1"), Item("h.T1", mode=3)
    assert await subscription.create(good, bad) == ["Good", "BadMonitoringModeInvalid"]
    assert await outcome(subscription.set_mode(3, good.id)) == "BadMonitoringModeInvalid"


async def test_5_13_2_each_bad_item_fails_alone(subscription):
    events, notifier = event_filter(["EventId"]), target("h", ATTRIBUTE.EventNotifier)
    bad_deadband = "BadDeadbandFilterInvalid BadMonitoredItemFilterInvalid"
    unfit = "BadFilterNotAllowed BadMonitoredItemFilterInvalid BadMonitoredItemFilterUnsupported"
    cases = [
        (Item("h.T9"), "BadNodeIdUnknown"),
        (Item("h"), "BadAttributeIdInvalid"),
        (Item(target("h.T1", 99)), "BadAttributeIdInvalid"),
        (Item("h.T1", condition=events), "BadAttributeIdInvalid"),
        (Item(target("h.T1", DataEncoding=ua.QualifiedName("Default Binary"))), "BadDataEncodingInvalid"),
        (
            Item(target("h.T1.EURange", DataEncoding=ua.QualifiedName("Default XML"))),
            "BadDataEncodingUnsupported",
        ),
        (Item(target("h.T1", ATTRIBUTE.DisplayName), condition=EVERY_POLL), "BadFilterNotAllowed"),
        (Item("h.Info.Model", condition=deadband(DEADBAND.Absolute, 1)), "BadFilterNotAllowed"),
        (Item("h.T2", condition=deadband(DEADBAND.Percent, 1)), f"{bad_deadband} {unfit}"),
        (Item("h.T1", condition=deadband(DEADBAND.Percent, 101)), bad_deadband),
        (Item("h.T1", condition=deadband(DEADBAND.Absolute, -1)), bad_deadband),
        (Item("h.T1", condition=deadband(7, 1)), bad_deadband),
        (Item("h.T1", condition=ua.Range(0, 1)), unfit),
        (Item(target("h.T1"), condition=events), unfit),
        (Item(notifier, condition=EVERY_POLL), unfit),
        (Item("h", condition=event_filter([])), " ".join(BAD_EVENT_FILTER)),
        (Item("h.Info", condition=events), f"BadNotReadable {unfit}"),
        (Item("h.T1"), "Good"),
    ]
    found = await subscription.create(*(item for item, _ in cases))
    assert [(n, status) for n, status in enumerate(found) if status not in cases[n][1].split()] == []


async def test_5_13_1_2_sampling_intervals_and_queue_sizes_are_revised(session):
    subscription = await session.subscribe(interval=700)
    assert await session.value("h.T1", ATTRIBUTE.MinimumSamplingInterval) == POLL
    item = await subscription.watch("h.T1")
    for asked, revised in (
        ((-1, 0), (700, 1)),
        ((-5, 1), (700, 1)),
        ((0, 2), (POLL, 2)),
        ((1234, 2**32 - 1), (1234, 10_000)),
    ):
        created = (await subscription.watch("h.T1", sampling=asked[0], queue=asked[1])).result
        modified = await subscription.modify(item, SamplingInterval=asked[0], QueueSize=asked[1])
        for result in (created, modified):
            assert (result.RevisedSamplingInterval, result.RevisedQueueSize) == revised
    for odd in (math.nan, math.inf):
        assert (
            POLL <= (await subscription.watch("h.T1", sampling=odd)).result.RevisedSamplingInterval < math.inf
        )


async def test_5_13_1_2_an_item_samples_no_faster_than_its_interval(subscription):
    item = await subscription.watch("h.T1", sampling=400, condition=EVERY_POLL)
    times = [value.SourceTimestamp for value in await subscription.take(item, 5)]
    assert all(earlier < later for earlier, later in pairwise(times))
    # Half of the four intervals is left for a first poll that was old when it was sampled.
    assert (times[-1] - times[0]).total_seconds() > 2 * 0.4


async def test_7_11_every_value_has_its_polls_time_with_a_net_clients_defaults(site, session):
    """Sampling -1, queue 0 and no filter; a change to Bad too."""
    site.simulator.do("3 set Universal1 1 80")
    await session.wait("r.Universal1", 1)
    subscription = await session.subscribe(interval=300)
    polls = await subscription.watch("r.Universal1", queue=1000, condition=EVERY_POLL)
    item = await subscription.watch("r.Universal1", sampling=-1, queue=0)
    assert item.result.RevisedSamplingInterval == 300
    for count, change in enumerate(("2 80", "0 01", None), 1):
        while len(item.received) < count:
            for handle, value in notifications((await session.next_message()).NotificationMessage):
                subscription.items[handle].received.append(value)
            assert len(polls.received) < 120
        if change:
            site.simulator.do(f"3 set Universal1 {change}")
    assert flagged(item.received) == [(1, 0), (2, 0), (None, ua.StatusCodes.BadSensorFailure)]
    times = [value.SourceTimestamp for value in item.received]
    assert all(times) and times[0] < times[1] < times[2]
    assert times[1] in [value.SourceTimestamp for value in polls.received if value.Value.Value == 2]


async def test_5_13_2_attributes_ranges_and_standard_nodes_can_be_watched(session, subscription):
    name = await subscription.watch(target("h.T1", ATTRIBUTE.BrowseName))
    part = await subscription.watch(target("Server_NamespaceArray", IndexRange="2"))
    clock = await subscription.watch("Server_ServerStatus_CurrentTime", sampling=300)
    assert len(set(plain(await subscription.take(clock, 2)))) >= 2
    assert plain(name.received) == [ua.QualifiedName("T1", 2)] and not name.received[0].SourceTimestamp
    assert plain(part.received) == [["urn:meterua:meters"]]


async def test_5_13_3_time_stamps_and_the_handle_are_those_last_asked_for(site, session, subscription):
    item = Item("h.T1")
    await subscription.create(item, stamps=STAMPS.Neither)
    seen = await subscription.take(item)
    for value, stamps in enumerate((STAMPS.Source, STAMPS.Server), 1):
        subscription.items.clear()
        await subscription.modify(item, stamps, ClientHandle=UNKNOWN_ID + value)
        await site.set(session, "T1", value)
        seen += await subscription.take(item)
    found = [(each.Value.Value, bool(each.SourceTimestamp), bool(each.ServerTimestamp)) for each in seen]
    assert found == [(0, False, False), (1, True, False), (2, False, True)]


@pytest.mark.parametrize("discard_oldest", [True, False])
async def test_5_13_1_5_a_queue_of_one_holds_the_newest_value(site, session, subscription, discard_oldest):
    item = await subscription.watch("h.T1", queue=1, discard_oldest=discard_oldest)
    await subscription.take(item)
    await site.set(session, "T1", 1, 2, 3)
    assert flagged(await subscription.take(item)) == [(3, 0)]


async def test_5_13_1_5_the_overflow_bit_is_on_the_value_beside_the_gap(site, session, subscription):
    oldest, newest = [await subscription.watch("h.T1", queue=3, discard_oldest=d) for d in (True, False)]
    full, shrunk = [await subscription.watch("h.T1", queue=5) for _ in range(2)]
    await subscription.drain(lambda: all(item.received for item in subscription.items.values()))
    await site.set(session, "T1", 1, 2, 3, 4, 5)
    await subscription.modify(shrunk, QueueSize=2)
    assert flagged(await subscription.take(oldest, 2))[1:] == [(3, OVERFLOW), (4, 0), (5, 0)]
    assert flagged(newest.received[1:]) == [(1, 0), (2, 0), (5, OVERFLOW)]
    assert flagged(full.received[1:]) == [(n, 0) for n in range(1, 6)]
    assert flagged(shrunk.received[1:]) == [(4, OVERFLOW), (5, 0)]
    await site.set(session, "T1", 6)
    assert flagged(await subscription.take(oldest)) == [(6, 0)]


async def test_7_22_2_a_change_of_status_alone_is_one_notification(site, session, subscription):
    site.simulator.do("3 set Universal2 7.5 80")
    await session.wait("r.Universal2", 7.5)
    item = await subscription.watch("r.Universal2")
    wide = await subscription.watch("r.Universal2", condition=deadband(DEADBAND.Absolute, 100))
    await subscription.take(item)
    site.simulator.do("3 set Universal2 7.5 40")
    await subscription.drain(lambda: item.received and len(wide.received) > 1)
    await polled_for(session, "r.Universal2", 250)
    for values in (await subscription.take(item), wide.received[1:]):
        assert [value.Value for value in values] == [ua.Variant(7.5, TYPE.Double)]
        assert statuses(values) == ["UncertainSubstituteValue"]


async def test_7_22_2_the_trigger_and_the_deadband_choose_what_is_reported(site, session, subscription):
    conditions = ua.DataChangeFilter(TRIGGER.Status), None, deadband(DEADBAND.Absolute, 10), EVERY_POLL
    status, value, banded, polls = [await subscription.watch("h.T1", condition=each) for each in conditions]
    await subscription.set_mode(MODE.Sampling, polls.id)
    await site.set(session, "T1", 6, 10, 11, 2)
    assert plain(await subscription.take(value, 5)) == [0, 6, 10, 11, 2]
    assert (plain(status.received), plain(banded.received)) == ([0], [0, 11])
    await polled_for(session, "h.T1", 2 * POLL)
    await subscription.set_mode(MODE.Reporting, polls.id)
    _, last = zip(*notifications((await session.next_message()).NotificationMessage)[-2:], strict=True)
    assert plain(last) == [2, 2] and last[0].SourceTimestamp < last[1].SourceTimestamp


async def test_5_13_3_a_percent_deadband_can_be_added_and_taken_away(site, session, subscription):
    item = await subscription.watch("h.T1")
    await subscription.take(item)
    assert (await subscription.modify(item, Filter=deadband(DEADBAND.Percent, 5))).StatusCode.is_good()
    assert not (await subscription.modify(item, Filter=deadband(DEADBAND.Percent, 500))).StatusCode.is_good()
    await site.set(session, "T1", 9, 11, 12)
    assert plain(await subscription.take(item)) == [11]
    await subscription.modify(item, Filter=None)
    await site.set(session, "T1", 13)
    assert plain(await subscription.take(item)) in ([13], [12, 13])


async def test_5_13_1_3_reporting_after_disabled_sends_the_present_value(site, session, subscription):
    item = await subscription.watch("h.T1", mode=MODE.Disabled)
    for changes in ([], [], [1, 2]):
        await site.set(session, "T1", *changes)
        assert await subscription.take(item, 0) == []
        assert await subscription.set_mode(MODE.Reporting, item.id) == ["Good"]
        assert plain(await subscription.take(item)) == (changes[-1:] or [0])
        await subscription.set_mode(MODE.Disabled, item.id)


async def test_5_13_1_3_reporting_after_sampling_sends_the_queue_unless_disabled_between(
    site, session, subscription
):
    kept, emptied = [await subscription.watch("h.T1", mode=MODE.Sampling) for _ in range(2)]
    await site.set(session, "T1", 0, 1, 2)
    assert await subscription.take(kept, 0) == []
    await subscription.set_mode(MODE.Disabled, emptied.id)
    await subscription.set_mode(MODE.Reporting, kept.id, emptied.id)
    assert plain(await subscription.take(kept)) == [0, 1, 2]
    assert plain(await subscription.take(emptied)) == [2]


async def test_5_13_6_a_deleted_item_is_silent_and_unknown(site, session, subscription):
    gone, kept = [await subscription.watch("h.T1") for _ in range(2)]
    await subscription.take(gone)
    unknown = "BadMonitoredItemIdInvalid"
    reply = await subscription.ask("DeleteMonitoredItems", MonitoredItemIds=[gone.id, gone.id, UNKNOWN_ID])
    assert statuses(reply.Results) == ["Good", unknown, unknown]
    assert await subscription.set_mode(MODE.Reporting, gone.id, kept.id) == [unknown, "Good"]
    assert (await subscription.modify(gone)).StatusCode.name == unknown
    await site.set(session, "T1", 1)
    assert (plain(await subscription.take(kept, 2)), gone.received) == ([0, 1], [])


@pytest.mark.parametrize("mode", list(MODE))
async def test_5_13_1_6_a_trigger_reports_the_sampling_items_linked_to_it(site, session, subscription, mode):
    trigger = await subscription.watch("h.T1", mode=mode)
    linked = [await subscription.watch("h.T2", mode=each) for each in MODE]
    disabled, sampling, reporting = linked
    await subscription.take(reporting)
    assert await link(subscription, trigger.id, [item.id for item in linked]) == (["Good"] * 3, [])
    await site.set(session, "T2", 1)
    assert (plain(await subscription.take(reporting)), sampling.received) == ([1], [])

    await site.set(session, "T1", 1)
    expected = [] if mode == MODE.Disabled else [0, 1]
    assert plain(await subscription.take(sampling, len(expected))) == expected
    assert plain(trigger.received) == ([0, 1] if mode == MODE.Reporting else [])
    await site.set(session, "T2", 2)
    assert plain(await subscription.take(reporting)) == [2]
    assert sampling.received == disabled.received == []


async def test_5_13_5_links_are_removed_before_they_are_added(site, session, subscription):
    trigger = await subscription.watch("h.T1")
    renewed, removed, deleted = [await subscription.watch("h.T2", mode=MODE.Sampling) for _ in range(3)]
    unknown = "BadMonitoredItemIdInvalid"
    await subscription.take(trigger)
    assert await link(subscription, trigger.id, [UNKNOWN_ID], [renewed.id]) == ([unknown], [unknown])
    await link(subscription, trigger.id, [renewed.id, removed.id, deleted.id])
    await subscription.ask("DeleteMonitoredItems", MonitoredItemIds=[deleted.id])
    found = await link(subscription, trigger.id, [renewed.id], [renewed.id, removed.id, deleted.id])
    assert found == (["Good"], ["Good", "Good", unknown])
    await site.set(session, "T1", 1)
    assert (plain(await subscription.take(renewed)), removed.received) == ([0], [])
