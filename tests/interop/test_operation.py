"""What can be wrong with the machine."""

import resource
import socket

from asyncua import Client, ua
from plant import eventually, history, line, meter, node, pairs, wait_value


def test_a_second_instance_a_used_port_and_an_unusable_folder_are_named(plant):
    plant.configure(line(plant.simulate("im2300:1,records=0")) + meter("m"))
    plant.run()
    text = plant.config.read_text()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        in_use = text.replace("127.0.0.1:0", f"127.0.0.1:{taken.getsockname()[1]}")
        for changed, message in (
            (text, "another meterua is already running"),
            (in_use.replace("[server]", "[server]\ndata_dir='other'"), "the port is already in use"),
            (text.replace("[server]", "[server]\ndata_dir='meterua.toml/data'"), "cannot be used"),
        ):
            plant.config.write_text(changed)
            done = plant.command("run")
            assert done.returncode == 1 and message in done.stderr, done.stderr


async def test_with_a_full_disk_live_values_go_on_and_history_catches_up(plant):
    simulator = plant.simulate("im2300:1,records=5,recording=off,clock=-3600000")
    plant.configure(line(simulator) + meter("m"))
    server = plant.run()
    async with Client(server.url) as client:
        for path in ("m.T1", "m.T1.Daily", "m.T1.Monthly"):
            await history(node(client, path))
        # Stands in for a full disk: no file may be written beyond its first 4 KiB.
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
        simulator.do("1 append 500")

        async def is_refused():
            try:
                await history(node(client, "m.T1"))
            except ua.uaerrors.BadResourceUnavailable:
                return True

        await eventually(is_refused)
        simulator.do("1 set T1 12.5")
        await wait_value(node(client, "m.T1"), 12.5)
        assert server.log().count("cannot write to the store") == 1

        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

        async def has_room():
            return not await is_refused()

        await eventually(has_room)
        assert pairs(await history(node(client, "m.T1"))) == simulator.archive(1, "main", "T1")
