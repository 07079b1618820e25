from collections.abc import Iterator
from pathlib import Path

import pytest
from plant import Plant, Server


@pytest.fixture
def plant(tmp_path: Path) -> Iterator[Plant]:
    plant = Plant(tmp_path)
    yield plant
    plant.close()


@pytest.fixture
def demo(plant: Plant) -> Server:
    return plant.start("demo", "--port", "0")
