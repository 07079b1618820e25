import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest
from plant import Plant
from wine import Installation, Wine


@pytest.fixture(scope="session")
def wine(request: pytest.FixtureRequest) -> Iterator[Wine]:
    wine = Wine(Path(os.environ["METERUA_WINE"]))
    wine.boot()
    yield wine
    wine.shut_down()
    if not request.session.testsfailed:
        wine.clean_mark.touch()


@pytest.fixture
def windows(wine: Wine) -> Iterator[Installation]:
    installation = Installation(wine, Path(os.environ["METERUA_ZIP"]))
    yield installation
    installation.meterua("service", "uninstall")


@pytest.fixture
def plant(windows: Installation) -> Iterator[Plant]:
    """Native simulators, and a configuration beside the exe."""
    with closing(Plant(windows.folder)) as plant:
        yield plant
