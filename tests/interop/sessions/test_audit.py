"""The audit events of channels and sessions (Part 4, 6.5), and who may see them."""

import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
from asyncua import ua
from crypto import BASIC, NONE, certify, identity
from plant import FAR_AHEAD, LONG_AGO
from wire import PASSWORD, Refused, history_read, read, refused, request, until

from sessions.common import DENIED, GONE, INSECURE, may_operate, park

SERVER = ua.NodeId(ua.ObjectIds.Server)
FIELDS = """EventId EventType SourceNode SourceName Message Status ActionTimeStamp ServerId ClientAuditEntryId
ClientUserId SessionId SecureChannelId ClientCertificate ClientCertificateThumbprint RevisedSessionTimeout
UserIdentityToken RequestHandle Certificate SecurityPolicyUri""".split()
BASE_EVENT = ua.NodeId(ua.ObjectIds.BaseEventType)
FILTER = ua.EventFilter(
    [
        ua.SimpleAttributeOperand(BASE_EVENT, [ua.QualifiedName(name)], ua.AttributeIds.Value)
        for name in FIELDS
    ]
)


def audits(field_lists):
    """The audit events among these, each with the name of its type as `kind`."""
    events = []
    for fields in field_lists or []:
        event = SimpleNamespace(**{name: v.Value for name, v in zip(FIELDS, fields.EventFields, strict=True)})
        event.kind = ua.ObjectIdNames.get(event.EventType.Identifier, "").removesuffix("EventType")
        if event.EventType.NamespaceIndex == 0 and event.kind.startswith("Audit"):
            events.append(event)
    return events


class Watch:
    """A session that is subscribed to the Server object's events."""

    def __init__(self, rig, user="engineer"):
        self.session, self.events = rig.channel().login(user), []
        source = ua.ReadValueId(SERVER, ua.AttributeIds.EventNotifier)
        parameters = ua.MonitoringParameters(1, 0, FILTER, 5000)
        item = ua.MonitoredItemCreateRequest(source, ua.MonitoringMode.Reporting, parameters)
        asked = request("CreateMonitoredItems", SubscriptionId=self.session.subscribe(), ItemsToCreate=[item])
        self.session.call(asked).Results[0].StatusCode.check()

    def take(self):
        """Everything so far, after one more Publish."""
        message = self.session.call(request("Publish")).Parameters.NotificationMessage
        for data in message.NotificationData or []:
            self.events += audits(getattr(data, "Events", []))
        return self.events

    def wait(self, **fields):
        for _ in range(40):
            if found := [e for e in self.events if fields.items() <= vars(e).items()]:
                return found[0]
            self.take()
        raise AssertionError(f"no event has {fields}: {[(e.kind, e.SourceName) for e in self.events]}")


def stored(session):
    events, point = [], None
    for _ in range(100):
        nodes = [ua.HistoryReadValueId(SERVER, ContinuationPoint=point)]
        details = ua.ReadEventDetails(0, LONG_AGO, FAR_AHEAD, FILTER)
        [result] = session.call(history_read(details, nodes)).Results
        events += audits(getattr(result.HistoryData, "Events", []))
        if not (point := result.ContinuationPoint):
            return events
    raise AssertionError("the history does not end")


def is_stored(event, session):
    """Part 11 lets the history keep fewer fields; a thumbprint can stand in for a certificate."""
    kept = {name: value for name, value in vars(event).items() if not name.endswith("Certificate")}
    return any(kept.items() <= vars(other).items() for other in stored(session))


def test_a_sessions_life_is_audited_live_and_in_history_for_engineers_alone(audited):
    """Part 4, 6.5.6, and Part 5, 6.4.7 to 6.4.11."""
    watch, viewer = Watch(audited), Watch(audited, "viewer")
    session = audited.channel().login("operator", audit="entry 1")
    park(session, [31])
    session.call(request("Cancel", RequestHandle=31))
    session.close()
    watch.wait(SessionId=session.created.SessionId, kind="AuditSession")
    events = [event for event in watch.events if event.SessionId == session.created.SessionId]
    assert [(event.kind, event.SourceName, event.ClientUserId) for event in events] == [
        ("AuditCreateSession", "Session/CreateSession", "System/CreateSession"),
        ("AuditActivateSession", "Session/ActivateSession", "operator"),
        ("AuditCancel", "Session/Cancel", "operator"),
        ("AuditSession", "Session/CloseSession", "operator"),
    ]
    uri = session.created.ServerEndpoints[0].Server.ApplicationUri
    for event in events:
        assert (event.Status, event.SourceNode, event.ServerId) == (True, SERVER, uri)
        assert event.ClientAuditEntryId == "entry 1" and event.ActionTimeStamp and event.Message.Text
    created, activated, cancelled, _ = events
    assert created.SecureChannelId == activated.SecureChannelId == str(session.channel.id)
    assert created.RevisedSessionTimeout == 120_000
    assert created.ClientCertificateThumbprint.lower() == identity("client").thumbprint
    assert cancelled.RequestHandle == 31

    until(lambda: all(is_stored(event, watch.session) for event in events))
    assert viewer.take() == [] and stored(viewer.session) == []
    assert created.ClientCertificate == identity("client").der
    assert activated.UserIdentityToken.UserName == "operator" and not activated.UserIdentityToken.Password


def test_a_time_out_is_audited(audited):
    """Part 4, 6.5.6."""
    watch, session = Watch(audited), audited.channel().login(RequestedSessionTimeout=1000)
    assert (
        watch.wait(SessionId=session.created.SessionId, kind="AuditSession").SourceName == "Session/Timeout"
    )


def test_a_failed_log_in_is_audited_without_its_password(audited):
    """Part 4, 6.5.6, and Part 5, 6.4.10."""
    watch, session = Watch(audited), audited.channel().create(audit="entry 2")
    clear = replace(session.password("user1"), Password=PASSWORD.encode(), EncryptionAlgorithm=None)
    with refused(DENIED):
        session.activate(UserIdentityToken=clear)
    event = watch.wait(SessionId=session.created.SessionId, kind="AuditActivateSession")
    assert (event.Status, event.ClientUserId, event.ClientAuditEntryId) == (False, "user1", "entry 2")
    assert PASSWORD not in repr(event) and until(lambda: is_stored(event, watch.session))


def test_a_refused_channel_or_session_is_audited_with_its_certificate(audited):
    """Part 4, 6.5.5 and 6.5.6, and Part 5, 6.4.6 and 6.4.12."""
    watch, thief = Watch(audited), identity("thief")
    with refused(INSECURE):
        audited.channel(me=thief)
    opened = watch.wait(kind="AuditOpenSecureChannel", Status=False)
    event = watch.wait(kind="AuditCertificateUntrusted")
    assert (event.SourceName, event.Status) == ("Security/Certificate", False)
    with refused("BadCertificateUriInvalid"):
        audited.channel().create("urn:else", "entry 3")
    watch.wait(kind="AuditCreateSession", Status=False, ClientAuditEntryId="entry 3")
    mismatch = watch.wait(kind="AuditCertificateDataMismatch")
    assert (opened.SourceName, opened.SecurityPolicyUri) == ("SecureChannel/OpenSecureChannel", BASIC.uri)
    assert opened.ClientCertificate == event.Certificate == thief.der
    assert mismatch.Certificate == identity("client").der


def test_items_made_earlier_have_the_present_users_rights(audited):
    """Part 4, 5.7.3.1. What was queued for the engineer is not for the viewer either."""
    witness, demoted, promoted = Watch(audited), Watch(audited), Watch(audited, "viewer")
    witness.wait(SessionId=audited.channel().login().created.SessionId)
    demoted.session.activate("viewer")
    promoted.session.activate("engineer")
    later = audited.channel().login().created.SessionId
    assert witness.wait(SessionId=later) and promoted.wait(SessionId=later)
    assert demoted.take() == [] and demoted.take() == [] and stored(demoted.session) == []


def test_a_reload_changes_the_rights_of_open_sessions_and_their_items(fresh):
    """Part 4, 5.7.3.1."""
    demoted, removed = Watch(fresh), fresh.channel().login("operator")
    fresh.users |= {"engineer": "viewer", "user0": "engineer"}
    del fresh.users["operator"]
    fresh.reload()
    witness = Watch(fresh, "user0")
    later = fresh.channel().login().created.SessionId
    witness.wait(SessionId=later)
    assert [event for event in demoted.take() + demoted.take() if event.SessionId == later] == []
    assert may_operate(demoted.session) is False
    try:
        assert removed.call(read(ua.NodeId("heat1.T1", 2))).Results[0].StatusCode.name == DENIED
    except Refused as refusal:
        assert refusal.code in (DENIED, *GONE)


@pytest.mark.parametrize("flood", ["channels", "log-ins", "sessions"])
def test_a_stranger_is_audited_and_logged_at_a_bounded_rate(fresh, flood):
    """Part 2, 4.3.2: a burst of 100, then one a second. A user's log-in is audited all the same."""
    began, watch, channel = time.monotonic(), Watch(fresh), fresh.channel(NONE)
    lines = fresh.server.log().count("\n")
    for number in range(170):
        if flood == "sessions":
            channel.create().close()
            continue
        with pytest.raises(Refused):
            if flood == "channels":
                fresh.channel(me=certify(f"stranger {number}", identity("thief").key))
            channel.create().activate(UserIdentityToken=ua.IssuedIdentityToken(f"policy {number}"))
    user = fresh.channel().login("operator").created.SessionId
    watch.wait(SessionId=user, kind="AuditActivateSession")
    allowed = 100 + time.monotonic() - began + 5
    # Each refusal here is two events: the channel's and the certificate's, or a session's and its log-in's.
    assert 50 <= len(watch.events) <= allowed * (1 if flood == "sessions" else 2)
    assert len(stored(watch.session)) <= len(watch.events) + 2
    assert flood == "channels" or fresh.server.log().count("\n") - lines <= allowed
