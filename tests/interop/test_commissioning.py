"""From a cable to a running server: scan, read, and changes to the configuration."""

import json
import re

import pytest
from asyncua import Client, ua
from plant import Inbox, account, eventually, history, line, meter, node, pairs, wait_value
from test_security import encrypted, make_certificate, trust_as_logged

READS = {1, 3, 4, 17, 65, 102}
ONE_OF_EACH = ["im2300:1,records=24", "ivk102:2,minutes=0,hours=0", "rsg45:4"]
BEHIND_A_CONVERTER = ["im2300-a:1,records=24", "im2300-k:2", "im2300-z:3", "ter:4"]


@pytest.mark.parametrize(
    ("devices", "how", "names"),
    [
        (ONE_OF_EACH, ["--pty"], ["im2300_1", "ivk102_2", "rsg45_4"]),
        (ONE_OF_EACH, ["--transport", "tcp"], ["im2300_1", "ivk102_2", "rsg45_4"]),
        (BEHIND_A_CONVERTER, ["--transport", "im2318"], ["im2300_1", "im2300_2", "im2300_3", "ter_4"]),
    ],
)
async def test_what_scan_prints_is_served_unchanged(plant, devices, how, names):
    simulator = plant.simulate(*devices, *how)
    simulator.do("log on 10000")
    place = ["--port", simulator.place] if how == ["--pty"] else ["--address", simulator.place, *how]
    scan = plant.command("scan", *place, "--units", "1-5", "--listen", "127.0.0.1:0", "--web", "127.0.0.1:0")
    assert scan.returncode == 0, scan.stderr
    assert "unit 1: " in scan.stderr and "unit 5: " not in scan.stderr
    assert {bytes.fromhex(request["pdu"])[0] for request in json.loads(simulator.do("log"))} <= READS

    plant.config.write_text(scan.stdout)
    server = plant.run()
    files = make_certificate(plant.folder, "scada")
    with pytest.raises(ua.UaStatusCodeError):
        await (await encrypted(Client(server.url), files)).connect()
    trust_as_logged(plant, server)
    async with await encrypted(Client(server.url), files) as client:
        assert [each.nodeid.Identifier for each in await node(client, "Meters").get_children()] == names
        for name in names:
            await wait_value(node(client, f"{name}.Link.Online"), True)


def test_read_prints_a_table_json_and_frames(plant):
    simulator = plant.simulate("im2300:7,clock=-90", "--pty")
    simulator.do("7 set T1 71.3")
    plant.configure(line(simulator, "serial") + meter("h", unit=7))
    table = plant.command("read", "--port", simulator.place, "--model", "ИМ2300", "--unit", "7", "--trace")
    assert re.search(r"^T1 +71\.3 °C +Good", table.stdout, re.MULTILINE), table.stdout + table.stderr
    assert re.search(r"07 ?0[34] ", table.stderr)
    report = json.loads(plant.command("read", "--meter", "h", "--json").stdout)
    assert report["channels"][0].items() >= {"name": "T1", "value": 71.3, "unit": "°C"}.items()
    assert abs(report["drift_seconds"] + 90) < 5


def test_scan_and_read_say_that_the_service_holds_the_port(plant):
    simulator = plant.simulate("im2300:1,records=0", "--pty")
    plant.configure(line(simulator, "serial") + meter("h"))
    plant.run().wait_for_log("h: online")
    for arguments in (
        ["read", "--meter", "h"],
        ["read", "--port", simulator.place, "--model", "im2300"],
        ["scan", "--port", simulator.place, "--units", "1"],
    ):
        done = plant.command(*arguments)
        assert done.returncode == 1 and re.search("held by .*meterua", done.stderr), done.stderr


async def logged(server, pattern):
    """Leaves the event loop running: asyncua drops a connection that it cannot attend to."""
    await eventually(lambda: re.search(pattern, server.log()))


async def watch(client, path):
    inbox = Inbox()
    await (await client.create_subscription(50, inbox)).subscribe_data_change(
        node(client, path), queuesize=100
    )
    await eventually(lambda: inbox.last_status() == 0)
    return inbox


async def test_meters_come_and_go_without_disturbing_clients_or_other_meters(plant):
    simulator = plant.simulate("im2300:1-2,records=24,recording=off")
    other = plant.simulate("rsg45:1")
    stays, goes = line(simulator) + meter("stays"), meter("goes", unit=2)
    plant.configure(stays + goes)
    server = plant.run()
    async with Client(server.url) as client:
        steady, removed = await watch(client, "stays.T1"), await watch(client, "goes.T1")
        before, seen = pairs(await history(node(client, "goes.T1"))), len(steady.values)

        (plant.folder / "more.csv").write_text("name;line;model;unit\ncomes;other;rsg45;1\n")
        plant.configure(stays + line(other, name="other") + "[[meter_list]]\nfile='more.csv'\n")
        await logged(server, "1 added, 0 changed, 1 removed")
        await eventually(lambda: removed.last_status() == ua.StatusCodes.BadNodeIdUnknown)
        await wait_value(node(client, "comes.Link.Online"), True)

        (plant.folder / "more.csv").write_text("name;line;model;unit;poll\ncomes;other;rsg45;1;0,5s\n")
        await logged(server, "0 added, 1 changed, 0 removed")

        plant.configure(stays + "pol = '1s'\n")
        await logged(server, r"running configuration stays.*meterua\.toml:\d+: unknown key")
        await wait_value(node(client, "comes.Link.Online"), True)

        simulator.do("2 clear")
        plant.configure(stays + goes, server="pki_dir='elsewhere'")
        await logged(server, r"pki_dir takes effect at the next start")
        await eventually(lambda: removed.last_status() == 0)
        assert pairs(await history(node(client, "goes.T1"))) == before and len(before) == 24
        assert {value.StatusCode.name for value in steady.values[seen:]} == {"Good"}


async def test_users_are_added_changed_and_removed_at_once(plant):
    simulator = plant.simulate("im2300:1,records=0", "--transport", "im2318")
    site, security = line(simulator, "im2318") + meter("h"), "[security]\nallow_unencrypted = true\n"
    hashed = plant.command("user", "hash", stdin="long enough\n").stdout.strip()
    plant.configure(site, security)
    server = plant.run()

    async def reload(role):
        count = server.log().count("is in force")
        user = account("scada", role, hashed) if role else ""
        plant.configure(site + user, security)
        await eventually(lambda: server.log().count("is in force") > count)

    await reload("viewer")
    client = Client(server.url)
    client.set_user("scada")
    client.set_password("long enough")
    async with client:
        inbox, sync = await watch(client, "h.T1"), ua.NodeId("h.SyncClock", 2)
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await node(client, "h").call_method(sync)
        await reload("engineer")
        await node(client, "h").call_method(sync)
        await reload(None)
        await eventually(lambda: inbox.last_status() == ua.StatusCodes.BadUserAccessDenied)
        for attempt in (node(client, "h.T1").read_value(), history(node(client, "h.T1"))):
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await attempt
        assert inbox.last_status() == ua.StatusCodes.BadUserAccessDenied
