"""What subscriptions, alarms and paged reads say when their meter is lost, replaced or reconfigured."""

import pytest
from asyncua import ua
from plant import FAR_AHEAD, LONG_AGO, OPEN, eventually, line, meter
from services import Session, element, event_filter, field, nid
from testbed import shared_key

SEMANTICS_CHANGED = 1 << 14


class Bench:
    """A server whose meters a test changes by reloading."""

    def __init__(self, plant, key):
        self.plant, self.key = plant, key
        self.simulator = plant.simulate("im2300:1,records=30,recording=off")
        self.configure(meter("h"))
        self.server = plant.run()

    def configure(self, meters):
        self.plant.configure(line(self.simulator) + meters, OPEN, self.key)

    async def reload(self, meters):
        count = self.server.log().count("is in force")
        self.configure(meters)
        await eventually(lambda: self.server.log().count("is in force") > count)


@pytest.fixture
def bench(plant, tmp_path_factory):
    return Bench(plant, shared_key(tmp_path_factory.getbasetemp()))


@pytest.fixture
async def session(bench):
    opened = Session(bench.server.url)
    await opened.open()
    await opened.wait("h.Link.Online", True)
    yield opened
    await opened.close()


async def test_the_alarms_of_a_lost_meter_are_not_good_until_it_is_back(bench, session):
    """Part 9, 5.5.2 and 5.14.2."""
    subscription = await session.subscribe()
    wanted = event_filter(["ActiveState/Id", "Quality"], element("Equals", field("ConditionName"), "T2"))
    item = await subscription.watch("h", condition=wanted)

    async def next_events():
        return [(active, quality.name) for active, quality in await subscription.take(item)]

    async def nodes(name):
        active, quality = await session.read(f"h.Alarms.{name}.ActiveState.Id", f"h.Alarms.{name}.Quality")
        return active.StatusCode.name, quality.Value.Value.name

    bench.simulator.do("1 alarm T2 high")
    assert await next_events() == [(True, "Good")]
    bench.simulator.do("1 silence")
    assert await next_events() == [(True, "BadNoCommunication")]
    doubtful = "UncertainNoCommunicationLastUsableValue", "BadNoCommunication"
    assert [await nodes(name) for name in ("T2", "T1", "Lost")] == [doubtful, doubtful, ("Good", "Good")]

    bench.simulator.do("1 resume")
    assert await next_events() == [(True, "Good")]
    assert await nodes("T1") == ("Good", "Good")

    bench.simulator.do("1 silence")
    assert await next_events() == [(True, "BadNoCommunication")]
    bench.simulator.do("1 alarm T2 none")
    bench.simulator.do("1 resume")
    assert await next_events() == [(False, "Good")]


async def test_an_alarm_that_is_enabled_while_its_meter_is_lost_is_not_good(bench, session):
    bench.simulator.do("1 silence")
    await session.wait("h.Link.Online", False)
    for method in ("Disable", "Enable"):
        assert await session.call_status("h.Alarms.T1", f"h.Alarms.T1.{method}") == "Good"
    assert (await session.value("h.Alarms.T1.Quality")).name == "BadNoCommunication"
    bench.simulator.do("1 resume")
    await session.wait("h.Alarms.T1.Quality", ua.StatusCode())


@pytest.mark.parametrize("steps", [[], [meter("other")]], ids=["changed", "removed and added"])
async def test_the_first_number_in_a_new_unit_says_that_semantics_changed(bench, session, steps):
    """Part 8, 5.2."""
    bench.simulator.do("1 set T1 20")
    await session.wait("h.T1", 20)
    subscription = await session.subscribe()
    item = await subscription.watch("h.T1")
    await subscription.take(item)
    for meters in [*steps, meter("h") + "channels.T1.unit = 'K'\n"]:
        await bench.reload(meters)

    def numbers():
        return [each for each in item.received if each.Value.Value is not None]

    await subscription.drain(numbers)
    assert numbers()[0].StatusCode.value & SEMANTICS_CHANGED


async def test_a_paged_read_does_not_go_on_after_the_records_have_been_given_other_times(bench, session):
    details = ua.ReadRawModifiedDetails(False, LONG_AGO, FAR_AHEAD, 10, False)

    async def page(point=None):
        wanted = ua.HistoryReadValueId(nid("h.Qt1"), ContinuationPoint=point)
        return (await session.history(details, wanted))[0]

    first = await page()
    await bench.reload(meter("h") + "channels.T1.display_name = 'Supply'\n")
    second = await page(first.ContinuationPoint)
    assert (second.StatusCode.name, len(second.HistoryData.DataValues)) == ("Good", 10)
    await bench.reload(meter("h") + "timezone = 'UTC'\n")
    assert (await page(second.ContinuationPoint)).StatusCode.name == "BadContinuationPointInvalid"
