"""The IVK-102 and the RSG45, and their methods, as asyncua sees them."""

import asyncio
import json
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from plant import call, eventually, history, line, meter, node, pairs, wait_value


async def test_the_demos_water_meter_and_recorder(demo):
    async with Client(demo.url) as client:
        await wait_value(node(client, "water1.V1"), 987654321.75)
        target = datetime.now(UTC) + timedelta(hours=1)
        assert await call(client, "water1.SetTime", target) == "set"

        async def clock_is_set():
            return abs(await node(client, "water1.Clock.Drift").read_value() - 3600) <= 4

        await eventually(clock_is_set)
        await call(client, "recorder1.PushText", "Shift change")
        for method, running in (("Start", True), ("Stop", False)):
            await call(client, f"recorder1.Batch2.{method}", "", "")
            await wait_value(node(client, "recorder1.Batch2.Running"), running)
        await call(client, "heat1.Rediscover")

        start = node(client, "recorder1.Batch2.Start")
        inputs = await (await start.get_child("0:InputArguments")).read_value()
        assert [(i.Name, i.DataType) for i in inputs] == [(n, ua.NodeId(12)) for n in ("UserId", "UserName")]
        assert all(argument.Description.Text for argument in inputs)
        with pytest.raises(ua.uaerrors.BadMethodInvalid):
            await node(client, "heat1").call_method(start.nodeid, "", "")


async def test_each_water_archive_is_pulled_whole(plant):
    simulator = plant.simulate("ivk102:1,recording=off")
    plant.configure(line(simulator) + meter("w", "ivk102", poll="1s"))
    async with Client(plant.run().url) as client:
        for path, archive, field, count in (
            ("P.Minute", "minute", "P", 14400),
            ("V2", "hourly", "V2", 1440),
            ("V2.Daily", "daily", "V2", 186),
            ("V2.Monthly", "monthly", "V2", 48),
        ):
            values = pairs(await history(node(client, f"w.{path}")))
            assert values == simulator.archive(1, archive, field) and len(values) == count


async def test_twenty_clients_each_get_their_own_result(plant):
    simulator = plant.simulate("rsg45:1")
    simulator.do("pace 115200 2ms")
    simulator.do("1 batch 1 on")
    plant.configure(line(simulator) + meter("r", "rsg45"))
    url = plant.run().url
    cases = [
        ("Batch1.Start", ["", ""], "BadInvalidState"),
        ("Batch2.SetName", ["Name"], "Good"),
        ("Batch4.Start", ["", ""], "BadConfigurationError"),
        ("Batch3.Start", ["", ""], None),
    ] * 5

    async def outcome(client, method, arguments):
        try:
            await call(client, f"r.{method}", *arguments)
        except ua.UaStatusCodeError as error:
            return type(error).__name__
        return "Good"

    async with AsyncExitStack() as stack:
        clients = [await stack.enter_async_context(Client(url, timeout=20)) for _ in cases]
        results = await asyncio.gather(
            *(outcome(c, *case[:2]) for c, case in zip(clients, cases, strict=True))
        )
    assert all(case[2] in (None, result) for case, result in zip(cases, results, strict=True))
    assert sorted(results[3::4]) == ["BadInvalidState"] * 4 + ["Good"]
    assert json.loads(simulator.do("1 state"))["batches"][2]["starts"] == 1


async def test_a_command_that_its_client_gave_up_on_is_never_sent(plant):
    simulator = plant.simulate("rsg45:1")
    plant.configure(line(simulator).replace("500ms", "5s") + meter("r", "rsg45"))
    url = plant.run().url
    async with Client(url) as patient, Client(url, timeout=1) as hasty:
        await wait_value(node(patient, "r.Link.Online"), True)
        simulator.do("fault late 3s")
        await eventually(lambda: simulator.do("fault count") == "1")
        with pytest.raises((TimeoutError, ua.UaError)):
            await call(hasty, "r.PushText", "stale")
        await call(patient, "r.PushText", "fresh")
    assert json.loads(simulator.do("1 state"))["texts"] == ["fresh"]
