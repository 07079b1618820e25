"""Alarms as Part 9 has them: nodes, methods, refresh, audit events, and their state across a restart."""

import signal

import pytest
from asyncua import ua
from instances import faults_below, lineage
from plant import FAR_AHEAD, LONG_AGO, eventually, line, meter
from services import (
    ATTRIBUTE,
    PATIENCE,
    UNKNOWN_ID,
    element,
    event_filter,
    field,
    nid,
    plain,
    statuses,
    uint32,
)
from testbed import POLL, polled_for, shared_key

FIELDS = (
    "EventId EventType SourceNode Time Severity Message ConditionId ConditionName BranchId Retain Comment "
    "ClientUserId LastSeverity EnabledState/Id ActiveState/Id AckedState/Id"
).split()
TYPE_METHODS = {
    "Acknowledge": "AcknowledgeableConditionType_Acknowledge",
    "AddComment": "ConditionType_AddComment",
    "Enable": "ConditionType_Enable",
    "Disable": "ConditionType_Disable",
}
REFRESH, REFRESH_ITEM = "ConditionType_ConditionRefresh", "ConditionType_ConditionRefresh2"
START, END = nid("RefreshStartEventType"), nid("RefreshEndEventType")
NOTE = ua.LocalizedText("проверено", "ru")


def state(event):
    """Active, acknowledged and retained."""
    return event["ActiveState/Id"], event["AckedState/Id"], event["Retain"]


class Alarm:
    """One channel's condition on meter "h", and a subscription to its events alone."""

    def __init__(self, simulator, channel):
        self.simulator, self.channel, self.name = simulator, channel, f"h.Alarms.{channel}"
        self.filter = event_filter(FIELDS, element("Equals", field("ConditionName"), channel))

    async def listen(self, session):
        self.session, self.subscription = session, await session.subscribe()
        self.item = await self.subscription.watch("h", condition=self.filter)
        return self

    async def events(self, at_least=1):
        taken = await self.subscription.take(self.item, at_least)
        return [dict(zip(FIELDS, each, strict=True)) for each in taken]

    async def event(self):
        [only] = await self.events()
        return only

    async def flag(self, limit):
        """Has the meter flag the channel as "high", "low" or "none", and waits for the server to see it."""
        self.simulator.do(f"1 alarm {self.channel} {limit}")
        code = {"high": 0x40940600, "low": 0x40940500, "none": 0}[limit]

        async def is_seen():
            return (await self.session.read(f"h.{self.channel}"))[0].StatusCode.value == code

        await eventually(is_seen)
        await polled_for(self.session, f"h.{self.channel}", POLL)

    async def change(self, limit):
        await self.flag(limit)
        return await self.event()

    async def call(self, method, *arguments, by=None):
        return await (by or self.session).call_status(self.name, f"{self.name}.{method}", *arguments)

    async def node(self, *paths):
        return plain(await self.session.read(*(f"{self.name}.{path.replace('/', '.')}" for path in paths)))

    async def refreshed(self):
        """What a refresh sends between its two markers."""
        assert (
            await self.session.call_status("ConditionType", REFRESH, uint32(self.subscription.id)) == "Good"
        )
        start, *between, end = await self.events(2)
        assert (start["EventType"], end["EventType"]) == (START, END)
        return between


@pytest.fixture(scope="module")
def unused_channels():
    """A channel for each test, so that none meets the state that another left. T1 is never raised."""
    return iter("T2 dT1 P1 P2 Qo1 Qo2 Qm1 Qm2 Wt1 Gm1 Gm2 Qt1 ts1 tm1".split())


@pytest.fixture
async def alarm(site, session, unused_channels):
    return await Alarm(site.simulator, next(unused_channels)).listen(session)


@pytest.mark.parametrize("name", ["T1", "Lost", "ClockDrift"])
async def test_5_8_2_a_condition_that_was_never_raised_is_a_whole_alarm_at_rest(session, name):
    path = f"h.Alarms.{name}"
    assert nid("h.Alarms") in await session.targets("h", "HierarchicalReferences")
    assert nid(path) in await session.targets("h.Alarms", "HierarchicalReferences")
    [kind] = await session.targets(path, "HasTypeDefinition")
    assert nid("AlarmConditionType") in await lineage(session, kind)
    # Before a condition's first event, the fields that describe its latest one may be empty.
    assert [fault for fault in await faults_below(session, path) if "has no value: Good" not in fault] == []
    parts = "EventType ConditionName EnabledState.Id ActiveState.Id AckedState.Id Retain".split()
    assert plain(await session.read(*(f"{path}.{each}" for each in parts))) == [
        kind,
        name,
        True,
        False,
        True,
        False,
    ]


async def test_6_3_a_source_leads_to_its_condition_and_back(session):
    condition = nid("h.Alarms.T1")
    assert await session.targets("h.T1", "HasCondition") == [condition]
    assert await session.targets(condition, "HasCondition", BrowseDirection=ua.BrowseDirection.Inverse) == [
        nid("h.T1")
    ]
    assert plain(await session.read("h.Alarms.T1.SourceNode", "h.Alarms.T1.InputNode")) == [nid("h.T1")] * 2
    assert nid("h.T1") in await session.targets("h", "HasEventSource")
    source = await session.value("h.Alarms.Lost.SourceNode")
    assert nid("h.Alarms.Lost") in await session.targets(source, "HasCondition")


async def test_5_5_2_the_nodes_follow_the_events(session, alarm):
    watcher = await alarm.subscription.watch(f"{alarm.name}.ActiveState.Id")
    raised = await alarm.change("high")
    assert (raised["ConditionId"], raised["SourceNode"]) == (nid(alarm.name), nid(f"h.{alarm.channel}"))
    assert raised["BranchId"] in (None, ua.NodeId()) and raised["EnabledState/Id"] is True
    assert await faults_below(session, alarm.name) == []
    paths = [path for path in FIELDS if path != "ConditionId"]
    assert await alarm.node(*paths) == [raised[path] for path in paths]
    await alarm.subscription.drain(lambda: len(watcher.received) >= 2)

    cleared = await alarm.change("none")
    assert await alarm.node(*paths) == [cleared[path] for path in paths]
    assert (state(raised), state(cleared)) == ((True, False, True), (False, False, True))
    assert cleared["EventId"] != raised["EventId"] and cleared["Time"] > raised["Time"]
    assert cleared["LastSeverity"] == raised["Severity"] != cleared["Severity"]
    assert plain(await alarm.subscription.take(watcher, 3)) == [False, True, False]


async def test_5_7_3_acknowledge(alarm, connect):
    operator, raised = await connect("operator"), await alarm.change("high")
    assert await alarm.call("Acknowledge", b"no such event", NOTE) == "BadEventIdUnknown"
    assert await alarm.call("Acknowledge", raised["EventId"], NOTE, by=operator) == "Good"
    acknowledged = await alarm.event()
    assert state(acknowledged) == (True, True, True) and acknowledged["EventId"] != raised["EventId"]
    assert (acknowledged["Comment"].Text, acknowledged["ClientUserId"]) == (NOTE.Text, "operator")
    assert await alarm.call("Acknowledge", acknowledged["EventId"], NOTE) == "BadConditionBranchAlreadyAcked"
    assert state(await alarm.change("none")) == (False, True, False)

    assert state(await alarm.change("low")) == (True, False, True)
    stale = await alarm.call("Acknowledge", raised["EventId"], NOTE)
    assert stale in ("BadEventIdUnknown", "BadConditionBranchAlreadyAcked")
    cleared = await alarm.change("none")
    assert await alarm.call("Acknowledge", cleared["EventId"], NOTE) == "Good"
    assert state(await alarm.event()) == (False, True, False)


async def test_5_5_6_add_comment(alarm, connect):
    operator, raised = await connect("operator"), await alarm.change("high")
    assert await alarm.call("AddComment", b"no such event", NOTE) == "BadEventIdUnknown"
    assert await alarm.call("AddComment", raised["EventId"], NOTE, by=operator) == "Good"
    commented = await alarm.event()
    assert state(commented) == state(raised) and commented["EventId"] != raised["EventId"]
    assert [commented["Comment"], commented["ClientUserId"]] == await alarm.node("Comment", "ClientUserId")
    assert (commented["Comment"].Text, commented["ClientUserId"]) == (NOTE.Text, "operator")

    assert await alarm.call("Acknowledge", commented["EventId"], ua.LocalizedText()) == "Good"
    acknowledged = await alarm.event()
    assert acknowledged["Comment"].Text == NOTE.Text, "a null comment leaves the earlier one"
    assert await alarm.call("AddComment", acknowledged["EventId"], ua.LocalizedText("", "en")) == "Good"
    assert not (await alarm.event())["Comment"].Text, "an empty text with a locale erases it"


async def test_5_5_4_a_disabled_condition_is_silent_until_it_is_enabled(session, alarm):
    raised = await alarm.change("high")
    assert await alarm.call("Enable") == "BadConditionAlreadyEnabled"
    assert [await alarm.call("Disable") for _ in range(2)] == ["Good", "BadConditionAlreadyDisabled"]
    disabled = await alarm.event()
    assert (disabled["EnabledState/Id"], disabled["Retain"]) == (False, False)
    for method in ("Acknowledge", "AddComment"):
        assert await alarm.call(method, disabled["EventId"], NOTE) == "BadConditionDisabled"
    assert await alarm.node("EnabledState/Id", "SourceNode") == [False, raised["SourceNode"]]
    assert statuses(await session.read(f"{alarm.name}.ActiveState.Id")) == ["BadConditionDisabled"]
    for limit in ("none", "low"):
        await alarm.flag(limit)
    assert await alarm.refreshed() == []

    assert await alarm.call("Enable") == "Good"
    await session.wait(f"{alarm.name}.ActiveState.Id", True)
    *_, enabled = await alarm.events()
    assert enabled["EnabledState/Id"] is True and state(enabled) == (True, False, True)
    assert "below" in enabled["Message"].Text


async def test_5_5_5_enable_finds_that_the_cause_has_gone(session, alarm):
    await alarm.change("high")
    await alarm.call("Disable")
    await alarm.flag("none")
    assert await alarm.call("Enable") == "Good"
    await session.wait(f"{alarm.name}.ActiveState.Id", False)
    *_, enabled = await alarm.events(2)
    assert (enabled["EnabledState/Id"], enabled["ActiveState/Id"]) == (True, False)


async def test_5_5_the_types_method_ids_work_on_a_condition_and_on_nothing_else(session, alarm):
    latest = await alarm.change("high")
    for name in ("AddComment", "Acknowledge", "Disable", "Enable"):
        method, arguments = TYPE_METHODS[name], [] if "able" in name else [latest["EventId"], NOTE]
        for owner in (method.split("_")[0], "h", "h.Alarms.T9"):
            found = await session.call_status(owner, method, *arguments)
            assert found in ("BadNodeIdInvalid", "BadMethodInvalid", "BadNodeIdUnknown"), (owner, name)
        assert await session.call_status(alarm.name, method, *arguments) == "Good", name
        *_, latest = await alarm.events()


async def test_5_7_3_arguments_and_rights_are_checked_before_anything_changes(session, alarm, connect):
    viewer, event_id = await connect("viewer"), (await alarm.change("high"))["EventId"]
    for name, method in TYPE_METHODS.items():
        arguments = [] if "able" in name else [event_id, NOTE]
        assert await viewer.value(f"{alarm.name}.{name}", ATTRIBUTE.UserExecutable) is False
        assert await alarm.call(name, *arguments, by=viewer) == "BadUserAccessDenied"
        assert await viewer.call_status(alarm.name, method, *arguments) == "BadUserAccessDenied"
        assert await alarm.call(name, *arguments, 1) == "BadTooManyArguments"
    for name in ("Acknowledge", "AddComment"):
        assert await alarm.call(name, event_id) == "BadArgumentsMissing"
        result = await session.call(alarm.name, TYPE_METHODS[name], 5, NOTE)
        assert statuses([result, *result.InputArgumentResults]) == [
            "BadInvalidArgument",
            "BadTypeMismatch",
            "Good",
        ]
        assert (
            await session.call_status("h.Alarms.T1", TYPE_METHODS[name], event_id, NOTE)
            == "BadEventIdUnknown"
        )
    assert await alarm.events(0) == []


async def test_5_5_7_a_refresh_repeats_the_latest_event_of_each_retained_condition(session, alarm, connect):
    bystander = await Alarm(alarm.simulator, alarm.channel).listen(await connect())
    elsewhere = await alarm.subscription.watch("w", condition=alarm.filter)
    assert await alarm.refreshed() == []
    for limit in ("high", "none"):
        latest = await alarm.change(limit)
        assert await alarm.refreshed() == [latest]
    await alarm.call("Acknowledge", latest["EventId"], NOTE)
    await alarm.event()
    assert await alarm.refreshed() == []
    assert [fields[1] for fields in elsewhere.received] == [START, END] * 4
    assert len({fields[0] for fields in elsewhere.received}) == 8, "each marker has its own EventId"
    assert not {START, END} & {event["EventType"] for event in await bystander.events(3)}


async def test_5_5_8_refresh2_is_for_one_item(session, alarm):
    raised = await alarm.change("high")
    other = await alarm.subscription.watch("Server", condition=alarm.filter)
    ids = uint32(alarm.subscription.id), uint32(alarm.item.id)
    assert await session.call_status("ConditionType", REFRESH_ITEM, *ids) == "Good"
    start, repeated, end = await alarm.events(3)
    assert (start["EventType"], repeated, end["EventType"], other.received) == (START, raised, END, [])


async def test_5_5_7_a_refresh_is_for_the_callers_own_subscription(session, connect):
    viewer = await connect("viewer")
    own, foreign = await viewer.subscribe(), await session.subscribe()
    item, foreign_item = [
        await each.watch("h", condition=event_filter(["EventId"])) for each in (own, foreign)
    ]

    async def refresh(method, *ids):
        return await viewer.call_status("ConditionType", method, *map(uint32, ids))

    assert await refresh(REFRESH, own.id) == "Good"
    assert await refresh(REFRESH) == await refresh(REFRESH_ITEM, own.id) == "BadArgumentsMissing"
    assert await refresh(REFRESH, UNKNOWN_ID) == "BadSubscriptionIdInvalid"
    assert await refresh(REFRESH_ITEM, UNKNOWN_ID, item.id) == "BadSubscriptionIdInvalid"
    assert await refresh(REFRESH_ITEM, own.id, UNKNOWN_ID) == "BadMonitoredItemIdInvalid"
    assert await refresh(REFRESH, foreign.id) == "BadUserAccessDenied"
    assert await refresh(REFRESH_ITEM, foreign.id, foreign_item.id) == "BadUserAccessDenied"


async def test_5_10_every_call_on_a_condition_is_audited_under_its_own_type(session, alarm, connect):
    paths = "EventType ClientUserId Status ConditionEventId Comment MethodId SourceNode".split()
    mine = element("Equals", field("SourceNode"), nid(alarm.name))
    audit = element("OfType", nid("AuditConditionEventType"))
    wanted = event_filter(paths, element("And", ua.ElementOperand(1), ua.ElementOperand(2)), audit, mine)
    trail = await alarm.subscription.watch("Server", condition=wanted)
    operator, viewer = await connect("operator"), await connect("viewer")
    latest, expected = await alarm.change("high"), []
    for name, kind, user, caller in (
        ("AddComment", "Comment", "operator", operator),
        ("Acknowledge", "Acknowledge", "viewer", viewer),
        ("Acknowledge", "Acknowledge", "operator", operator),
        ("Disable", "Enable", "operator", operator),
        ("Enable", "Enable", "operator", operator),
    ):
        arguments = [] if "able" in name else [latest["EventId"], NOTE]
        is_done = await alarm.call(name, *arguments, by=caller) == "Good"
        assert is_done == (user == "operator")
        methods = nid(f"{alarm.name}.{name}"), nid(TYPE_METHODS[name])
        expected.append(
            ([nid(f"AuditCondition{kind}EventType"), user, is_done, *(arguments or [None] * 2)], methods)
        )
        if is_done:
            *_, latest = await alarm.events()

    live = await alarm.subscription.take(trail, len(expected))
    [stored] = await session.history(ua.ReadEventDetails(0, LONG_AGO, FAR_AHEAD, wanted), "Server")
    for events in (live, [[each.Value for each in event.EventFields] for event in stored.HistoryData.Events]):
        assert len(events) == len(expected)
        for event, (fields, methods) in zip(events, expected, strict=True):
            assert event[:4] == fields[:4] and event[5] in methods
            assert getattr(event[4], "Text", None) == getattr(fields[4], "Text", None)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=lambda each: each.name)
async def test_4_2_the_state_of_conditions_survives_a_restart(plant, connect, tmp_path_factory, ending):
    simulator = plant.simulate("im2300:1,records=0")
    text = line(simulator).replace("500ms", "10s") + meter("h", poll=f"{POLL}ms")
    plant.configure(text, server=shared_key(tmp_path_factory.getbasetemp()))
    alarms = [Alarm(simulator, channel) for channel in ("T1", "T2", "P1", "P2", "Qo1")]
    acknowledged, unacknowledged, cleared, cleared_meanwhile, disabled = alarms

    async def start():
        server = plant.run()
        for alarm in alarms:
            await alarm.listen(await connect(url=server.url))
        await acknowledged.session.wait("h.Link.Online", True)
        return server

    server = await start()
    before = {alarm: await alarm.change("high") for alarm in alarms}
    before[cleared] = await cleared.change("none")
    assert await disabled.call("Disable") == "Good"
    assert await acknowledged.call("Acknowledge", before[acknowledged]["EventId"], NOTE) == "Good"
    # Nothing is awaited between the answer and the signal: what was answered Good must be kept.
    server.process.send_signal(ending)
    server.process.wait(PATIENCE)
    for alarm in alarms:
        alarm.session.client.disconnect_socket()
    simulator.do(f"1 alarm {cleared_meanwhile.channel} none")

    await start()
    await cleared.session.wait(f"{cleared_meanwhile.name}.ActiveState.Id", False)
    await cleared_meanwhile.events(0)
    [kept] = await acknowledged.refreshed()
    assert state(kept) == (True, True, True) and kept["Comment"].Text == NOTE.Text
    assert [state(event) for event in await cleared_meanwhile.refreshed()] == [(False, False, True)]
    assert await disabled.node("EnabledState/Id") == [False] and await disabled.refreshed() == []
    for alarm in (unacknowledged, cleared):
        assert await alarm.refreshed() == [before[alarm]]
        assert await alarm.call("Acknowledge", before[alarm]["EventId"], NOTE) == "Good"

    [stored] = await cleared.session.history(
        ua.ReadEventDetails(0, LONG_AGO, FAR_AHEAD, acknowledged.filter), "h"
    )
    assert len(stored.HistoryData.Events) == 2, "an alarm that stayed active is not raised anew"
    for alarm in alarms:
        await alarm.session.close()
