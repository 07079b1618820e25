"""Alarms and events."""

from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from plant import FAR_AHEAD, LONG_AGO, Inbox, account, call, eventually, line, meter, node, wait_value

IDS = ua.ObjectIds
ALARM = IDS.AlarmConditionType


@pytest.fixture
async def rig(plant):
    simulator = plant.simulate("im2300:1,records=0", "ivk102:2,minutes=0,hours=0", "rsg45:3")
    plant.configure(line(simulator) + meter("h") + meter("w", "ivk102", 2) + meter("r", "rsg45", 3))
    async with Client(plant.run().url) as client:
        for name in "hwr":
            await wait_value(node(client, f"{name}.Link.Online"), True)
        yield simulator, client


async def listen(client, source, kind):
    inbox = Inbox()
    subscription = await client.create_subscription(50, inbox)
    await subscription.subscribe_events(source, kind)
    return inbox.events, subscription


def states(events):
    return [(e.ConditionName, getattr(e, "ActiveState/Id"), getattr(e, "AckedState/Id")) for e in events]


async def acknowledge(client, event):
    await client.get_node(event.NodeId).call_method("0:Acknowledge", event.EventId, ua.LocalizedText("ok"))


async def test_an_alarm_reaches_every_notifier_above_it_and_is_acknowledged(rig):
    simulator, client = rig
    sources = [node(client, "h"), node(client, "Meters"), client.nodes.server, node(client, "w")]
    *above, elsewhere = [(await listen(client, source, ALARM))[0] for source in sources]
    events = above[0]
    simulator.do("1 alarm T1 high")
    await eventually(lambda: events)
    assert (events[0].SourceNode, events[0].Message.Text) == (ua.NodeId("h.T1", 2), "T1: above its limit")
    await acknowledge(client, events[0])
    with pytest.raises(ua.uaerrors.BadConditionBranchAlreadyAcked):
        await acknowledge(client, events[0])
    simulator.do("1 alarm T1 none")
    await eventually(lambda: all(len(each) == 3 for each in above))

    for each in above:
        assert states(each) == [("T1", True, False), ("T1", True, True), ("T1", False, True)]
    assert ([e.Retain for e in events], events[1].Comment.Text, elsewhere) == ([True, True, False], "ok", [])
    stored = await node(client, "h").read_event_history(LONG_AGO, FAR_AHEAD, evtypes=ALARM)
    assert [e.EventId for e in stored] == [e.EventId for e in events]


async def test_a_refresh_repeats_the_present_alarms_between_its_markers(rig):
    simulator, client = rig
    for command in ("1 silence", "2 clock -600", "2 input 316385 0x1000", "3 set Universal1 0 01"):
        simulator.do(command)
    await wait_value(node(client, "h.Link.Online"), False)
    await wait_value(node(client, "w.State.NoMainsPower"), True)
    await wait_value(node(client, "r.Universal1"), None)

    events, subscription = await listen(client, client.nodes.server, ALARM)
    refresh = ua.NodeId(IDS.ConditionType_ConditionRefresh)
    own = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
    await client.get_node(IDS.ConditionType).call_method(refresh, own)
    await eventually(lambda: events and events[-1].EventType == ua.NodeId(IDS.RefreshEndEventType))
    assert events[0].EventType == ua.NodeId(IDS.RefreshStartEventType)
    names = {name for name, active, _ in states(events[1:-1]) if active}
    assert names == {"Lost", "ClockDrift", "State.NoMainsPower", "Universal1"}
    with pytest.raises(ua.uaerrors.BadSubscriptionIdInvalid):
        await client.get_node(IDS.ConditionType).call_method(refresh, ua.Variant(999, ua.VariantType.UInt32))


async def test_batches_parameter_changes_and_new_nodes_are_events(rig):
    simulator, client = rig
    batches, _ = await listen(client, node(client, "r"), client.get_node(ua.NodeId("BatchEventType", 3)))
    log_type = client.get_node(ua.NodeId("DeviceLogEventType", 3))
    changes, _ = await listen(client, client.nodes.server, IDS.GeneralModelChangeEventType)
    before = await node(client, "w").read_event_history(LONG_AGO, FAR_AHEAD, evtypes=log_type)
    log, _ = await listen(client, node(client, "w"), log_type)

    await call(client, "r.Batch2.Start", "", "")
    await eventually(lambda: batches)
    simulator.do("3 batch 2 off")
    await node(client, "w.Settings.DailyArchiveHour").write_value(7)
    simulator.do("3 set Math9 1.5")
    await eventually(lambda: len(batches) == 2 and log and changes)

    assert [(e.SourceName, e.Running) for e in batches] == [("r.Batch2", True), ("r.Batch2", False)]
    assert [e.Message.Text for e in log] == ["Parameter DailyArchiveHour was set to 7"]
    assert [(c.Affected, c.Verb) for c in changes[0].Changes] == [(ua.NodeId("r.Math9", 2), 1)]
    stored = await node(client, "w").read_event_history(LONG_AGO, FAR_AHEAD, evtypes=log_type)
    assert [e.EventId for e in stored] == [e.EventId for e in before + log]


async def test_audit_history_is_paged_and_for_engineers_only(plant):
    simulator = plant.simulate("rsg45:1")
    hashed = plant.command("user", "hash", stdin="secret").stdout.strip()
    user = account("boss", "engineer", hashed)
    security = "[security]\nallow_unencrypted=true\nanonymous='operator'\n"
    plant.configure(user + line(simulator) + meter("r", "rsg45"), security)
    url = plant.run().url
    kind = IDS.AuditUpdateMethodEventType
    async with Client(url) as operator, Client(url.replace("//", "//boss:secret@")) as engineer:
        for n in range(5):
            await call(operator, "r.PushText", f"text {n}")
        assert await operator.nodes.server.read_event_history(LONG_AGO, FAR_AHEAD, evtypes=kind) == []

        async def texts(*arguments):
            events = await engineer.nodes.server.read_event_history(*arguments, evtypes=kind)
            return [int(event.InputArguments[0].Value[-1]) for event in events]

        soon = datetime.now(UTC) + timedelta(minutes=1)
        assert await texts(LONG_AGO, soon) == [0, 1, 2, 3, 4]
        assert await texts(soon, LONG_AGO, 2) == await texts(None, None, 2) == [4, 3]


def test_node_opcua_receives_and_acknowledges_an_alarm(plant, demo):
    outcome = plant.node_opcua(demo.url, "", script="alarm.cjs")
    assert outcome == {"result": [["ClockDrift", True, False, ""], ["ClockDrift", True, True, "seen"]]}


async def test_asyncua_acknowledges_the_demos_alarm(demo):
    async with Client(demo.url) as client:
        await wait_value(node(client, "heat2.Link.Online"), True)
        events, subscription = await listen(client, node(client, "heat2"), ALARM)
        own = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
        await client.get_node(IDS.ConditionType).call_method("0:ConditionRefresh", own)
        await eventually(lambda: len(events) == 3)
        await acknowledge(client, events[1])
        await eventually(lambda: states(events[3:]) == [("ClockDrift", True, True)])
