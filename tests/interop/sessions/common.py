"""The refusals that the sessions' tests accept, and their probes of a session and of the status page."""

import html
from http.client import HTTPConnection

import pytest
from asyncua import ua
from crypto import (
    NONE,
    POLICIES,
)
from rig import Rig
from wire import (
    Refused,
    Session,
    request,
)

INSECURE, DENIED = "BadSecurityChecksFailed", "BadUserAccessDenied"
GONE = "BadSessionIdInvalid", "BadSessionClosed"
ELSEWHERE = "BadSecureChannelIdInvalid", "BadSessionIdInvalid", INSECURE
BAD_TOKEN = "BadIdentityTokenInvalid", "BadIdentityTokenRejected"
any_policy = pytest.mark.parametrize("policy", [NONE, *POLICIES], ids=lambda policy: policy.name)


def is_served(session: Session) -> bool:
    try:
        return session.works()
    except Refused:
        return False


def may_operate(session: Session) -> bool:
    asked = ua.ReadValueId(ua.NodeId("heat1.Rediscover", 2), ua.AttributeIds.UserExecutable)
    return session.call(request("Read", NodesToRead=[asked])).Results[0].Value.Value


def transfer(session: Session, subscription: int) -> str:
    asked = request("TransferSubscriptions", SubscriptionIds=[subscription])
    return session.call(asked).Parameters.Results[0].StatusCode.name


def park(session: Session, handles: list[int], **header: object) -> list[int]:
    """Sends Publish requests that have nothing to wait for but a keep-alive, minutes away."""
    session.subscribe(keep_alive=3000)
    session.call(request("Publish"))
    return [session.send(request("Publish"), RequestHandle=handle, **header) for handle in handles]


def clients_page(rig: Rig) -> str:
    connection = HTTPConnection(rig.server.wait_for_log(r"(?<=status page is at http://)[\d.:]+"), timeout=20)
    connection.request("GET", "/clients")
    page = connection.getresponse().read().decode()
    connection.close()
    assert "<script>alert" not in page
    return html.unescape(page)
