"""The Server object (Part 5, 6.3 and 8.3.2): whether what it says is true."""

import dataclasses
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from instances import faults_below
from plant import FAR_AHEAD, LONG_AGO
from services import (
    ATTRIBUTE,
    MODE,
    TYPE,
    Item,
    Session,
    element,
    event_filter,
    nid,
    outcome,
    plain,
    references,
    statuses,
    target,
)

CAPABILITIES, DIAGNOSTICS = "Server_ServerCapabilities", "Server_ServerDiagnostics"
SUMMARY = f"{DIAGNOSTICS}_ServerDiagnosticsSummary"
SESSIONS = f"{DIAGNOSTICS}_SessionsDiagnosticsSummary"
SECURITY = f"{SESSIONS}_SessionSecurityDiagnosticsArray"
SUBSCRIPTIONS = f"{DIAGNOSTICS}_SubscriptionDiagnosticsArray"
NOWHERE = nid("h.T9")


async def stated(session, name):
    limit = await session.value(f"{CAPABILITIES}_{name}")
    assert limit, f"{name} is not stated"
    return limit


async def test_6_3_1_every_mandatory_child_is_there_and_every_variable_has_a_value_of_its_type(session):
    assert await session.targets("Server", "HasTypeDefinition") == [nid("ServerType")]
    assert await faults_below(session, "Server") == []


async def test_6_3_1_every_method_that_claims_to_be_executable_is_there(session):
    methods = await session.targets("Server", "HasComponent", NodeClassMask=ua.NodeClass.Method)
    assert {nid("Server_GetMonitoredItems"), nid("Server_ResendData")} <= set(methods)
    for method in methods:
        if await session.value(method, ATTRIBUTE.Executable):
            assert await session.call_status("Server", method) == "BadArgumentsMissing", method


async def test_6_3_1_the_server_names_itself_and_its_namespaces(session):
    [endpoint, *_] = await session.client.get_endpoints()
    uri = endpoint.Server.ApplicationUri
    assert await session.value("Server_ServerArray") == [uri]
    expected = ["http://opcfoundation.org/UA/", uri, "urn:meterua:meters", "urn:meterua:types"]
    assert (await session.value("Server_NamespaceArray"))[:4] == expected
    assert await session.value("Server_ServerStatus_BuildInfo_ProductUri") == endpoint.Server.ProductUri
    assert await session.value("Server_Auditing") is True
    assert await session.value("Server_ServiceLevel") >= 200
    assert await session.value("Server", ATTRIBUTE.EventNotifier) == 0b101


async def test_12_10_the_status_is_the_present_one_and_agrees_with_its_parts(site, session):
    before = datetime.now(UTC)
    status = await session.value("Server_ServerStatus")
    clock = await session.value("Server_ServerStatus_CurrentTime")
    slack = timedelta(seconds=1)
    assert before - slack <= status.CurrentTime <= clock <= datetime.now(UTC) + slack
    assert before - timedelta(hours=1) < status.StartTime < before and status.State == ua.ServerState.Running
    assert status.BuildInfo.SoftwareVersion in site.plant.command("--version").stdout.split()
    for parent, whole in (
        ("Server_ServerStatus", status),
        ("Server_ServerStatus_BuildInfo", status.BuildInfo),
    ):
        for name, child in (await session.children(parent)).items():
            assert name == "CurrentTime" or await session.value(child.NodeId) == getattr(whole, name), name


async def test_6_3_2_redundancy_profiles_and_locales_are_stated(session):
    [redundancy] = await session.read("Server_ServerRedundancy_RedundancySupport")
    assert redundancy.Value == ua.Variant(ua.RedundancySupport.None_.value, TYPE.Int32)
    profiles = await stated(session, "ServerProfileArray")
    assert all(each.startswith("http://opcfoundation.org/UA-Profile/") for each in profiles)
    assert any("StandardUA" in each for each in profiles)
    assert {each[:2] for each in await stated(session, "LocaleIdArray")} == {"en", "ru"}


# For each service, the name of its list and an operation that fails at little cost.
OPERATIONS = {
    "Read": ("NodesToRead", target(NOWHERE)),
    "Write": ("NodesToWrite", ua.WriteValue(NOWHERE, ATTRIBUTE.Value)),
    "Call": ("MethodsToCall", ua.CallMethodRequest(NOWHERE, NOWHERE)),
    "Browse": ("NodesToBrowse", references(NOWHERE)),
    "BrowseNext": ("ContinuationPoints", b"x"),
    "RegisterNodes": ("NodesToRegister", NOWHERE),
    "UnregisterNodes": ("NodesToUnregister", NOWHERE),
    "TranslateBrowsePathsToNodeIds": ("BrowsePaths", ua.BrowsePath(NOWHERE)),
    "HistoryRead": ("NodesToRead", ua.HistoryReadValueId(NOWHERE)),
    "CreateMonitoredItems": ("ItemsToCreate", Item(NOWHERE).request),
    "ModifyMonitoredItems": ("ItemsToModify", ua.MonitoredItemModifyRequest()),
    "SetMonitoringMode": ("MonitoredItemIds", 1),
    "DeleteMonitoredItems": ("MonitoredItemIds", 1),
}
OTHER_FIELDS = {
    "NodesPerBrowse": {"View": ua.ViewDescription(Timestamp=ua.get_win_epoch())},
    "NodesPerHistoryReadData": {"HistoryReadDetails": ua.ReadRawModifiedDetails(False, LONG_AGO, FAR_AHEAD)},
    "NodesPerHistoryReadEvents": {
        "HistoryReadDetails": ua.ReadEventDetails(1, LONG_AGO, FAR_AHEAD, event_filter(["EventId"]))
    },
}


@pytest.mark.parametrize(
    ("limit", "service"),
    [
        *((f"NodesPer{each}", each) for each in ("Read", "Write", "Browse", "RegisterNodes")),
        ("NodesPerMethodCall", "Call"),
        ("NodesPerBrowse", "BrowseNext"),
        ("NodesPerRegisterNodes", "UnregisterNodes"),
        ("NodesPerTranslateBrowsePathsToNodeIds", "TranslateBrowsePathsToNodeIds"),
        ("NodesPerHistoryReadData", "HistoryRead"),
        ("NodesPerHistoryReadEvents", "HistoryRead"),
        *(("MonitoredItemsPerCall", each) for each in OPERATIONS if "Monitor" in each),
    ],
)
async def test_6_3_11_an_operation_limit_is_the_enforced_one(session, limit, service):
    count = await stated(session, f"OperationLimits_Max{limit}")
    name, operation = OPERATIONS[service]
    more = {} if service == "BrowseNext" else OTHER_FIELDS.get(limit, {})
    if limit == "MonitoredItemsPerCall":
        more = {"SubscriptionId": (await session.subscribe(interval=60_000)).id}
    # Serving more than this takes a debug build on a busy machine tens of seconds; refusing does not.
    served = min(count, 10_000)
    assert await outcome(session.ask(service, **more, **{name: [operation] * served})) == "Good"
    too_many = await outcome(session.ask(service, **more, **{name: [operation] * (count + 1)}))
    too_long = count == await session.value(f"{CAPABILITIES}_MaxArrayLength")
    assert too_many == "BadTooManyOperations" or (too_long and too_many == "BadEncodingLimitsExceeded")


@pytest.mark.parametrize(("limit", "unit"), [("MaxStringLength", "x"), ("MaxByteStringLength", b"x")])
async def test_6_3_2_a_length_limit_is_the_enforced_one(session, limit, unit):
    length = await stated(session, limit)
    assert await session.call_status("h.T9", "h.T9", unit * length) == "BadNodeIdUnknown"
    assert await outcome(session.call("h.T9", "h.T9", unit * (length + 1))) == "BadEncodingLimitsExceeded"


async def test_6_3_2_the_limit_of_subscriptions_is_the_enforced_one(session):
    limit = await stated(session, "MaxSubscriptionsPerSession")
    made = [await session.subscribe(interval=60_000) for _ in range(limit)]
    assert await outcome(session.subscribe()) == "BadTooManySubscriptions"
    await session.ask("DeleteSubscriptions", SubscriptionIds=[made[0].id])
    assert await outcome(session.subscribe()) == "Good"


async def test_6_3_2_the_limit_of_items_is_the_enforced_one(session):
    limit = await stated(session, "MaxMonitoredItemsPerSubscription")
    batch = min(10_000, await stated(session, "OperationLimits_MaxMonitoredItemsPerCall"))
    subscription = await session.subscribe(interval=60_000)
    request = Item(target("Server", ATTRIBUTE.NodeClass), MODE.Disabled, sampling=60_000).request
    for done in range(0, limit - 1, batch):
        await subscription.ask("CreateMonitoredItems", ItemsToCreate=[request] * min(batch, limit - 1 - done))
    assert await subscription.create(Item("h.T1"), Item("h.T1")) == ["Good", "BadTooManyMonitoredItems"]


async def test_6_3_2_the_limits_of_an_item_are_the_enforced_ones(session):
    subscription = await session.subscribe()
    item = await subscription.watch("Server_ServerStatus_CurrentTime", queue=2**32 - 1, mode=MODE.Disabled)
    assert item.result.RevisedQueueSize == await stated(session, "MaxMonitoredItemsQueueSize")
    assert item.result.RevisedSamplingInterval >= await session.value(
        f"{CAPABILITIES}_MinSupportedSampleRate"
    )

    fields, steps = [await stated(session, f"Max{each}ClauseParameters") for each in ("Select", "Where")]
    for extra in (0, 1):
        chain = [element("Not", ua.ElementOperand(n)) for n in range(1, steps + extra)] + [
            element("Not", True)
        ]
        filters = event_filter(["EventId"] * (fields + extra)), event_filter(["EventId"], *chain)
        found = await subscription.create(*(Item("h", condition=each) for each in filters))
        assert [status == "Good" for status in found] == [not extra] * 2, found


async def test_6_3_2_the_limit_of_sessions_is_the_enforced_one(session, connect):
    others = [await connect() for _ in range(await stated(session, "MaxSessions") - 1)]
    with pytest.raises(ua.uaerrors.BadTooManySessions):
        await connect()
    await others[0].close()
    assert await (await connect()).value("h.Info.Model") == "IM2300"


async def test_12_9_the_summary_counts_sessions_subscriptions_and_refusals(session, connect):
    assert await session.value(f"{DIAGNOSTICS}_EnabledFlag") is True
    start = await session.value(SUMMARY)

    async def moved():
        now = await session.value(SUMMARY)
        parts = await session.children(SUMMARY)
        assert plain(await session.read(*(part.NodeId for part in parts.values()))) == [
            getattr(now, n) for n in parts
        ]
        return {name: change for name in parts if (change := getattr(now, name) - getattr(start, name))}

    other = await connect()
    for interval in (1234, 1234, 4321):
        await other.subscribe(interval)
    lasting = {"CumulatedSessionCount": 1, "CumulatedSubscriptionCount": 3}
    passing = {"CurrentSessionCount": 1, "CurrentSubscriptionCount": 3, "PublishingIntervalCount": 2}
    assert await moved() == lasting | passing
    assert await outcome(other.read()) == "BadNothingToDo"
    await other.close()
    assert await moved() == lasting | {"RejectedRequestsCount": 1}

    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await connect("stranger")
    found = await moved()
    assert found["SecurityRejectedSessionCount"] == found["RejectedSessionCount"] == 1
    assert (found["SecurityRejectedRequestsCount"], found["RejectedRequestsCount"]) == (1, 2)


async def test_12_9_the_summary_counts_a_session_that_times_out(site, session):
    start, idle = await session.value(SUMMARY), Session(site.server.url)
    idle.client.session_timeout = 1500
    await idle.open()
    await session.wait(f"{SUMMARY}_SessionTimeoutCount", start.SessionTimeoutCount + 1)
    assert await session.value(f"{SUMMARY}_CurrentSessionCount") == start.CurrentSessionCount
    await idle.close()


async def test_6_3_3_a_counter_can_be_watched(session, connect):
    subscription = await session.subscribe()
    item = await subscription.watch(f"{SUMMARY}_CumulatedSessionCount")
    [before] = plain(await subscription.take(item))
    await connect()
    assert plain(await subscription.take(item)) == [before + 1]


async def test_12_11_a_sessions_diagnostics_count_its_requests(session, connect):
    async def entries():
        listed = await session.value(f"{SESSIONS}_SessionDiagnosticsArray")
        return [each for each in listed if each.SessionId == other.id]

    other = await connect(locales=["ru"])
    await other.read("h.T1")
    await outcome(other.read())
    await other.browse(references("h"))
    await (await other.subscribe()).watch("h.T1")
    [found] = await entries()
    assert (found.ReadCount.TotalCount, found.ReadCount.ErrorCount) == (2, 1)
    counters = (
        found.BrowseCount,
        found.CreateSubscriptionCount,
        found.CreateMonitoredItemsCount,
        found.WriteCount,
    )
    assert [each.TotalCount for each in counters] == [1, 1, 1, 0] and found.TotalRequestCount.TotalCount >= 5
    assert (found.CurrentSubscriptionsCount, found.CurrentMonitoredItemsCount) == (1, 1)
    assert (found.LocaleIds, found.ActualSessionTimeout) == (["ru"], other.client.session_timeout)
    assert found.ClientDescription.ApplicationUri == other.client.application_uri
    assert found.ClientConnectionTime <= found.ClientLastContactTime
    await other.close()
    assert await entries() == []


async def test_12_15_a_subscriptions_diagnostics_count_its_traffic(session):
    subscription = await session.subscribe(Priority=7)
    await subscription.create(Item("h.Info.Model"), Item("h.T1", MODE.Disabled))
    await session.next_message()
    await subscription.ask("Republish", RetransmitSequenceNumber=1)
    await session.ask("SetPublishingMode", PublishingEnabled=False, SubscriptionIds=[subscription.id])
    listed = await session.value(SUBSCRIPTIONS)
    [found] = [each for each in listed if each.SubscriptionId == subscription.id]
    expected = {
        "SessionId": session.id,
        "Priority": 7,
        "PublishingInterval": 50,
        "PublishingEnabled": False,
        "DisableCount": 1,
        "MonitoredItemCount": 2,
        "DisabledMonitoredItemCount": 1,
        "DataChangeNotificationsCount": 1,
        "NotificationsCount": 1,
        "RepublishMessageCount": 1,
        "UnacknowledgedMessageCount": 1,
        "NextSequenceNumber": 2,
    }
    assert {name: getattr(found, name) for name in expected} == expected


async def test_6_3_4_no_user_learns_anything_of_the_sessions_security(session, connect):
    for user in (session, await connect("viewer"), await connect("operator"), await connect("engineer")):
        own = (await user.children(user.id))["SessionSecurityDiagnostics"].NodeId
        found = await user.read(SECURITY, target(SECURITY, IndexRange="1"), own)
        assert statuses(found) == ["BadUserAccessDenied"] * 3 and plain(found) == [None] * 3
        assert [await user.value(each, ATTRIBUTE.UserAccessLevel) for each in (SECURITY, own)] == [0, 0]


async def structure_of(session, variable):
    """A variable's structure, after checking that it has a child for each field, with the field's value."""
    parts = await session.children(variable)
    whole, *values = plain(await session.read(variable, *(part.NodeId for part in parts.values())))
    # The standard spells one field both "Overflow" and "OverFlow".
    found = {name.lower(): value for name, value in zip(parts, values, strict=True)}
    assert found == {each.name.lower(): getattr(whole, each.name) for each in dataclasses.fields(whole)}
    return whole


async def nodes_from(session, start):
    found = [start]
    for child in (await session.children(start)).values():
        found += await nodes_from(session, child.NodeId)
    return found


async def test_6_3_4_and_7_11_a_session_and_a_subscription_have_nodes_while_they_last(session, connect):
    async def listed(holder):
        return set(await session.targets(holder, "HasComponent"))

    async def assert_gone(nodes):
        read = await session.read(*nodes)
        browsed = await session.browse(*map(references, nodes))
        assert set(statuses(read + browsed)) == {"BadNodeIdUnknown"}
        for holder in (SESSIONS, f"{SESSIONS}_SessionDiagnosticsArray", SECURITY, SUBSCRIPTIONS):
            assert not await listed(holder) & set(nodes), holder

    other = await connect(locales=["ru"])
    # An idle client and a long interval keep the counters still.
    subscription = await other.subscribe(interval=3_600_000, Priority=7)
    await subscription.create(Item("h.Info.Model"), Item("h.T1", MODE.Disabled))
    await outcome(other.read())
    parts = {name: part.NodeId for name, part in (await session.children(other.id)).items()}
    [row] = await listed(parts["SubscriptionDiagnosticsArray"])
    assert other.id in await listed(SESSIONS) and row in await listed(SUBSCRIPTIONS)
    assert parts["SessionDiagnostics"] in await listed(f"{SESSIONS}_SessionDiagnosticsArray")
    assert parts["SessionSecurityDiagnostics"] in await listed(SECURITY)
    assert await session.targets(other.id, "HasTypeDefinition") == [nid("SessionDiagnosticsObjectType")]
    assert await session.targets(row, "HasTypeDefinition") == [nid("SubscriptionDiagnosticsType")]
    assert await faults_below(session, other.id) == []

    found = await structure_of(session, parts["SessionDiagnostics"])
    assert (found.SessionId, found.LocaleIds, found.ReadCount.ErrorCount) == (other.id, ["ru"], 1)
    found = await structure_of(session, row)
    assert (found.SubscriptionId, found.Priority, found.MonitoredItemCount) == (subscription.id, 7, 2)
    assert await session.value(parts["SubscriptionDiagnosticsArray"]) == [found]

    of_session, of_subscription = await nodes_from(session, other.id), await nodes_from(session, row)
    await other.ask("DeleteSubscriptions", SubscriptionIds=[subscription.id])
    await assert_gone(of_subscription)
    assert await nodes_from(session, other.id) == [n for n in of_session if n not in of_subscription]
    await other.close()
    await assert_gone(of_session)


async def test_part11_5_7_2_the_history_capabilities_have_values_of_their_types(session):
    assert await faults_below(session, "HistoryServerCapabilities") == []
