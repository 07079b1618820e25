"""Requests that are too deep, too long or cut short (Part 6, 5.1 and 5.2)."""

from contextlib import suppress

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary, struct_to_binary
from crypto import BASIC, NONE
from plant import FAR_AHEAD, LONG_AGO
from wire import STATE, Refused, history_read, refused, request, sized, u32

from channel.common import PING, UNDECODABLE, peak_megabytes

# Each value below is an encoded Variant, which starts with its type.
DIAGNOSTIC, VARIANTS, DATA_VALUE, OBJECT = b"\x19", b"\x98", b"\x17", b"\x16"
HUGE = u32(0x7FFF_FFFF)


def encoding(name, form="Binary"):
    return nodeid_to_binary(ua.NodeId(getattr(ua.ObjectIds, f"{name}_Encoding_Default{form}")))


def literal(variant):
    """An ExtensionObject that holds a Variant."""
    return encoding("LiteralOperand") + b"\x01" + sized(variant)


def arrays(depth, length=1):
    return (VARIANTS + u32(length)) * depth + b"\0"


def objects(depth):
    head = OBJECT + encoding("LiteralOperand") + b"\x01"
    return b"".join(head + u32(10 * below + 1) for below in reversed(range(depth))) + b"\0"


def xml(opening, closing, size):
    depth = size // len(opening + closing)
    body = b"<LiteralOperand><Value>" + opening * depth + closing * depth + b"</Value></LiteralOperand>"
    return OBJECT + encoding("LiteralOperand", "Xml") + b"\x02" + sized(body)


# Each takes the number of bytes that it may fill.
BOMBS = {
    "DiagnosticInfo": lambda size: DIAGNOSTIC + b"\x40" * size + b"\0",
    "DiagnosticInfo in an object": lambda size: (
        OBJECT + encoding("StatusResult") + b"\x01" + sized(u32(0) + b"\x40" * size + b"\0")
    ),
    "DiagnosticInfo in an array": lambda size: b"\x99" + u32(1) + b"\x40" * size + b"\0",
    "Variant in DataValue": lambda size: (DATA_VALUE + b"\x01") * (size // 2) + b"\0",
    "Variant in Variant": lambda size: b"\x18" * size + b"\0",
    "arrays": lambda size: arrays(size // 5),
    "objects": lambda size: objects(size // 10),
    "XML elements": lambda size: xml(b"<a>", b"</a>", size),
    "XML variants": lambda size: xml(
        b"<Value><ListOfVariant><Variant>", b"</Variant></ListOfVariant></Value>", size
    ),
    "XML entities": lambda size: (
        OBJECT
        + encoding("LiteralOperand", "Xml")
        + b"\x02"
        + sized(
            b"<!DOCTYPE a [<!ENTITY e0 'xxxxxxxx'>"
            + b"".join(b"<!ENTITY e%d '%s'>" % (n + 1, b"&e%d;" % n * 10) for n in range(9))
            + b"]><LiteralOperand><Value><Value><String>&e9;</String></Value></Value></LiteralOperand>"
        )
    ),
    "long String": lambda size: b"\x0c" + HUGE,
    "long ByteString": lambda size: b"\x0f" + HUGE,
    "long NodeId": lambda size: b"\x11\x03\0\0" + HUGE,
    "long object": lambda size: OBJECT + encoding("LiteralOperand") + b"\x01" + HUGE,
    "long array": lambda size: b"\x97" + HUGE,
    "long array in an object": lambda size: OBJECT + encoding("EventFilter") + b"\x01" + sized(HUGE),
    "long arrays in one another": lambda size: arrays(12, 1_000_000),
    "long dimensions": lambda size: b"\xc3" + u32(1) + b"\0" + HUGE,
    "overflowing dimensions": lambda size: b"\xc3" + u32(1) + b"\0" + u32(4, *[0x10000] * 4),
}


def raw(name, token, rest, additional=b"\0\0\0"):
    """A request from its encoded parts. A null AdditionalHeader is the last three bytes of the header."""
    header = struct_to_binary(ua.RequestHeader(token, RequestHandle=77))
    return encoding(f"{name}Request") + header[:-3] + additional + rest


def write(token, variant):
    target = nodeid_to_binary(STATE) + u32(ua.AttributeIds.Value) + sized(None)
    return raw("Write", token, u32(1) + target + b"\x01" + variant)


def carriers(token, subscription, variant):
    """Requests with the value in each place that can hold one."""
    server, unsigned = ua.NodeId(ua.ObjectIds.Server), sized(None) * 2
    operand = ua.ExtensionObject(ua.NodeId(ua.ObjectIds.LiteralOperand_Encoding_DefaultBinary), variant)
    where = ua.ContentFilter([ua.ContentFilterElement(ua.FilterOperator.IsNull, [operand])])
    field = ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.BaseEventType), [ua.QualifiedName("Time")], 13)
    events = ua.EventFilter([field], where)
    item = ua.MonitoredItemCreateRequest(ua.ReadValueId(server, ua.AttributeIds.EventNotifier))
    item.RequestedParameters.Filter = events
    live = request("CreateMonitoredItems", SubscriptionId=subscription, ItemsToCreate=[item])
    past = history_read(ua.ReadEventDetails(1, LONG_AGO, FAR_AHEAD, events), [ua.HistoryReadValueId(server)])
    live.RequestHeader = past.RequestHeader = ua.RequestHeader(token)
    return {
        "Write": write(token, variant),
        "Call": raw("Call", token, u32(1) + nodeid_to_binary(server) * 2 + u32(1) + variant),
        "filter": live,
        "history filter": past,
        "header": raw("FindServers", token, sized(None) * 3, literal(variant)),
        "identity": raw("ActivateSession", token, unsigned + u32(0, 0) + literal(variant) + unsigned),
    }


@pytest.mark.parametrize("bomb", BOMBS)
@pytest.mark.parametrize("login", [False, True], ids=["stranger", "user"])
def test_a_hostile_value_is_an_error_for_its_sender_alone(rig, closed, bomb, login):
    """Part 6, 5.1.8, 5.1.9 and 5.2.2.12. The body of an ExtensionObject may be left unread."""
    target, variant = rig if login else closed, BOMBS[bomb](200_000 if login else 60_000)
    bystander, before = target.channel(NONE if login else BASIC), peak_megabytes(target)
    for place in carriers(ua.NodeId(), 0, b""):
        channel, token, subscription = target.channel(NONE), ua.NodeId(), 0
        if login:
            session = channel.login(None)
            token, subscription = session.token, session.subscribe()
        try:
            response = channel.call(carriers(token, subscription, variant)[place])
        except Refused as refusal:
            assert refusal.how != "closed", place
            assert not login or place not in ("Write", "Call") or refusal.code in UNDECODABLE, place
        else:
            assert place == "header" or login and place != "identity", place
            if place != "header" and not (variant.startswith(OBJECT) and "filter" in place):
                [result] = response.Results
                assert not getattr(result, "StatusCode", result).is_good(), place
        if login:
            with suppress(Refused):
                session.close()
    if not login:
        channel = target.connect(NONE).hello()
        parameters = struct_to_binary(channel.opening().Parameters)
        channel.write(channel.seal_open(raw("OpenSecureChannel", ua.NodeId(), parameters, literal(variant))))
        with suppress(Refused):
            channel.opened()
    assert bystander.call(PING).Servers and peak_megabytes(target) < before + 50


def test_too_deep_a_value_gets_a_fault_with_its_handle_and_the_session_goes_on(rig):
    """Part 6, 5.1.9, and Part 4, 7.34."""
    session = rig.channel().login()
    assert not session.channel.call(write(session.token, arrays(4))).Results[0].is_good()
    header = session.channel.answer(session.channel.send(write(session.token, arrays(1000)))).ResponseHeader
    assert (header.ServiceResult.name, header.RequestHandle) == ("BadEncodingLimitsExceeded", 77)
    assert session.works()


def test_a_hostile_value_does_no_harm_when_it_comes_back_from_the_audit_trail(rig):
    """Part 6, 5.1.8. The reply is left undecoded, as it may hold the values."""
    session = rig.channel().login("engineer")
    for bomb in BOMBS.values():
        if (variant := bomb(60_000)).startswith(OBJECT):
            session.channel.answer(session.channel.send(write(session.token, variant)))
    base = ua.NodeId(ua.ObjectIds.BaseEventType)
    fields = [
        ua.SimpleAttributeOperand(base, [ua.QualifiedName(name)], 13) for name in ("NewValue", "Message")
    ]
    details = ua.ReadEventDetails(0, LONG_AGO, FAR_AHEAD, ua.EventFilter(fields))
    asked = session.send(history_read(details, [ua.HistoryReadValueId(ua.NodeId(ua.ObjectIds.Server))]))
    session.channel.receive()
    assert session.channel.replies[asked].startswith(encoding("HistoryReadResponse")) and session.works()


def test_a_variant_nested_100_deep_is_decoded(rig):
    """Part 6, 5.1.9, sets this as the least that a decoder takes."""
    session = rig.channel().login()
    assert len(session.channel.call(write(session.token, arrays(99))).Results) == 1


def test_a_request_cut_short_at_any_byte_is_undecodable(rig):
    """Part 6, 5.2."""
    session = rig.channel(NONE).login(None)
    body = write(session.token, objects(2))
    for length in range(1, len(body)):
        try:
            session.channel.call(body[:length])
        except Refused as refusal:
            assert refusal.code in UNDECODABLE, length
            if refusal.how == "error":
                session = session.on(rig.channel(NONE)).activate(None)
        else:
            raise AssertionError(f"{length} bytes were accepted")


@pytest.mark.parametrize("kind", [b"\x01\x00\xff\xfe", encoding("ReadResponse"), encoding("LiteralOperand")])
def test_what_is_no_request_is_an_unsupported_service(rig, kind):
    """Part 4, 7.38.2."""
    session = rig.channel().login()
    with refused("BadServiceUnsupported", "BadDecodingError", "BadDataTypeIdUnknown"):
        session.channel.call(kind + struct_to_binary(ua.RequestHeader(session.token)))
