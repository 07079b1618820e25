"""The Method service set (Part 4, 5.12), the Server object's methods (Part 5, 9), and their audit trail."""

import json

import pytest
from asyncua import ua
from plant import FAR_AHEAD, LONG_AGO
from services import (
    ATTRIBUTE,
    MODE,
    TYPE,
    UNKNOWN_ID,
    element,
    event_filter,
    field,
    nid,
    outcome,
    plain,
    statuses,
    uint32,
)

GET_ITEMS, RESEND = "Server_GetMonitoredItems", "Server_ResendData"
ALL_DIAGNOSTICS = 0x3FF


def texts(site):
    return json.loads(site.simulator.do("3 state"))["texts"]


def push(text):
    return ua.CallMethodRequest(nid("r"), nid("r.PushText"), [ua.Variant(text)])


async def test_5_12_2_an_empty_call_is_nothing_to_do(session):
    assert await outcome(session.ask("Call")) == "BadNothingToDo"


async def test_5_12_2_results_come_in_the_order_of_the_calls_and_each_fails_alone(site, session):
    standard = ua.CallMethodRequest(nid("Server"), nid(GET_ITEMS), [uint32(UNKNOWN_ID)])
    reply = await session.ask("Call", MethodsToCall=[push("first"), standard, push(5), push("second")])
    assert statuses(reply.Results) == ["Good", "BadSubscriptionIdInvalid", "BadInvalidArgument", "Good"]
    assert sorted(texts(site)[-2:]) == ["first", "second"]
    assert not reply.DiagnosticInfos


@pytest.mark.parametrize(
    ("owner", "method", "allowed"),
    [
        ("nothing", "r.PushText", ["BadNodeIdUnknown"]),
        (ua.NodeId(), "r.PushText", ["BadNodeIdInvalid", "BadNodeIdUnknown"]),
        ("r.Universal1", "r.PushText", ["BadNodeIdInvalid", "BadMethodInvalid"]),
        ("h", "r.PushText", ["BadMethodInvalid"]),
        ("Server", "r.PushText", ["BadMethodInvalid"]),
        ("r", "r.Nothing", ["BadMethodInvalid"]),
        ("r", "r.Universal1", ["BadMethodInvalid"]),
        ("r", ua.NodeId(), ["BadMethodInvalid"]),
        ("r", GET_ITEMS, ["BadMethodInvalid"]),
    ],
)
async def test_5_12_2_the_method_must_be_one_of_the_object(site, session, owner, method, allowed):
    assert await session.call_status(owner, method, "astray") in allowed
    assert "astray" not in texts(site)


@pytest.mark.parametrize(
    ("owner", "method", "arguments"),
    [
        ("r.Batch2", "r.Batch2.Start", ["", ""]),
        ("Server", GET_ITEMS, [uint32(1)]),
        ("Server", RESEND, [uint32(1)]),
    ],
)
async def test_5_12_2_arguments_are_counted_and_their_types_checked(session, owner, method, arguments):
    assert await session.call_status(owner, method, *arguments[:-1]) == "BadArgumentsMissing"
    assert await session.call_status(owner, method, *arguments, "more") == "BadTooManyArguments"
    last = ua.Variant(arguments[-1]) if isinstance(arguments[-1], str) else arguments[-1]
    for wrong in (ua.Variant(True), ua.Variant([last.Value], last.VariantType)):
        result = await session.call(owner, method, *arguments[:-1], wrong)
        assert result.StatusCode.name == "BadInvalidArgument" and not result.OutputArguments
        assert statuses(result.InputArgumentResults) == ["Good"] * (len(arguments) - 1) + ["BadTypeMismatch"]


async def test_5_12_2_outputs_are_as_declared(session):
    declared = await session.value("r.ReadLimits.OutputArguments")
    result = await session.call("r", "r.ReadLimits")
    assert result.StatusCode.is_good() and not result.InputArgumentResults
    found = [(ua.NodeId(each.VariantType.value), each.is_array) for each in result.OutputArguments]
    assert found == [(each.DataType, each.ValueRank == 1) for each in declared]


async def test_5_12_2_diagnostics_come_when_asked_for_and_match_the_results(session):
    calls = [push("fine"), push("no;semicolon")]
    reply = await session.ask("Call", diagnostics=ALL_DIAGNOSTICS, MethodsToCall=calls)
    assert [result.StatusCode.is_good() for result in reply.Results] == [True, False]
    _, reason = reply.DiagnosticInfos
    table = reply.ResponseHeader.StringTable
    assert reason.AdditionalInfo or table[reason.LocalizedText]


async def test_part3_5_7_user_executable_is_what_a_call_meets(site, session, connect):
    viewer = await connect("viewer")
    for user, may, status in ((viewer, False, "BadUserAccessDenied"), (session, True, "Good")):
        assert await user.value("r.PushText", ATTRIBUTE.Executable) is True
        assert await user.value("r.PushText", ATTRIBUTE.UserExecutable) is may
        assert await user.call_status("r", "r.PushText", f"may: {may}") == status
        assert (f"may: {may}" in texts(site)) == may
    own = uint32((await viewer.subscribe()).id)
    assert [await viewer.call_status("Server", each, own) for each in (GET_ITEMS, RESEND)] == ["Good"] * 2


@pytest.mark.parametrize("method", [GET_ITEMS, "ServerType_GetMonitoredItems"])
async def test_part5_9_1_get_monitored_items_pairs_the_ids_with_the_handles(session, method):
    """Part 4, 5.12.2 lets the method be named on the object or on its type."""
    subscription = await session.subscribe()

    async def listed():
        result = await session.call("Server", method, uint32(subscription.id))
        assert [(each.VariantType, each.is_array) for each in result.OutputArguments] == [
            (TYPE.UInt32, True)
        ] * 2
        return sorted(zip(*(each.Value or [] for each in result.OutputArguments), strict=True))

    assert await listed() == []
    gone, *items = [await subscription.watch("h.T1", mode=mode) for mode in (MODE.Reporting, *MODE)]
    items.append(await subscription.watch("h", condition=event_filter(["EventId"])))
    await subscription.ask("DeleteMonitoredItems", MonitoredItemIds=[gone.id])
    assert await listed() == sorted((item.id, item.handle) for item in items)


@pytest.mark.parametrize("method", [GET_ITEMS, RESEND])
async def test_part5_9_only_the_sessions_own_subscription_can_be_named(session, connect, method):
    foreign = await (await connect()).subscribe()
    assert await session.call_status("Server", method, uint32(UNKNOWN_ID)) == "BadSubscriptionIdInvalid"
    assert await session.call_status("Server", method, uint32(foreign.id)) == "BadUserAccessDenied"


async def test_part5_9_2_resend_data_repeats_the_values_of_reporting_items(site, session):
    await site.set(session, "T1", 1)
    subscription = await session.subscribe()
    steady, changed = await subscription.watch("h.Info.Model"), await subscription.watch("h.T1")
    silent = [await subscription.watch("h.T1", mode=mode) for mode in (MODE.Sampling, MODE.Disabled)]
    for item in (steady, changed):
        await subscription.take(item)

    await site.set(session, "T1", 2)
    assert await session.call_status("Server", RESEND, uint32(subscription.id)) == "Good"
    assert plain(await subscription.take(steady)) == ["IM2300"]
    assert plain(await subscription.take(changed)) == [2], "a queued value is sent, and not repeated"
    assert [item.received for item in silent] == [[], []]


async def test_part5_6_4_a_call_and_a_write_are_audited_live_and_in_history(session, connect):
    paths = "EventType ClientUserId Status MethodId InputArguments AttributeId NewValue".split()
    paths += "EventId Time ActionTimeStamp ServerId SourceName".split()
    kinds = [nid("AuditUpdateMethodEventType"), nid("AuditWriteUpdateEventType")]
    wanted = event_filter(paths, element("InList", field("EventType"), *kinds))
    subscription = await session.subscribe()
    item = await subscription.watch("Server", condition=wanted)
    operator = await connect("operator")
    assert await operator.call_status("r", "r.PushText", "audited") == "Good"
    assert await operator.write("w.Settings.DailyArchiveHour", uint32(3)) == ["BadUserAccessDenied"]

    called, written = await subscription.take(item, 2)
    assert called[:7] == [kinds[0], "operator", True, nid("r.PushText"), [ua.Variant("audited")], None, None]
    assert written[:7] == [kinds[1], "operator", False, None, None, ATTRIBUTE.Value, 3]
    [server_uri] = await session.value("Server_ServerArray")
    assert (called[-2:], written[-2:]) == ([server_uri, "Attribute/Call"], [server_uri, "Attribute/Write"])
    assert all(called[7:] + written[7:])

    details = ua.ReadEventDetails(0, LONG_AGO, FAR_AHEAD, wanted)
    [stored], [hidden] = await session.history(details, "Server"), await operator.history(details, "Server")
    ids = [event.EventFields[7].Value for event in stored.HistoryData.Events]
    assert ids[-2:] == [called[7], written[7]]
    assert not getattr(hidden.HistoryData, "Events", None)


async def test_5_7_3_audit_events_follow_the_sessions_present_user(session, connect):
    """The item is made by an engineer, and then the session changes user."""
    wanted = event_filter(["NewValue"], element("OfType", nid("AuditWriteUpdateEventType")))
    watcher = await connect("engineer")
    subscription, witness = await watcher.subscribe(), await session.subscribe()
    item, seen = [await each.watch("Server", condition=wanted) for each in (subscription, witness)]
    for user, expected in (("viewer", []), ("engineer", [["engineer"]])):
        await watcher.activate(user)
        await session.write("h.Info.Model", user)
        assert await witness.take(seen) == [[user]]
        assert await subscription.take(item, len(expected)) == expected
