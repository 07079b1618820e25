"""Checks an instance in the address space against its type."""

from asyncua import ua
from services import ATTRIBUTE, TYPE, Name, Session, nid, plain, references, target

# No user may read a variable with this in its name, or one below it.
SECRET = "SessionSecurityDiagnostics"


async def lineage(session: Session, kind: ua.NodeId) -> list[ua.NodeId]:
    """A type and its supertypes, nearest first."""
    found = [kind]
    for _ in range(20):
        above = await session.targets(found[-1], "HasSubtype", BrowseDirection=ua.BrowseDirection.Inverse)
        if not above:
            return found
        found += above
    raise AssertionError(f"the supertypes do not end: {found}")


async def mandatory_children(session: Session, kind: ua.NodeId) -> set[str]:
    names = set()
    for each in await lineage(session, kind):
        if children := await session.children(each):
            rules = await session.browse(
                *(references(c.NodeId, "HasModellingRule") for c in children.values())
            )
            for name, rule in zip(children, rules, strict=True):
                if [found.NodeId for found in rule.References or []] == [nid("ModellingRule_Mandatory")]:
                    names.add(name)
    return names


async def is_of_type(session: Session, value: ua.Variant, data_type: ua.NodeId) -> bool:
    if value.VariantType == TYPE.ExtensionObject:
        return all(each.data_type == data_type for each in (value.Value if value.is_array else [value.Value]))
    types = await lineage(session, data_type)
    if nid("Enumeration") in types:
        return value.VariantType == TYPE.Int32
    return data_type == nid("BaseDataType") or ua.NodeId(value.VariantType.value) in types


async def faults_below(session: Session, start: Name) -> list[str]:
    """Walks an instance, and lists each missing mandatory child and each value that belies its type."""
    faults, waiting, seen, mandatory = [], [(nid(start), str(start))], set(), {}
    while waiting:
        node, path = waiting.pop()
        children = await session.children(node)
        for kind in await session.targets(node, "HasTypeDefinition"):
            if kind not in mandatory:
                mandatory[kind] = await mandatory_children(session, kind)
            faults += [f"{path}/{name} is missing" for name in mandatory[kind] - set(children)]
        waiting += [
            (child.NodeId, f"{path}/{name}") for name, child in children.items() if child.NodeId not in seen
        ]
        seen.update(child.NodeId for child in children.values())

        declared = target(node, ATTRIBUTE.DataType), target(node, ATTRIBUTE.ValueRank)
        data_type, rank = plain(await session.read(*declared))
        if data_type is None:
            continue
        value, level = await session.read(node, target(node, ATTRIBUTE.UserAccessLevel))
        if SECRET in path:
            found = value.StatusCode.name, value.Value.Value, level.Value.Value
            if found != ("BadUserAccessDenied", None, 0):
                faults.append(f"{path} is not denied: {found}")
        elif not value.StatusCode.is_good() or value.Value.VariantType == TYPE.Null:
            faults.append(f"{path} has no value: {value.StatusCode.name}")
        elif rank in (-1, 1) and value.Value.is_array != (rank == 1):
            faults.append(f"{path} is not of rank {rank}")
        elif not await is_of_type(session, value.Value, data_type):
            faults.append(f"{path} is a {value.Value.VariantType.name}, not a {data_type.to_string()}")
    return faults
