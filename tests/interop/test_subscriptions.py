"""Subscriptions to a meter's values, as asyncua sees them."""

import asyncio

import pytest
from asyncua import Client, ua
from plant import Inbox, eventually, line, meter, node, wait_value

GOOD, NO_COMMUNICATION = ua.StatusCodes.Good, ua.StatusCodes.BadNoCommunication
OVERFLOW = 0x80


@pytest.fixture
async def rig(plant):
    simulator = plant.simulate("im2300:1,records=0")
    plant.configure(line(simulator) + meter("m") + "channels.T1.range = [0, 200]\n")
    async with Client(plant.run().url) as client:
        await wait_value(node(client, "m.Link.Online"), True)
        yield simulator, client


async def watch(client, path, sampling, queue=1, change_filter=None, publishing=100):
    inbox = Inbox()
    subscription = await client.create_subscription(publishing, inbox)
    await subscription._subscribe(
        node(client, path), mfilter=change_filter, queuesize=queue, sampling_interval=sampling
    )
    await eventually(lambda: inbox.values)
    return inbox


@pytest.mark.parametrize("sampling", [-1, 0, 700])
async def test_a_silent_meter_goes_bad_and_back_and_no_time_stamp_is_made_up(rig, sampling):
    simulator, client = rig
    every_poll = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValueTimestamp)
    truth = await watch(client, "m.T1", 0, 1000, every_poll)
    inbox = await watch(client, "m.T1", sampling)
    await eventually(lambda: len(inbox.values) >= 3)
    simulator.do("1 silence")
    await eventually(lambda: inbox.last_status() == NO_COMMUNICATION)
    assert inbox.values[-1].Value.Value is None
    simulator.do("1 resume")
    await eventually(lambda: inbox.last_status() == GOOD)

    seen = list(inbox.values)
    await eventually(lambda: truth.values[-1].ServerTimestamp >= seen[-1].ServerTimestamp)
    polls = {value.ServerTimestamp: value.Value.Value for value in truth.values}
    for value in seen:
        assert value.SourceTimestamp and value.SourceTimestamp == value.ServerTimestamp
        assert polls[value.ServerTimestamp] == value.Value.Value
        assert not value.StatusCode.value & OVERFLOW


@pytest.mark.parametrize("queue", [1, 10])
async def test_a_change_of_status_alone_is_one_notification(rig, queue):
    simulator, client = rig
    simulator.do("1 set T1 55.5")
    await wait_value(node(client, "m.T1"), 55.5)
    inbox = await watch(client, "m.T1", 0, queue)
    alarms = {"high": 0x40940600, "low": 0x40940500, "none": GOOD}
    for alarm, status in alarms.items():
        simulator.do(f"1 alarm T1 {alarm}")
        await eventually(lambda status=status: inbox.last_status() == status)
    # A new value shows that nothing more was on its way.
    simulator.do("1 set T1 60")
    await eventually(lambda: inbox.values[-1].Value.Value == 60)
    steady = ua.Variant(55.5, ua.VariantType.Float)
    found = [(value.Value, value.StatusCode.value) for value in inbox.values[:-1]]
    assert found == [(steady, status) for status in (GOOD, *alarms.values())]


@pytest.mark.parametrize(("kind", "width"), [(ua.DeadbandType.Absolute, 10), (ua.DeadbandType.Percent, 5)])
async def test_a_deadband_holds_back_small_changes(rig, kind, width):
    simulator, client = rig
    simulator.do("1 set T1 50")
    await wait_value(node(client, "m.T1"), 50)
    deadband = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, width)
    inbox = await watch(client, "m.T1", 0, 10, deadband)
    for value in (54, 58, 61, 55, 40):
        simulator.do(f"1 set T1 {value}")
        await wait_value(node(client, "m.T1"), value)
    await eventually(lambda: inbox.values[-1].Value.Value == 40)
    assert [value.Value.Value for value in inbox.values] == [50, 61, 40]


async def test_the_last_change_inside_a_sampling_interval_is_not_lost(rig):
    simulator, client = rig
    inbox = await watch(client, "m.T1", 1500, publishing=400)
    for value in (1, 2, 3):
        simulator.do(f"1 set T1 {value}")
        await asyncio.sleep(0.15)
    await eventually(lambda: inbox.values[-1].Value.Value == 3)


async def test_a_large_client_has_room_for_its_subscriptions_items_and_reads(rig):
    _, client = rig
    inbox = Inbox()
    subscriptions = [await client.create_subscription(500, inbox) for _ in range(30)]
    handles = await subscriptions[0].subscribe_data_change([node(client, "m.Info.Model")] * 3000)
    assert all(isinstance(handle, int) for handle in handles)
    await eventually(lambda: len(inbox.values) == 3000)
    assert len(await client.read_values([node(client, "m.T1")] * 12000)) == 12000
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        await subscriptions[1].subscribe_data_change(node(client, "m.T9"))
