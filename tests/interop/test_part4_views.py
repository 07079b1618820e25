"""The View service set (Part 4, 5.9), and the rules of Part 3 for what it shows."""

from collections import Counter

import pytest
from asyncua import ua
from services import (
    ATTRIBUTE,
    nid,
    outcome,
    plain,
    references,
    statuses,
    target,
)

BOTH, INVERSE = ua.BrowseDirection.Both, ua.BrowseDirection.Inverse
CLASS = ua.NodeClass


def brief(found):
    return Counter((each.ReferenceTypeId, each.IsForward, each.NodeId) for each in found or [])


async def pages(session, description, size):
    [result] = await session.browse(description, page=size)
    found = []
    for _ in range(300):
        assert result.StatusCode.is_good()
        found.append(result.References or [])
        if not result.ContinuationPoint:
            return found
        [result] = await session.browse_next(result.ContinuationPoint)
    raise AssertionError("the pages do not end")


async def first_point(session):
    [result] = await session.browse(references("h"), page=1)
    assert result.ContinuationPoint
    return result.ContinuationPoint


def step(name, kind="HierarchicalReferences", inverse=False, subtypes=True):
    return ua.RelativePathElement(nid(kind), inverse, subtypes, ua.QualifiedName.from_string(name))


async def translate(session, start, *steps):
    paths = [ua.BrowsePath(nid(start), ua.RelativePath(list(steps)))]
    [result] = (await session.ask("TranslateBrowsePathsToNodeIds", BrowsePaths=paths)).Results
    assert all(each.RemainingPathIndex == 0xFFFF_FFFF for each in result.Targets or [])
    return result.StatusCode.name, [each.TargetId for each in result.Targets or []]


@pytest.mark.parametrize("name", ["Meters", "h", "h.T1", "ObjectsFolder", "Server"])
async def test_5_9_2_both_directions_are_forward_and_inverse_together(session, name):
    forward, inverse, both = await session.browse(
        *(references(name, BrowseDirection=ua.BrowseDirection(n)) for n in range(3))
    )
    assert {each.IsForward for each in forward.References} == {True}
    assert {each.IsForward for each in inverse.References} == {False}
    assert brief(both.References) == brief(forward.References + inverse.References)
    assert set(brief(both.References).values()) == {1}


async def test_5_9_2_a_reference_type_selects_with_or_without_its_subtypes(session):
    [everything, unfiltered] = await session.browse(references("h.T1"), references("h.T1", ua.NodeId()))
    assert brief(unfiltered.References) == brief(everything.References)
    properties = await session.targets("h.T1", "HasProperty", IncludeSubtypes=False)
    assert set(properties) == {nid("h.T1.EURange"), nid("h.T1.EngineeringUnits")}
    assert set(properties) < set(await session.targets("h.T1", "Aggregates"))
    assert await session.targets("h.T1", "Aggregates", IncludeSubtypes=False) == []
    assert not set(properties) & set(await session.targets("h.T1", "NonHierarchicalReferences"))


@pytest.mark.parametrize("name", ["h", "Server"])
async def test_5_9_2_the_node_class_mask_selects_targets(session, name):
    [everything] = await session.browse(references(name))
    for mask in (CLASS.Object, CLASS.Variable, CLASS.Method | CLASS.ObjectType, CLASS.View):
        [result] = await session.browse(references(name, NodeClassMask=mask))
        assert brief(result.References) == brief(r for r in everything.References if r.NodeClass & mask)


async def test_5_9_2_the_result_mask_selects_fields(session):
    names = ["ReferenceTypeId", "IsForward", "NodeClass", "BrowseName", "DisplayName", "TypeDefinition"]
    [whole] = await session.browse(references("h.T1", "HasProperty"))
    assert whole.References
    for bit, name in enumerate(names):
        [result] = await session.browse(references("h.T1", "HasProperty", ResultMask=1 << bit))
        for part, full in zip(result.References, whole.References, strict=True):
            assert (part.NodeId, getattr(part, name)) == (full.NodeId, getattr(full, name))
            assert bool(part.BrowseName.Name) == (name == "BrowseName")
            assert bool(part.DisplayName.Text) == (name == "DisplayName")
            assert part.TypeDefinition.is_null() != (name == "TypeDefinition")


async def test_5_9_2_each_bad_operation_fails_alone(session):
    results = await session.browse(
        references("h.T9"),
        references(ua.NodeId(1, 77)),
        references("h", "BaseObjectType"),
        references("h", "h.T9"),
        references("h", BrowseDirection=ua.BrowseDirection.Invalid),
        references("h"),
        references(ua.NodeId()),
    )
    *found, null = statuses(results)
    expected = ["BadNodeIdUnknown"] * 2 + ["BadReferenceTypeIdInvalid"] * 2 + ["BadBrowseDirectionInvalid"]
    assert found == [*expected, "Good"] and null in ("BadNodeIdInvalid", "BadNodeIdUnknown")


async def test_5_9_2_an_unknown_view_fails_the_request(session):
    view = ua.ViewDescription(nid("h"), ua.get_win_epoch())
    request = session.ask("Browse", View=view, NodesToBrowse=[references("h")])
    assert await outcome(request) == "BadViewIdUnknown"


async def test_5_9_an_empty_request_is_nothing_to_do(session):
    assert await outcome(session.browse()) == "BadNothingToDo"
    for service in ("BrowseNext", "TranslateBrowsePathsToNodeIds", "RegisterNodes", "UnregisterNodes"):
        assert await outcome(session.ask(service)) == "BadNothingToDo", service


@pytest.mark.parametrize("name", ["Meters", "h", "ObjectsFolder", "Server"])
async def test_5_9_3_pages_give_each_reference_once(session, name):
    """The sizes include those that make the last page exactly full."""
    description = references(name, BrowseDirection=BOTH)
    [whole] = await pages(session, description, 0)
    for size in (3, 1, 2, len(whole) - 1, len(whole), len(whole) + 1):
        paged = await pages(session, description, size)
        assert brief(each for page in paged for each in page) == brief(whole), size
        assert max(map(len, paged)) <= size


async def test_5_9_3_later_pages_keep_the_filters(session):
    description = references("h", "HasComponent", NodeClassMask=CLASS.Variable, ResultMask=0x08)
    [whole] = await pages(session, description, 0)
    assert len(whole) > 4
    assert [each for page in await pages(session, description, 2) for each in page] == whole


async def test_5_9_3_a_released_or_made_up_point_is_invalid(session):
    point = await first_point(session)
    for released in await session.browse_next(point, release=True) or []:
        assert released.StatusCode.is_good() and not released.References and not released.ContinuationPoint
    results = await session.browse_next(point, b"made up", b"", await first_point(session))
    assert statuses(results) == ["BadContinuationPointInvalid"] * 3 + ["Good"]


async def test_7_9_a_point_ends_with_its_last_page(session):
    [whole] = await session.browse(references("h"))
    [first] = await session.browse(references("h"), page=len(whole.References) - 1)
    [last] = await session.browse_next(first.ContinuationPoint)
    assert len(last.References) == 1 and not last.ContinuationPoint
    assert statuses(await session.browse_next(first.ContinuationPoint)) == ["BadContinuationPointInvalid"]


async def test_7_9_a_point_belongs_to_its_session(session, connect):
    point, other = await first_point(session), await connect()
    assert statuses(await other.browse_next(point)) == ["BadContinuationPointInvalid"]
    assert statuses(await session.browse_next(point)) == ["Good"]


async def test_7_9_points_of_earlier_requests_are_freed_oldest_first(session):
    limit = await session.value("Server_ServerCapabilities_MaxBrowseContinuationPoints")
    batch = await session.value("Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse")
    assert limit
    points = [await first_point(session)]
    for done in range(0, limit, batch):
        results = await session.browse(*[references("h.Info")] * min(batch, limit - done), page=1)
        points += [result.ContinuationPoint for result in results]
    assert all(points)
    results = await session.browse_next(points[0], points[1], points[-1])
    assert statuses(results) == ["BadContinuationPointInvalid", "Good", "Good"]

    if limit < batch:
        results = await session.browse(*[references("h.Info")] * (limit + 1), page=1)
        assert statuses(results) == ["Good"] * limit + ["BadNoContinuationPoints"]


async def test_5_9_4_paths_lead_through_standard_nodes_and_ours(session):
    down = [step(name) for name in ("0:Objects", "2:Meters", "2:h", "2:T1", "0:EURange")]
    assert await translate(session, "RootFolder", *down) == ("Good", [nid("h.T1.EURange")])
    up = [step(name, inverse=True) for name in ("2:h", "2:Meters", "0:Objects")]
    across = [*up, step("0:Server", "Organizes", subtypes=False), step("0:ServerStatus", ua.NodeId())]
    assert await translate(session, "h.T1", *across) == ("Good", [nid("Server_ServerStatus")])
    typed = await translate(session, "h.T1.EURange", step("0:PropertyType", "HasTypeDefinition"))
    assert typed == ("Good", [nid("PropertyType")])


@pytest.mark.parametrize(
    ("start", "steps", "allowed"),
    [
        ("h.T9", [step("0:EURange")], ["BadNodeIdUnknown"]),
        ("h", [], ["BadNothingToDo"]),
        ("h", [step("2:T9")], ["BadNoMatch"]),
        ("h", [step("2:t1")], ["BadNoMatch"]),
        ("h", [step("0:T1")], ["BadNoMatch"]),
        ("h", [step("2:T1", inverse=True)], ["BadNoMatch"]),
        ("h", [step("2:T1", "HasProperty")], ["BadNoMatch"]),
        ("h", [step("2:T1", subtypes=False)], ["BadNoMatch"]),
        ("h", [step("2:T1", "BaseObjectType")], ["BadNoMatch", "BadReferenceTypeIdInvalid"]),
        ("h", [step(""), step("0:EURange")], ["BadBrowseNameInvalid"]),
        ("h", [step("2:T1"), step("")], ["BadBrowseNameInvalid"]),
    ],
)
async def test_5_9_4_a_path_that_leads_nowhere_says_why(session, start, steps, allowed):
    status, targets = await translate(session, start, *steps)
    assert status in allowed and targets == []


async def test_5_9_5_registered_nodes_can_be_used_and_unknown_ones_come_back(session):
    asked = [nid("h.Info.Model"), nid("Server_NamespaceArray"), nid("h.T9")]
    given = (await session.ask("RegisterNodes", NodesToRegister=asked)).RegisteredNodeIds
    assert plain(await session.read(*given)) == plain(await session.read(*asked))
    assert given[2] == asked[2]
    await session.ask("UnregisterNodes", NodesToUnregister=given)
    assert await session.value(asked[0]) == "IM2300"


async def test_part3_4_4_every_reference_of_a_meter_agrees_with_its_target(session):
    """Targets exist and are as described; an instance has one type and a way back to its parent."""
    level, seen, described, parents = [nid("h")], set(), {}, set()
    for _ in range(10):
        seen.update(level)
        below = await session.browse(*(references(each, "HierarchicalReferences") for each in level))
        types = await session.browse(*(references(each, "HasTypeDefinition") for each in level))
        for parent, children, kind in zip(level, below, types, strict=True):
            if known := described.get(parent):
                wanted = [] if known.NodeClass == CLASS.Method else [known.TypeDefinition]
                assert [each.NodeId for each in kind.References or []] == wanted, parent
            for child in children.References or []:
                described[child.NodeId] = child
                parents.add((parent, child.ReferenceTypeId, child.NodeId))
        if not (level := [each for each in described if each not in seen]):
            break
    assert len(described) > 100 and not level

    for name in ("NodeClass", "BrowseName", "DisplayName"):
        read = await session.read(*(target(each, ATTRIBUTE[name]) for each in described))
        assert plain(read) == [getattr(each, name) for each in described.values()]
    above = await session.browse(*(references(each, BrowseDirection=INVERSE) for each in described))
    back = {
        (each.NodeId, each.ReferenceTypeId, child)
        for child, result in zip(described, above, strict=True)
        for each in result.References or []
    }
    assert parents - back == set()


async def test_part3_7_17_notifiers_lead_from_the_server_to_each_meter(session):
    assert nid("Meters") in await session.targets("Server", "HasNotifier")
    assert set(await session.targets("Meters", "HasNotifier")) == {nid(name) for name in "hwr"}


async def test_part3_7_10_our_types_hang_under_the_standards(session):
    [kind] = await session.targets("h", "HasTypeDefinition")
    for _ in range(5):
        [parent] = await session.targets(kind, "HasSubtype", BrowseDirection=INVERSE)
        assert kind in await session.targets(parent, "HasSubtype")
        if (kind := parent) == nid("BaseObjectType"):
            return
    raise AssertionError("the meter's type does not derive from BaseObjectType")


@pytest.mark.parametrize(
    "service", ["AddNodes", "AddReferences", "DeleteNodes", "DeleteReferences", "QueryFirst", "QueryNext"]
)
async def test_5_8_and_5_10_node_management_and_query_are_unsupported(session, service):
    assert await outcome(session.ask(service)) == "BadServiceUnsupported"
    assert await session.value("h.Info.Model") == "IM2300"
