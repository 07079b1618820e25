"""The main job, as asyncua sees it."""

from asyncua import Client, ua
from plant import Inbox, eventually, history, line, meter, node, pairs, wait_value, walk

NO_VIEW = ua.ViewDescription(Timestamp=ua.get_win_epoch())


async def test_the_demo_has_a_changing_temperature_and_all_its_hourly_records(plant, demo):
    async with Client(demo.url) as client:
        first = await history(node(client, "heat1.T1"), page=500)
        # A simulator's archive depends only on its serial number and the time.
        twin = plant.simulate("im2300:1").archive(1, "main", "T1")
        assert len(first) == 2400
        assert pairs(first)[1:-1] == [record for record in twin if record[0] in dict(pairs(first)[1:-1])]

        ns = await client.get_namespace_index("urn:meterua:meters")
        t1 = await client.nodes.objects.get_child([f"{ns}:Meters", f"{ns}:heat1", f"{ns}:T1"])
        assert t1.nodeid == ua.NodeId("heat1.T1", ns)
        unit = await (await t1.get_child("0:EngineeringUnits")).read_value()
        assert (unit.DisplayName.Text, unit.UnitId) == ("°C", 4408652)
        inbox = Inbox()
        await (await client.create_subscription(100, inbox)).subscribe_data_change(t1)
        await eventually(lambda: len({value.Value.Value for value in inbox.values}) >= 3)


async def test_over_a_pty_the_first_read_is_complete_and_survives_a_kill(plant):
    simulator = plant.simulate("im2300:1,recording=off", "--pty")
    plant.configure(line(simulator, "serial") + "baud=57600\n" + meter("heat1", poll="1s"))
    server = plant.run()
    expected = simulator.archive(1, "main", "Qt1")
    async with Client(server.url) as client:
        assert pairs(await history(node(client, "heat1.Qt1"), page=700)) == expected
        assert len(expected) == 2400
        nodes = [found.nodeid for found in await walk(node(client, "heat1"))]
    server.process.kill()
    server.process.wait()

    simulator.do("1 silence")
    async with Client(plant.run().url) as client:
        assert [found.nodeid for found in await walk(node(client, "heat1"))] == nodes
        assert pairs(await history(node(client, "heat1.Qt1"))) == expected
        live = await node(client, "heat1.Qt1").read_data_value(raise_on_bad_status=False)
        assert live.StatusCode.name in ("BadWaitingForInitialData", "BadNoCommunication")
        assert live.Value.Value is None


async def test_the_log_has_one_line_for_a_loss_and_one_for_the_return(plant):
    simulator = plant.simulate("im2300:1,records=0")
    plant.configure(line(simulator) + meter("heat1"))
    server = plant.run()
    async with Client(server.url) as client:
        await wait_value(node(client, "heat1.Link.Online"), True)
        simulator.do("1 silence")
        await wait_value(node(client, "heat1.Link.Errors"), 3)
        simulator.do("1 resume")
        await wait_value(node(client, "heat1.Link.Online"), True)
    server.process.terminate()
    assert server.process.wait(10) == 0
    assert [server.log().count(words) for words in ("heat1: lost: no reply", "heat1: back online")] == [1, 1]


async def test_every_node_is_sound_and_unknown_ones_are_refused(demo):
    async with Client(demo.url) as client:
        heat = node(client, "heat1")
        kind = client.get_node(await heat.read_type_definition())
        assert (await kind.read_browse_name()).Name == "Im2300Type"
        assert (await (await kind.get_parent()).read_browse_name()).Name == "MeterType"
        assert kind.nodeid.NamespaceIndex == await client.get_namespace_index("urn:meterua:types")
        for found in [*await walk(node(client, "heat1.T1")), *await walk(node(client, "heat1.Info"))]:
            parent, name = await found.get_parent(), await found.read_browse_name()
            assert found.nodeid.Identifier == f"{parent.nodeid.Identifier}.{name.Name}"
            assert await parent.get_child(name) == found
            assert await found.read_type_definition()

        for path in ("heat1.T9", "heat1.", "nobody", "heat1.T1.Daily.Daily", "heat1" + ".x" * 5000):
            value = await node(client, path).read_data_value(raise_on_bad_status=False)
            assert value.StatusCode.name == "BadNodeIdUnknown"
        browse = ua.BrowseParameters(NO_VIEW, 0, [ua.BrowseDescription(NodeId=ua.NodeId("heat1.T9", 2))])
        assert (await client.uaclient.browse(browse))[0].StatusCode.name == "BadNodeIdUnknown"


async def test_browsing_in_pages_gives_the_same_references(demo):
    async with Client(demo.url) as client:
        heat = node(client, "heat1")
        whole = [reference.NodeId for reference in await heat.get_children_descriptions()]
        wanted = ua.BrowseDescription(
            heat.nodeid,
            ua.BrowseDirection.Forward,
            ua.NodeId(ua.ObjectIds.HierarchicalReferences),
            True,
            0,
            63,
        )
        request = ua.BrowseParameters(NO_VIEW, 4, [wanted])
        page = (await client.uaclient.browse(request))[0]
        paged = [reference.NodeId for reference in page.References]
        while page.ContinuationPoint:
            page = (
                await client.uaclient.browse_next(ua.BrowseNextParameters(False, [page.ContinuationPoint]))
            )[0]
            paged += [reference.NodeId for reference in page.References]
        assert paged == whole and len(whole) > 15
