"""Runs the demo of $METERUA in the working directory, and reads a temperature from it."""

import asyncio
from contextlib import closing
from pathlib import Path

from asyncua import Client
from plant import BINARY, Plant, eventually, node


async def main() -> None:
    with closing(Plant(Path.cwd())) as plant:
        async with Client(plant.start("demo", "--port", "0").url) as client:
            t1 = node(client, "heat1.T1")

            async def is_good() -> bool:
                return (await t1.read_data_value(raise_on_bad_status=False)).StatusCode.is_good()

            await eventually(is_good)
            value = await t1.read_value()
    assert 0 < value < 150, value
    print(f"{BINARY}: heat1.T1 = {value:.1f}")


asyncio.run(main())
