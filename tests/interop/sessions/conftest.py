"""The servers that these tests share, and one for a test alone."""

from collections.abc import Iterator
from pathlib import Path

import pytest
from rig import OPEN, Rig, closed, rig, rigs

__all__ = ["closed", "rig", "rigs"]


@pytest.fixture
def fresh(tmp_path: Path) -> Iterator[Rig]:
    """Like `rig`, for a test that fills or changes its server."""
    with Rig(tmp_path, OPEN) as own, own.lend():
        yield own


@pytest.fixture(scope="package")
def audited_rig(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Rig]:
    with Rig(tmp_path_factory.mktemp("audited"), OPEN) as own:
        yield own


@pytest.fixture
def audited(audited_rig: Rig) -> Iterator[Rig]:
    """A server on which the other tests have not used up the allowance of audited refusals."""
    with audited_rig.lend() as lent:
        yield lent
