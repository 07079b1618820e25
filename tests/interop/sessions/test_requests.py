"""What an open session may do, and how it and its requests end (Part 4, 5.7)."""

import time
from dataclasses import replace

import pytest
from asyncua import ua
from crypto import NONE, identity
from wire import STATE, Refused, flipped, read, refused, request, until

from sessions.common import DENIED, ELSEWHERE, GONE, INSECURE, is_served, may_operate, park, transfer

# Every request

SERVICES = """Read Write Browse BrowseNext TranslateBrowsePathsToNodeIds RegisterNodes UnregisterNodes
HistoryRead HistoryUpdate Call CreateSubscription ModifySubscription SetPublishingMode Publish Republish
TransferSubscriptions DeleteSubscriptions CreateMonitoredItems ModifyMonitoredItems SetMonitoringMode
SetTriggering DeleteMonitoredItems Cancel""".split()


@pytest.mark.parametrize("service", SERVICES)
def test_a_request_needs_an_activated_session_on_its_own_channel(rig, service):
    """Part 4, 5.7.2.1 and 7.35. The session's id is public, and no token."""
    session = rig.channel(NONE).login(None)
    near = ua.NodeId(flipped(session.token.Identifier), session.token.NamespaceIndex)
    for token in (ua.NodeId(), near, session.created.SessionId):
        with refused("BadSessionIdInvalid", how="fault"):
            replace(session, token=token).call(request(service))
    with refused("BadSessionNotActivated", how="fault"):
        session.channel.create().call(request(service))
    with refused(*ELSEWHERE):
        session.on(rig.channel(NONE).login(None).channel).call(request(service))
    session.close()


def test_a_request_before_activation_closes_the_session(rig):
    """Part 4, 5.7.3.1."""
    session = rig.channel().create()
    with refused("BadSessionNotActivated"):
        session.call(read(STATE))
    with refused(*GONE):
        session.activate()


def test_sessions_on_one_channel_keep_their_own_rights_and_subscriptions(rig):
    """Part 4, 5.7.2.1 and 5.14.8."""
    channel = rig.channel()
    operator, viewer = channel.login("operator"), channel.login("viewer")
    assert may_operate(operator) is True and may_operate(viewer) is False
    deleted = viewer.call(request("DeleteSubscriptions", SubscriptionIds=[operator.subscribe()]))
    assert deleted.Results[0].name == "BadSubscriptionIdInvalid"
    viewer.close()
    assert operator.call(request("Publish"))


def test_a_subscription_transfers_only_to_the_same_user(rig):
    """Part 4, 5.14.7.1. After a change of user, it is the new user's."""
    owner = rig.channel().login("operator")
    subscription = owner.subscribe()
    for user in (None, "viewer", "engineer", identity("badge")):
        assert transfer(rig.channel().login(user), subscription) == DENIED
    owner.activate("engineer")
    assert transfer(rig.channel().login("operator"), subscription) == DENIED
    assert transfer(rig.channel().login("engineer"), subscription) == "Good"


def test_an_anonymous_subscription_transfers_only_within_one_proven_application(rig):
    """Part 4, 5.14.7.1."""
    signed, plain = rig.channel().login(None).subscribe(), rig.channel(NONE).login(None).subscribe()
    assert transfer(rig.channel(NONE).login(None), plain) == DENIED
    assert transfer(rig.channel().login(None), plain) == DENIED
    for channel in (rig.channel(NONE), rig.channel(me=identity("other"))):
        assert transfer(channel.login(None), signed) in (DENIED, "BadInsufficientClientProfile")
    assert transfer(rig.channel().login(None), signed) == "Good"


def test_withdrawing_trust_ends_that_clients_sessions(fresh):
    """Part 4, 6.1.3. One of them has no socket at the time, and must not come back with the trust."""
    other = identity("other")
    bystander, idle = fresh.channel().login(), fresh.channel(me=other)
    active, away = fresh.channel(me=other).login(), fresh.channel(me=other).login()
    away.channel.link.close()
    listening = fresh.channel(me=other).login()
    [waiting] = park(listening, [1])
    assert fresh.plant.command("pki", "reject", other.thumbprint).returncode == 0
    for attempt in (lambda: listening.channel.reply(waiting), idle.login):
        with pytest.raises(Refused):
            attempt()
    until(lambda: not is_served(active))
    with refused(INSECURE):
        fresh.channel(me=other)
    fresh.trust(other)
    with refused(*GONE):
        away.on(fresh.channel(me=other)).activate()
    assert bystander.works()


# CloseSession, Cancel and time-outs


def test_close_session_ends_it_and_answers_its_waiting_requests(rig):
    """Part 4, 5.7.4."""
    session = rig.channel().login()
    waiting = park(session, [1, 2])
    with refused(*ELSEWHERE):
        session.on(rig.channel()).close()
    session.close()
    for request_id in waiting:
        with refused("BadSessionClosed", "BadNoSubscription", how="fault"):
            session.channel.reply(request_id)
    for again in (session.works, session.activate, session.close):
        with refused(*GONE, how="fault"):
            again()
    assert session.channel.login().works()


def test_a_session_can_be_closed_before_activation_on_its_own_channel(rig):
    """Part 4, 5.7.4.1."""
    session = rig.channel().create()
    with refused(*ELSEWHERE):
        session.on(rig.channel()).close()
    session.close()
    with refused(*GONE):
        session.activate()


@pytest.mark.parametrize("delete, outcome", [(True, "BadSubscriptionIdInvalid"), (False, "Good")])
def test_close_session_deletes_subscriptions_only_if_asked(rig, delete, outcome):
    """Part 4, 5.7.4.2."""
    session = rig.channel().login()
    subscription = session.subscribe()
    session.close(delete)
    assert transfer(session.channel.login(), subscription) == outcome


def test_cancel_ends_the_sessions_own_requests_with_that_handle(rig):
    """Part 4, 5.7.5."""

    def cancel(session, handle):
        return session.call(
            request("Cancel", RequestHandle=handle), RequestHandle=handle
        ).Parameters.CancelCount

    session = rig.channel().login()
    first, other, second = park(session, [7, 8, 7])
    assert (cancel(session.channel.login(), 7), cancel(session, 9)) == (0, 0)
    assert (cancel(session, 7), cancel(session, 7)) == (2, 0)
    for request_id in (first, second):
        header = session.channel.answer(request_id).ResponseHeader
        assert (header.ServiceResult.name, header.RequestHandle) == ("BadRequestCancelledByClient", 7)
    assert other not in session.channel.replies and cancel(session, 8) == 1


def test_cancel_ends_a_call_or_does_not_count_it(rig):
    """Part 4, 5.7.5. A command that is with the meter already may be past cancelling."""
    session = rig.channel().login("operator")
    until(lambda: may_operate(session))
    rig.simulator.do("1 silence")
    method = ua.CallMethodRequest(ua.NodeId("heat1", 2), ua.NodeId("heat1.Rediscover", 2))
    waiting = session.send(request("Call", MethodsToCall=[method]), RequestHandle=5)
    cancelled = session.call(request("Cancel", RequestHandle=5)).Parameters.CancelCount
    rig.simulator.do("1 resume")
    status = session.channel.answer(waiting).ResponseHeader.ServiceResult.name
    assert (cancelled, status) in ((1, "BadRequestCancelledByClient"), (0, "Good"))


def test_a_request_past_its_timeout_hint_gets_bad_timeout(rig):
    """Part 4, 7.32 and 5.14.5.1. The server may wait with that until it needs the request."""
    session = rig.channel().login()
    session.subscribe(keep_alive=20)
    session.call(request("Publish"))
    with refused("BadTimeout", how="fault"):
        session.call(request("Publish"), TimeoutHint=100)


def test_a_session_times_out_unless_its_own_client_uses_it(rig):
    """Part 4, 5.7.2.1 and 5.7.2.2. Its subscriptions outlast it."""
    channel, elsewhere = rig.channel(NONE), rig.channel(NONE)
    idle = channel.login(RequestedSessionTimeout=1500)
    subscription = idle.subscribe()
    unactivated = channel.create(RequestedSessionTimeout=1500)
    prodded, busy = (channel.login(None, RequestedSessionTimeout=1500) for _ in range(2))
    for _ in range(11):
        assert busy.works() and not is_served(prodded.on(elsewhere))
        time.sleep(0.2)
    for late in (idle.works, idle.on(elsewhere).activate, unactivated.activate, prodded.works):
        with refused(*GONE):
            late()
    assert transfer(channel.login(), subscription) == "Good"
