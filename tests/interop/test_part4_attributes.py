"""The Attribute service set (Part 4, 5.11), and the attributes that Part 3 gives each node class."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from plant import FAR_AHEAD, LONG_AGO, eventually, line, meter, pairs
from services import (
    ATTRIBUTE,
    STAMPS,
    TYPE,
    Fault,
    event_filter,
    nid,
    outcome,
    plain,
    statuses,
    target,
    uint32,
)
from testbed import shared_key

SETTING = "w.Settings.DailyArchiveHour"
COMMON = "NodeId NodeClass BrowseName DisplayName"
COMMON_OPTIONAL = "Description WriteMask UserWriteMask RolePermissions UserRolePermissions AccessRestrictions"
VARIABLE = "Value DataType ValueRank AccessLevel UserAccessLevel Historizing"
VARIABLE_OPTIONAL = "ArrayDimensions MinimumSamplingInterval AccessLevelEx"
ATTRIBUTE_TYPES = {
    TYPE.NodeId: "NodeId DataType",
    TYPE.Int32: "NodeClass ValueRank",
    TYPE.QualifiedName: "BrowseName",
    TYPE.LocalizedText: "DisplayName Description InverseName",
    TYPE.UInt32: "WriteMask UserWriteMask AccessLevelEx",
    TYPE.Boolean: "IsAbstract Symmetric Historizing Executable UserExecutable",
    TYPE.Byte: "EventNotifier AccessLevel UserAccessLevel",
    TYPE.Double: "MinimumSamplingInterval",
}


def raw(page=0):
    return ua.ReadRawModifiedDetails(False, LONG_AGO, FAR_AHEAD, page, False)


def resumed(point, name="h.T1"):
    return ua.HistoryReadValueId(nid(name), ContinuationPoint=point)


@pytest.fixture
async def records(site, session):
    """The archive of h.T1, once the server has all of it."""
    expected = site.simulator.archive(1, "main", "T1")

    async def is_copied():
        [result] = await session.history(raw(), "h.T1")
        return result.StatusCode.is_good() and pairs(result.HistoryData.DataValues or []) == expected

    await eventually(is_copied)
    return expected


@pytest.mark.parametrize(
    ("names", "mandatory", "optional"),
    [
        (["Server", "Meters", "h"], "EventNotifier", ""),
        (["Server_ServerStatus", "h.T1", "h.T1.EURange", "h.Link.Online"], VARIABLE, VARIABLE_OPTIONAL),
        (["Server_GetMonitoredItems", "r.PushText"], "Executable UserExecutable", ""),
        (["BaseEventType", ua.NodeId("MeterType", 3)], "IsAbstract", ""),
        (["AnalogItemType"], "DataType ValueRank IsAbstract", "Value ArrayDimensions"),
        (["HasComponent"], "IsAbstract Symmetric InverseName", ""),
        (["Double"], "IsAbstract", "DataTypeDefinition"),
        (["Range", "ServerState"], "IsAbstract DataTypeDefinition", ""),
    ],
)
async def test_part3_5_a_node_has_the_attributes_of_its_class_and_no_others(
    session, names, mandatory, optional
):
    types = {name: kind for kind, listed in ATTRIBUTE_TYPES.items() for name in listed.split()}
    for name in names:
        values = await session.read(*(target(name, attribute) for attribute in ATTRIBUTE))
        for attribute, value in zip(ATTRIBUTE, values, strict=True):
            allowed = ["BadAttributeIdInvalid"]
            if attribute.name in f"{COMMON} {mandatory}".split():
                allowed = ["Good"]
            elif attribute.name in f"{COMMON_OPTIONAL} {optional}".split():
                allowed.append("Good")
            assert value.StatusCode.name in allowed, (name, attribute)
            if value.StatusCode.is_good() and attribute.name in types:
                assert value.Value.VariantType == types[attribute.name], (name, attribute)


async def test_5_11_2_each_bad_operation_fails_alone(session):
    values = await session.read("h.T9", ua.NodeId(1, 77), target("h.T1", 0), target("h.T1", 99), "h.T1")
    assert statuses(values) == ["BadNodeIdUnknown"] * 2 + ["BadAttributeIdInvalid"] * 2 + ["Good"]
    assert plain(values[:4]) == [None] * 4


async def test_5_11_bad_requests_fail_whole(session):
    for service in ("Read", "Write", "HistoryUpdate"):
        assert await outcome(session.ask(service)) == "BadNothingToDo", service
    assert await outcome(session.history(raw())) == "BadNothingToDo"
    assert await outcome(session.read("h.T1", MaxAge=-1)) == "BadMaxAgeInvalid"
    invalid = {"TimestampsToReturn": STAMPS.Invalid}
    assert await outcome(session.read("h.T1", **invalid)) == "BadTimestampsToReturnInvalid"
    assert await outcome(session.history(raw(), "h.T1", **invalid)) == "BadTimestampsToReturnInvalid"


@pytest.mark.parametrize("age", [0, 500, 2**31 - 1, 1e300])
async def test_5_11_2_any_max_age_gives_a_value(session, age):
    assert statuses(await session.read("h.T1", "Server_ServerStatus", MaxAge=age)) == ["Good"] * 2


@pytest.mark.parametrize("stamps", [STAMPS.Source, STAMPS.Server, STAMPS.Both, STAMPS.Neither])
async def test_5_11_2_only_the_time_stamps_asked_for_come_and_only_a_value_has_a_source(session, stamps):
    source, server = stamps in (STAMPS.Source, STAMPS.Both), stamps in (STAMPS.Server, STAMPS.Both)
    wanted = "h.T1", "Server_ServerStatus_CurrentTime", target("h.T1", ATTRIBUTE.BrowseName)
    *values, name = await session.read(*wanted, TimestampsToReturn=stamps)
    for value in values:
        assert (bool(value.SourceTimestamp), bool(value.ServerTimestamp)) == (source, server)
    assert name.SourceTimestamp is None and (server or name.ServerTimestamp is None)


async def test_7_27_an_index_range_takes_part_of_an_array_or_a_string(session):
    array, text = "Server_NamespaceArray", "h.Info.Model"
    uris = await session.value(array)
    cases = [
        (array, "", uris),
        (array, "0", uris[:1]),
        (array, "1:2", uris[1:3]),
        (array, "2:4000", uris[2:]),
        (array, "2:3,0:2", ["urn", "urn"]),
        (text, "2:3", "23"),
        (text, "4:99", "00"),
    ]
    values = await session.read(*(target(name, IndexRange=part) for name, part, _ in cases))
    assert plain(values) == [expected for *_, expected in cases]
    [arguments] = plain(await session.read(target("r.Batch2.Start.InputArguments", IndexRange="1")))
    assert [argument.Name for argument in arguments] == ["UserName"]


async def test_7_27_a_range_outside_the_value_is_no_data(session):
    cases = [("Server_NamespaceArray", part) for part in ("40", "40:50", "0,0,0")]
    cases += [("h.Info.Model", "6"), ("h.T1", "0"), ("h.T1.EURange", "0:1")]
    values = await session.read(*(target(name, IndexRange=part) for name, part in cases))
    assert statuses(values) == ["BadIndexRangeNoData"] * len(cases)
    assert plain(values) == [None] * len(cases)


@pytest.mark.parametrize("part", ["2:1", "1:1", "-1", "a", "1:", "0, 1"])
async def test_7_27_a_malformed_range_fails_alone(session, part):
    values = await session.read(target("Server_NamespaceArray", IndexRange=part), "h.T1")
    assert statuses(values) == ["BadIndexRangeInvalid", "Good"]


async def test_7_29_a_data_encoding_is_for_the_value_of_a_structure(session):
    async def status(name, encoding, attribute=ATTRIBUTE.Value):
        return statuses(await session.read(target(name, attribute, DataEncoding=ua.QualifiedName(encoding))))[
            0
        ]

    for structure in ("Server_ServerStatus", "h.T1.EURange"):
        assert await status(structure, "Default Binary") == "Good"
        assert await status(structure, "Default XML") == "BadDataEncodingUnsupported"
        assert await status(structure, "Morse") in ("BadDataEncodingUnsupported", "BadDataEncodingInvalid")
        assert await status(structure, "Default Binary", ATTRIBUTE.BrowseName) == "BadDataEncodingInvalid"
    assert await status("h.T1", "Default Binary") == "BadDataEncodingInvalid"


async def test_5_7_3_texts_are_in_the_first_of_the_sessions_locales_that_the_server_has(session, connect):
    async def language(of):
        text = await of.value("h.T1", ATTRIBUTE.Description)
        return text.Locale[:2], bool(re.search("[а-я]{3}", text.Text))

    russian, english = ("ru", True), ("en", False)
    other = await connect(locales=["ru"])
    assert (await language(other), await language(session)) == (russian, english)
    assert re.search("[а-я]", (await other.value("h.P1.EngineeringUnits")).DisplayName.Text)
    await other.activate(locales=[])
    assert await language(other) == russian, "an empty list keeps the earlier one"
    for locales, expected in (
        (["en-GB", "ru"], english),
        (["de", "ru-RU", "en"], russian),
        (["de"], english),
    ):
        await other.activate(locales=locales)
        assert await language(other) == expected, locales


async def test_5_11_4_a_good_write_is_read_back_and_a_bad_one_fails_alone(session):
    values = uint32(24), "7", ua.Variant([7], TYPE.UInt32), None, uint32(7)
    assert await session.write(SETTING, *values) == ["BadOutOfRange", *["BadTypeMismatch"] * 3, "Good"]
    assert await session.value(SETTING) == 7


async def test_5_11_4_what_cannot_be_written_says_why(session):
    name = ua.LocalizedText("other")
    assert await session.write("h.T9", 1.0) == ["BadNodeIdUnknown"]
    assert await session.write("h", 1.0) == ["BadAttributeIdInvalid"]
    assert await session.write(SETTING, uint32(1), AttributeId=99) == ["BadAttributeIdInvalid"]
    assert await session.write("h.T1", ua.Variant(1, TYPE.Float)) == ["BadNotWritable"]
    assert await session.write("Server_ServiceLevel", ua.Variant(1, TYPE.Byte)) == ["BadNotWritable"]
    for node in (SETTING, "Server"):
        assert await session.write(node, name, AttributeId=ATTRIBUTE.DisplayName) == ["BadNotWritable"]


async def test_5_11_4_a_status_or_a_range_that_cannot_be_kept_is_refused(session):
    """Time stamps are left out: asyncua puts one on every write, so they have to be tolerated."""
    before = await session.value(SETTING)
    spoilt = ua.DataValue(uint32(9), ua.StatusCode(ua.StatusCodes.BadSensorFailure))
    assert await session.write(SETTING, spoilt) == ["BadWriteNotSupported"]
    [ranged] = await session.write(SETTING, uint32(9), IndexRange="0")
    assert ranged in ("BadWriteNotSupported", "BadIndexRangeNoData")
    assert await session.value(SETTING) == before


async def test_part3_5_6_2_the_users_access_level_is_what_a_write_meets(session, connect):
    operator = await connect("operator")
    for user, level, status in ((operator, 1, "BadUserAccessDenied"), (session, 3, "Good")):
        assert await user.value(SETTING, ATTRIBUTE.AccessLevel) == 3
        assert await user.value(SETTING, ATTRIBUTE.UserAccessLevel) == level
        assert await user.write(SETTING, uint32(5)) == [status]


@pytest.mark.parametrize("size", [1, 7, 10, 29, 30])
async def test_5_11_3_history_pages_give_each_value_once(session, records, size):
    found, point = [], None
    for _ in range(len(records) + 1):
        [result] = await session.history(raw(size), resumed(point))
        assert result.StatusCode.is_good() and len(result.HistoryData.DataValues or []) <= size
        found += pairs(result.HistoryData.DataValues or [])
        if not (point := result.ContinuationPoint):
            break
    assert found == records and not point


async def test_5_11_3_a_point_is_of_no_use_once_released_or_elsewhere(session, connect, records):
    [first] = await session.history(raw(5), "h.T1")
    point, invalid = resumed(first.ContinuationPoint), ["BadContinuationPointInvalid"]
    assert statuses(await (await connect()).history(raw(5), point)) == invalid
    assert statuses(await session.history(raw(5), resumed(b"made up"))) == invalid
    assert statuses(await session.browse_next(first.ContinuationPoint)) == invalid
    [released] = await session.history(raw(5), point, ReleaseContinuationPoints=True)
    assert released.StatusCode.is_good() and not released.ContinuationPoint
    assert not getattr(released.HistoryData, "DataValues", None)
    assert statuses(await session.history(raw(5), point)) == invalid


async def test_7_9_history_points_that_are_never_released_are_freed_oldest_first(session, records):
    limit = await session.value("Server_ServerCapabilities_MaxHistoryContinuationPoints")
    assert limit
    points, batch = [], min(limit, 100)
    for _ in range(limit // batch + 2):
        results = await session.history(raw(1), *["h.T1"] * batch)
        assert statuses(results) == ["Good"] * batch
        points += [result.ContinuationPoint for result in results]
    freed, *kept = await session.history(raw(1), *(resumed(points[n]) for n in (-limit - 1, -limit, -1)))
    assert freed.StatusCode.name == "BadContinuationPointInvalid"
    assert [pairs(each.HistoryData.DataValues) for each in kept] == [records[1:2]] * 2


async def test_5_11_3_each_node_without_that_history_fails_alone(session, records):
    unsupported = ("BadHistoryOperationUnsupported", "BadNotReadable")
    names = "h.T1", "h.T9", "h.Info.Model", "h", "Server_ServerStatus"
    good, unknown, *others = statuses(await session.history(raw(), *names))
    assert (good, unknown) == ("Good", "BadNodeIdUnknown") and set(others) <= set(unsupported)
    events = ua.ReadEventDetails(0, LONG_AGO, FAR_AHEAD, event_filter(["EventId"]))
    meters, *others = await session.history(events, "h", "h.T1", "ObjectsFolder")
    assert meters.StatusCode.is_good() and set(statuses(others)) <= set(unsupported)


async def test_5_11_3_a_request_without_details_is_invalid(session):
    try:
        found = statuses(await session.history(None, "h.T1"))
    except Fault as fault:
        found = list(fault.args)
    assert found in (["BadHistoryOperationInvalid"], ["BadHistoryOperationUnsupported"])


async def test_5_11_3_a_standard_node_among_ours_in_a_processed_read_fails_alone(session, records):
    start, end = (datetime.fromtimestamp(records[n][0], UTC) for n in (0, 6))
    functions = [nid(f"AggregateFunction_{name}") for name in ("Minimum", "Count", "Maximum")]
    defaults = ua.AggregateConfiguration(UseServerCapabilitiesDefaults=True)
    details = ua.ReadProcessedDetails(start, end, 0, functions, defaults)
    low, standard, high = await session.history(details, "h.T1", "Server_ServiceLevel", "h.T1")
    assert statuses([low, standard, high]) == ["Good", "BadHistoryOperationUnsupported", "Good"]
    values = [value for _, value in records[:6]]
    assert plain(low.HistoryData.DataValues + high.HistoryData.DataValues) == [min(values), max(values)]


async def test_5_11_3_a_patient_clients_first_page_has_the_day_that_must_be_fetched(
    plant, connect, tmp_path_factory
):
    """A record is one request, so at this pace the day takes twice the 2 s that a hasty client gets."""
    simulator = plant.simulate("im2300:1,records=24,recording=off")
    expected = simulator.archive(1, "main", "T1")
    simulator.do("pace 115200 170ms")
    text = line(simulator).replace("500ms", "10s") + meter("h", poll="1m")
    plant.configure(text, server=shared_key(tmp_path_factory.getbasetemp()))
    session = await connect(url=plant.run().url)
    await session.wait("h.Link.Online", True)
    start = datetime.fromtimestamp(expected[0][0], UTC)
    details = ua.ReadRawModifiedDetails(False, start, start + timedelta(hours=23, seconds=1), 100, False)
    [result] = await session.history(details, "h.T1", hint=30)
    assert result.StatusCode.is_good() and pairs(result.HistoryData.DataValues or []) == expected
    await session.close()


async def test_5_11_5_every_history_update_is_unsupported(session):
    details = [
        ua.DeleteAtTimeDetails(nid("h.T1"), [LONG_AGO]),
        ua.DeleteEventDetails(nid("h"), [b"event"]),
        ua.DeleteRawModifiedDetails(nid("Server_ServiceLevel"), False, LONG_AGO, FAR_AHEAD),
    ]
    reply = await session.ask("HistoryUpdate", HistoryUpdateDetails=details)
    assert statuses(reply.Results) == ["BadHistoryOperationUnsupported"] * 3
