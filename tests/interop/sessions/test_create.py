"""CreateSession (Part 4, 5.7.2), and the limits on sessions."""

import os
import time
from dataclasses import replace

import pytest
from crypto import NONE, identity
from rig import OPEN
from wire import refused, until

from sessions.common import GONE, INSECURE, any_policy, clients_page


@any_policy
def test_create_session_repeats_the_endpoints_and_the_certificate(rig, policy):
    """Part 4, 5.7.2.2. The client checks the server's signature."""

    def essence(endpoints):
        return [replace(e, Server=e.Server.ApplicationUri, ServerCertificate=None) for e in endpoints]

    channel = rig.channel(policy)
    created = channel.create().created
    assert essence(created.ServerEndpoints) == essence(rig.channel(NONE).endpoints())
    assert created.ServerCertificate == rig.certificate and not created.ServerSoftwareCertificates
    assert 0 < created.MaxRequestMessageSize <= channel.max_message


def test_tokens_are_random(rig):
    """Part 4, 7.35: across 40 tokens, at least 128 bits take both values."""
    channel = rig.channel(NONE)
    sessions = [channel.create() for _ in range(40)]
    assert len({session.created.SessionId for session in sessions} | {s.token for s in sessions}) == 80
    first, *tokens = (int.from_bytes(session.token.Identifier) for session in sessions)
    varying = 0
    for token in tokens:
        varying |= first ^ token
    assert varying.bit_count() >= 128
    for session in sessions:
        session.close()


@pytest.mark.parametrize("length", [0, 31, 129])
def test_the_clients_nonce_has_32_to_128_bytes(closed, length):
    """Part 4, 5.7.2.3."""
    channel = closed.channel()
    with refused("BadNonceInvalid", how="fault"):
        channel.create(ClientNonce=os.urandom(length))
    assert channel.login(ClientNonce=os.urandom(128)).works()


def test_none_needs_neither_a_nonce_nor_a_trusted_certificate(rig):
    """Part 4, 5.6.2.1 and 5.7.2.2: under None, certificates are not verified."""
    for certificate in (None, identity("thief").der):
        assert rig.channel(NONE).login(None, ClientNonce=None, ClientCertificate=certificate).works()


@pytest.mark.parametrize("name", ["other", "thief", "garbage", "none"])
def test_a_session_needs_the_channels_own_certificate(closed, name):
    """Part 4, 5.6.2.1. "other" is trusted too."""
    certificate = {"garbage": b"\x30\x82\xff\xff", "none": None}.get(name, identity(name).der)
    for uri in (identity(name).uri, identity("client").uri):
        with refused(
            INSECURE, "BadCertificateInvalid", "BadCertificateUriInvalid", "BadCertificateUntrusted"
        ):
            closed.channel().create(uri, ClientCertificate=certificate)


def test_a_foreign_uri_is_refused_explained_and_let_in_by_a_setting(fresh):
    """Part 4, 5.7.2.1 and 6.1.3."""
    for uri in (
        "urn:somebody:else",
        "urn:somebody:else",
        identity("client").uri + "x",
        identity("client").uri[:-1],
    ):
        with refused("BadCertificateUriInvalid"):
            fresh.channel().create(uri)
    [logged] = until(lambda: fresh.refusals("urn:somebody:else"))
    assert identity("client").uri in logged and "allow_uri_mismatch" in logged
    until(lambda: "allow_uri_mismatch" in clients_page(fresh))

    fresh.security = OPEN + "allow_uri_mismatch = true\n"
    fresh.reload()
    assert fresh.channel().login(uri="urn:somebody:else").works()
    with refused(INSECURE):
        fresh.channel(me=identity("thief"))
    fresh.security = OPEN
    fresh.reload()
    with refused("BadCertificateUriInvalid"):
        fresh.channel().create("urn:somebody:else")


def test_the_time_out_is_revised_into_its_range(rig):
    """Part 4, 5.7.2.2."""
    channel = rig.channel(NONE)

    def revised(asked):
        return channel.create(RequestedSessionTimeout=asked).created.RevisedSessionTimeout

    assert [revised(asked) for asked in (1, 30_000, 1e300)] == [1000, 30_000, 600_000]
    assert all(1000 <= revised(asked) <= 600_000 for asked in (0, -5, float("nan"), float("inf")))


def test_sessions_that_nobody_activates_give_way(fresh):
    """Part 4, 5.7.2.1: the oldest goes first, and no activated one."""
    user, channel = fresh.channel().login(), fresh.channel(NONE)
    waiting = [channel.create() for _ in range(230)]
    assert fresh.channel().login().works() and user.works()
    with refused(*GONE):
        waiting[0].activate(None)
    assert waiting[-100].activate(None).works()


def test_200_clients_fill_the_server_until_they_lose_their_sockets(fresh):
    """Part 4, 5.7.2.1 and 5.7.2.3."""
    sessions = [fresh.channel(NONE).login(None, RequestedSessionTimeout=600_000) for _ in range(200)]
    with refused("BadTooManySessions", how="fault"):
        fresh.channel().login()
    until(lambda: fresh.refusals("sessions"))
    assert all(session.works() for session in sessions)
    assert sessions[0].on(fresh.channel(NONE)).activate(None).works()

    fresh.hang_up()
    time.sleep(0.5)
    newcomers = [fresh.channel(NONE).login(None) for _ in range(200)]
    assert all(session.works() for session in newcomers)
