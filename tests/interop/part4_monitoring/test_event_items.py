"""Items that monitor events: their queues (Part 4, 5.13.1.5) and their filters (7.7 and 7.22.3)."""

import pytest
from asyncua import ua
from plant import LONG_AGO
from services import MODE, TYPE, Item, element, event_filter, field, nid, statuses, uint32

from part4_monitoring.common import BAD_EVENT_FILTER

WRITES = element("OfType", nid("AuditWriteUpdateEventType"))


async def raise_events(session, *values):
    """A refused write is an audit event whose NewValue the test chooses, and needs no device."""
    assert set(await session.write("h.Info.Model", *values)) == {"BadNotWritable"}


@pytest.mark.parametrize("queue", [0, 1])
async def test_5_13_1_5_a_burst_of_events_comes_whole_and_alone(session, queue):
    subscription = await session.subscribe(interval=200)
    item = await subscription.watch("Server", queue=queue, condition=event_filter(["NewValue"], WRITES))
    await raise_events(session, *range(20))
    assert await subscription.take(item, 20) == [[n] for n in range(20)]
    assert item.result.RevisedQueueSize >= 20


async def test_5_13_1_5_lost_events_are_replaced_by_one_overflow_event(session, subscription):
    """Each time that a condition is disabled or enabled is an event."""
    condition, size = nid("h.Alarms.P2"), 1000
    wanted = event_filter(["EventType", "EventId"], element("Equals", field("ConditionId"), condition))
    witness = await subscription.watch("h", queue=2 * size, condition=wanted)
    oldest = await subscription.watch("h", queue=size, condition=wanted)
    newest = await subscription.watch("h", queue=size, condition=wanted, discard_oldest=False)
    calls = [ua.CallMethodRequest(condition, nid(f"ConditionType_{each}")) for each in ("Disable", "Enable")]
    for _ in range(size // 50 + 1):
        assert set(statuses((await session.ask("Call", MethodsToCall=calls * 25)).Results)) == {"Good"}
    raised = await subscription.take(witness, size + 50)

    (first, *after), (*before, last) = oldest.received, newest.received
    assert first[0] == last[0] == nid("EventQueueOverflowEventType")
    assert after in (raised[-size:], raised[-size + 1 :])
    assert before in (raised[:size], raised[: size - 1], raised[: size - 1] + raised[-1:])


async def test_7_7_3_each_operator_of_a_where_clause(session, subscription):
    text, number, absent = field("NewValue"), field("AttributeId"), field("ActiveState/Id")
    second, third = ua.ElementOperand(1), ua.ElementOperand(2)
    true, false, null = element("Equals", 1, 1), element("Equals", 1, 2), element("Equals", absent, True)
    passing = [
        [element("Equals", text, "Pump 7%")],
        [element("Equals", number, 13.0)],
        [element("Equals", number, "13")],
        [element("Equals", field("Status"), 0)],
        [element("Equals", field("EventType"), nid("AuditWriteUpdateEventType"))],
        [element("Equals", field("EventId"), field("EventId"))],
        [element("Equals", text, ua.LocalizedText("Pump 7%"))],
        [element("IsNull", absent)],
        [element("GreaterThan", field("Time"), LONG_AGO)],
        [element("GreaterThan", number, -1)],
        [element("LessThan", number, 13.5)],
        [element("GreaterThanOrEqual", number, 13)],
        [element("LessThanOrEqual", number, ua.Variant(13, TYPE.Byte))],
        *([element("Like", text, each)] for each in ("Pump%", "%u_p%", "[O-Q]ump [^1-6]%", "Pump 7\\%")),
        [element("Between", number, 13, 14)],
        [element("InList", text, "Valve", "Pump 7%")],
        [element("Not", second), false],
        [element("And", second, third), true, true],
        [element("Or", second, third), null, true],
        [element("Not", second), element("And", third, False), null],
        [element("Like", second, "13"), element("Cast", number, nid("String"))],
        [element("IsNull", second), element("Cast", text, nid("Int32"))],
        [element("Equals", second, 5), element("BitwiseAnd", number, uint32(7))],
        [element("Equals", second, 15), element("BitwiseOr", number, uint32(6))],
        [element("OfType", nid("AuditEventType"))],
    ]
    failing = [
        [element("Equals", text, "pump 7%")],
        [element("Equals", text, 7)],
        [element("IsNull", text)],
        [element("GreaterThan", number, 13)],
        [element("LessThan", field("Time"), LONG_AGO)],
        *([element("Like", text, each)] for each in ("Pump", "pump%", "Pump_", "[^P]%", "Pump\\%")),
        [element("Between", number, 14, 20)],
        [element("InList", number, 12, 14)],
        [element("Not", second), true],
        [element("Not", second), null],
        [element("And", second, third), true, null],
        [element("Or", second, third), false, false],
        [element("OfType", nid("ConditionType"))],
    ]
    clauses = passing + failing
    items = [Item("Server", condition=event_filter(["NewValue"], *clause)) for clause in clauses]
    assert await subscription.create(*items) == ["Good"] * len(items)
    await raise_events(session, "Pump 7%")
    await subscription.drain(lambda: any(item.received for item in items))
    passed = [["Pump 7%"] in item.received for item in items]
    assert [clause for n, clause in enumerate(clauses) if passed[n] != (n < len(passing))] == []


@pytest.mark.parametrize(
    ("wrong", "allowed"),
    [
        (element("Equals", 1), "BadFilterOperandCountMismatch"),
        (element("Not", True, True), "BadFilterOperandCountMismatch"),
        (element("Not", ua.ElementOperand(9)), "BadFilterOperandInvalid BadFilterElementInvalid"),
        (element("Not", ua.ElementOperand(1)), "BadFilterOperandInvalid BadFilterElementInvalid"),
        (element("OfType", "text"), "BadFilterOperandInvalid BadFilterLiteralInvalid"),
        (element("InView", nid("ViewsFolder")), "BadFilterOperatorUnsupported BadFilterOperatorInvalid"),
    ],
)
async def test_7_7_2_a_bad_element_of_a_where_clause_is_named(subscription, wrong, allowed):
    item = Item("Server", condition=event_filter(["EventId"], element("Not", ua.ElementOperand(1)), wrong))
    assert (await subscription.create(item))[0] in BAD_EVENT_FILTER
    good, bad = statuses(item.result.FilterResult.WhereClauseResult.ElementResults)
    assert good == "Good" and bad in allowed.split()


async def test_7_22_3_a_bad_select_clause_is_named_and_its_field_is_null(session, subscription):
    def selecting(path="NewValue", of="AuditWriteUpdateEventType", **changes):
        operand = field(path, of)
        for name, value in changes.items():
            setattr(operand, name, value)
        return operand

    cases = [
        (selecting(), "Good", "text"),
        (selecting(IndexRange="1:2"), "Good", "ex"),
        (selecting("ClientUserId", "ConditionType"), "Good", None),
        (selecting("Nothing", "BaseEventType"), "Good BadNodeIdUnknown", None),
        (selecting("Nothing"), "BadNodeIdUnknown BadBrowseNameInvalid", None),
        (selecting(of="FolderType"), "BadTypeDefinitionInvalid", None),
        (selecting(of="h.T9"), "BadNodeIdUnknown BadNodeIdInvalid BadTypeDefinitionInvalid", None),
        (selecting(""), "BadBrowseNameInvalid", None),
        (selecting(AttributeId=99), "BadAttributeIdInvalid", None),
    ]
    wanted = ua.EventFilter([operand for operand, *_ in cases], ua.ContentFilter([WRITES]))
    item = await subscription.watch("Server", condition=wanted)
    found = statuses(item.result.FilterResult.SelectClauseResults)
    assert [(n, found[n]) for n, (_, allowed, _) in enumerate(cases) if found[n] not in allowed.split()] == []
    await raise_events(session, "text")
    assert await subscription.take(item) == [[value for *_, value in cases]]


async def test_7_7_4_5_an_operands_type_restricts_it_to_events_of_that_type(session, subscription):
    operands = [field("ClientUserId", of) for of in ("AuditEventType", "ConditionType")]
    item = await subscription.watch("Server", condition=ua.EventFilter(operands, ua.ContentFilter([WRITES])))
    await raise_events(session, "text")
    [[as_audit_event, as_condition]] = await subscription.take(item)
    assert as_audit_event and as_condition is None


async def test_5_13_3_an_event_item_follows_its_mode_and_its_new_filter(session, subscription):
    wanted = event_filter(["NewValue"], WRITES)
    item, witness = [await subscription.watch("Server", condition=wanted) for _ in range(2)]
    for mode in (MODE.Disabled, MODE.Sampling):
        await subscription.set_mode(mode, item.id)
        await raise_events(session, mode.name)
        assert (await subscription.take(witness), item.received) == ([[mode.name]], [])
    await subscription.set_mode(MODE.Reporting, item.id)
    assert await subscription.take(item) == [["Sampling"]]
    narrower = event_filter(["Status", "NewValue"], element("Equals", field("NewValue"), "b"))
    assert (await subscription.modify(item, Filter=narrower)).StatusCode.is_good()
    await raise_events(session, "a", "b")
    assert await subscription.take(item) == [[False, "b"]]
