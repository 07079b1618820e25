"""A short form of the memory run, `python -m tests.faults.churn`."""

import sys

import pytest
from plant import ROOT

sys.path.append(str(ROOT))

from tests.faults.churn import SLACK_KIB, Deleting, Vanishing, growth_kib, measure


@pytest.mark.parametrize(("load", "count"), [(Vanishing, 2000), (Deleting, 6000)])
async def test_memory_is_level_after_warm_up(plant, load, count):
    assert growth_kib(await measure(plant, load, count)) <= SLACK_KIB
