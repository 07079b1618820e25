"""Discovery, sessions, their audit events and the refusals in the log (Part 4), with a raw client."""

import html
import os
import time
from dataclasses import replace
from http.client import HTTPConnection
from itertools import count
from types import SimpleNamespace

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from plant import FAR_AHEAD, LONG_AGO
from wire import (
    BASIC,
    ENCRYPT,
    NONE,
    OPEN,
    PASSWORD,
    PLAIN,
    POLICIES,
    SIGN,
    STATE,
    Refused,
    Rig,
    certify,
    flipped,
    history_read,
    identity,
    public_key,
    read,
    refused,
    request,
    sized,
    u32,
    until,
)

SERVER = ua.NodeId(ua.ObjectIds.Server)
TCP = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
INSECURE, DENIED = "BadSecurityChecksFailed", "BadUserAccessDenied"
GONE = "BadSessionIdInvalid", "BadSessionClosed"
ELSEWHERE = "BadSecureChannelIdInvalid", "BadSessionIdInvalid", INSECURE
BAD_TOKEN = "BadIdentityTokenInvalid", "BadIdentityTokenRejected"
NO_MOVE = *ELSEWHERE, *BAD_TOKEN, DENIED, "BadIdentityChangeNotSupported"
NO_MOVE += "BadSecurityPolicyRejected", "BadSecurityModeRejected", "BadSecurityModeInsufficient"
any_policy = pytest.mark.parametrize("policy", [NONE, *POLICIES], ids=lambda policy: policy.name)
spare_users = (f"user{number}" for number in count())


@pytest.fixture(scope="module")
def rigs(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("open"), OPEN) as opened:
        opened.start()
        with Rig(tmp_path_factory.mktemp("closed")) as closed:
            yield opened, closed


@pytest.fixture
def rig(rigs):
    """Offers None and Sign too, and lets anonymous clients read."""
    with rigs[0].lend() as lent:
        yield lent


@pytest.fixture
def closed(rigs):
    """Has the default security settings."""
    with rigs[1].lend() as lent:
        yield lent


@pytest.fixture
def fresh(tmp_path):
    """Like `rig`, for a test that fills or changes its server."""
    with Rig(tmp_path, OPEN) as own, own.lend():
        yield own


def is_served(session):
    try:
        return session.works()
    except Refused:
        return False


def may_operate(session):
    asked = ua.ReadValueId(ua.NodeId("heat1.Rediscover", 2), ua.AttributeIds.UserExecutable)
    return session.call(request("Read", NodesToRead=[asked])).Results[0].Value.Value


def transfer(session, subscription):
    asked = request("TransferSubscriptions", SubscriptionIds=[subscription])
    return session.call(asked).Parameters.Results[0].StatusCode.name


def park(session, handles, **header):
    """Sends Publish requests that have nothing to wait for but a keep-alive, minutes away."""
    session.subscribe(keep_alive=3000)
    session.call(request("Publish"))
    return [session.send(request("Publish"), RequestHandle=handle, **header) for handle in handles]


# Discovery


def test_find_servers_describes_this_server_as_its_certificate_and_nodes_do(closed):
    """Part 4, 5.5.2 and 7.2."""
    channel = closed.channel(NONE)
    [found] = channel.call(request("FindServers", EndpointUrl=channel.url)).Servers
    assert found.ApplicationType == ua.ApplicationType.Server and found.ApplicationName.Text
    assert found.ProductUri and channel.url in [url.rstrip("/") for url in found.DiscoveryUrls]
    names = x509.load_der_x509_certificate(closed.certificate).extensions
    names = names.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.UniformResourceIdentifier) == [found.ApplicationUri]
    [servers] = closed.channel().login().call(read(ua.NodeId(ua.ObjectIds.Server_ServerArray))).Results
    assert servers.Value.Value == [found.ApplicationUri]
    assert all(endpoint.Server == found for endpoint in channel.endpoints())
    for uris, expected in ((["urn:else"], []), (["urn:else", found.ApplicationUri], [found])):
        assert (
            channel.call(request("FindServers", EndpointUrl=channel.url, ServerUris=uris)).Servers == expected
        )


def test_get_endpoints_lists_what_the_settings_offer(rig, closed):
    """Part 4, 5.5.4 and 7.14."""
    strict = [(policy.uri, ENCRYPT) for policy in POLICIES]
    lax = [*strict, *((policy.uri, SIGN) for policy in POLICIES), (NONE.uri, PLAIN)]
    kinds = {ua.UserTokenType.UserName, ua.UserTokenType.Certificate}
    for server, pairs, tokens in ((closed, strict, kinds), (rig, lax, kinds | {ua.UserTokenType.Anonymous})):
        endpoints = server.channel(NONE).endpoints()
        assert sorted((e.SecurityPolicyUri, e.SecurityMode) for e in endpoints) == sorted(pairs)
        for endpoint in endpoints:
            assert (endpoint.ServerCertificate, endpoint.TransportProfileUri) == (server.certificate, TCP)
            offers = endpoint.UserIdentityTokens
            assert {offer.TokenType for offer in offers} == tokens
            assert len({offer.PolicyId for offer in offers}) == len(offers)
            for offer in offers:
                named = offer.SecurityPolicyUri or endpoint.SecurityPolicyUri
                assert named != NONE.uri or offer.TokenType == ua.UserTokenType.Anonymous
            weaker = [e for e in endpoints if e.SecurityMode < endpoint.SecurityMode]
            assert all(e.SecurityLevel < endpoint.SecurityLevel for e in weaker)


def test_get_endpoints_filters_by_transport_and_answers_any_url_or_locale(closed):
    """Part 4, 5.5.4.2."""
    channel = closed.channel(NONE)
    assert channel.endpoints(ProfileUris=["http://example.invalid/other"]) == []
    assert len(channel.endpoints(ProfileUris=["http://example.invalid/other", TCP])) == 3
    for url in (None, "", "nonsense", "opc.tcp://", "opc.tcp://[::1", "opc.tcp://unheard.invalid:1"):
        endpoints = channel.endpoints(EndpointUrl=url, LocaleIds=["xx-YY", None])
        assert len(endpoints) == 3 and endpoints[0].Server.ApplicationName.Text
        assert all(
            e.EndpointUrl.startswith("opc.tcp://") and e.EndpointUrl[10:11].strip(":") for e in endpoints
        )


@pytest.mark.parametrize("service", ["FindServers", "GetEndpoints"])
def test_discovery_ignores_the_token_and_returns_the_handle(closed, service):
    """Part 4, 5.5.2.2, 5.5.4.2 and 7.33."""
    asked = request(service)
    asked.RequestHeader = ua.RequestHeader(ua.NodeId(123, 4), RequestHandle=2**32 - 1)
    header = closed.channel().call(asked).ResponseHeader
    assert header.RequestHandle == 2**32 - 1 and abs(header.Timestamp.timestamp() - time.time()) < 60


@pytest.mark.parametrize("service", ["RegisterServer", "RegisterServer2", "FindServersOnNetwork"])
def test_it_is_no_discovery_server(rig, service):
    """Part 4, 5.5.3, 5.5.5 and 5.5.6."""
    with refused("BadServiceUnsupported", how="fault"):
        rig.channel().call(request(service))


# CreateSession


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


# ActivateSession


@any_policy
def test_each_kind_of_user_logs_in_and_each_time_the_nonce_is_new(rig, policy):
    """Part 4, 5.7.3.1. The rights follow each change of user."""
    session = rig.channel(policy).create()
    nonces = [session.nonce]
    for user, operates in ((None, False), ("operator", True), ("viewer", False), (identity("badge"), True)):
        nonces.append(session.activate(user).nonce)
        assert may_operate(session) is operates
    assert len(set(nonces)) == 5 and {len(nonce) for nonce in nonces} == {32}


@any_policy
@pytest.mark.parametrize("kind", ["password", "certificate"])
def test_an_activation_cannot_be_replayed(rig, policy, kind):
    """Part 4, 5.7.3.1."""
    channel = rig.channel(policy)
    session, second = channel.create(), channel.create()
    recorded = session.activation(next(spare_users) if kind == "password" else identity("badge"))
    session.call(recorded)
    for target in (session, second):
        with refused(
            "BadApplicationSignatureInvalid", "BadUserSignatureInvalid", INSECURE, DENIED, *BAD_TOKEN
        ):
            target.call(recorded)


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: policy.name)
def test_the_client_proves_that_it_has_its_key(closed, policy):
    """Part 4, 5.7.3.3."""
    me, other_scheme = identity("client"), replace(policy, modern=not policy.modern)
    for forge in (
        lambda session: ua.SignatureData(),
        lambda session: ua.SignatureData(policy.signature_uri, b""),
        lambda session: session.proof(policy, identity("other")),
        lambda session: session.proof(other_scheme, me),
        lambda session: policy.sign(me.key, closed.certificate),
        lambda session: policy.sign(me.key, me.der + session.nonce),
    ):
        session = closed.channel(policy).create()
        with refused("BadApplicationSignatureInvalid"):
            session.activate(ClientSignature=forge(session))
        assert not is_served(session)


def bad_passwords(session, policy):
    """Changes that each spoil a good UserNameIdentityToken."""
    server, right = session.channel.server, PASSWORD.encode()
    secret, other = sized(right + session.nonce), replace(policy, modern=not policy.modern)
    rsa15 = "http://www.w3.org/2001/04/xmlenc#rsa-1_5"

    def sealed(plain):
        return {"Password": policy.encrypt(server, plain)}

    return {
        "wrong password": sealed(sized(b"guess" + session.nonce)),
        "empty password": sealed(sized(session.nonce)),
        "not UTF-8": sealed(sized(b"\xff\xfe" + session.nonce)),
        "wrong nonce": sealed(sized(right + flipped(session.nonce))),
        "no nonce": sealed(sized(right)),
        "length too large": sealed(u32(2**32 - 1) + right + session.nonce),
        "length too small": sealed(u32(3) + right + session.nonce),
        "no length": sealed(b"x"),
        "bad padding": {"Password": flipped(policy.encrypt(server, secret))},
        "part of a block": {"Password": policy.encrypt(server, secret)[:-1]},
        "200 blocks": {"Password": policy.encrypt(server, secret) * 200},
        "null": {"Password": None},
        "clear text": {"Password": right, "EncryptionAlgorithm": None},
        "PKCS 1.5": {
            "Password": public_key(server).encrypt(secret, PKCS1v15()),
            "EncryptionAlgorithm": rsa15,
        },
        "the other OAEP": {
            "Password": other.encrypt(server, secret),
            "EncryptionAlgorithm": other.cipher_uri,
        },
        "a false name of the algorithm": {"EncryptionAlgorithm": rsa15},
        "unknown user": {"UserName": "nobody"},
        "no user": {"UserName": None},
        "a user without a password": {"UserName": "badge"},
    }


@pytest.mark.parametrize("policy", [NONE, POLICIES[2]], ids=lambda policy: policy.name)
def test_every_failure_of_a_password_looks_the_same(rig, policy):
    """Part 4, 7.40.2.1: any difference would be an oracle for the padding or for names."""
    outcomes, channel = {}, rig.channel(policy)
    for number in range(19):
        session = channel.create()
        name, change = [*bad_passwords(session, session.offer(ua.UserTokenType.UserName)[1]).items()][number]
        asked = session.activation(
            None, UserIdentityToken=replace(session.password(next(spare_users)), **change)
        )
        header = session.channel.answer(session.send(asked, ReturnDiagnostics=0x3FF)).ResponseHeader
        outcomes[name] = header.ServiceResult.name, str(header.ServiceDiagnostics), str(header.StringTable)
        assert not is_served(session), name
    assert outcomes == dict.fromkeys(outcomes, (DENIED, *outcomes["wrong password"][1:]))
    assert PASSWORD not in rig.server.log() and "guess" not in rig.server.log()


def test_a_users_certificate_needs_its_signature(rig):
    """Part 4, 7.40.5. An application's certificate, though trusted, is no user's."""
    badge, thief = identity("badge"), identity("thief")
    for user, fields in (
        (replace(badge, key=thief.key), {}),
        (badge, {"UserTokenSignature": ua.SignatureData()}),
        (certify("badge", thief.key), {}),
        (identity("client"), {}),
        (replace(badge, der=b"garbage"), {}),
    ):
        for policy in (NONE, BASIC):
            session = rig.channel(policy).create()
            with refused("BadUserSignatureInvalid", DENIED, *BAD_TOKEN):
                session.activate(user, **fields)
            assert not is_served(session)


def test_no_token_means_anonymous_and_only_where_that_is_offered(rig, closed):
    """Part 4, 5.7.3.2."""
    assert may_operate(rig.channel().create().activate(UserIdentityToken=None)) is False
    password_policy = closed.channel().create().offer(ua.UserTokenType.UserName)[0]
    for token in (None, ua.AnonymousIdentityToken("anonymous"), ua.AnonymousIdentityToken(password_policy)):
        with refused(DENIED, *BAD_TOKEN):
            closed.channel().create().activate(UserIdentityToken=token)


def test_a_token_that_no_policy_offers_is_invalid(rig):
    """Part 4, 5.7.3.3 and 7.41. None of them may pass for anonymous."""
    unknown = ua.ExtensionObject(ua.NodeId(9, 9), b"?")
    for token in (ua.IssuedIdentityToken("jwt", b"e30"), ua.ReadValueId(), unknown):
        with refused(*BAD_TOKEN):
            rig.channel().create().activate(UserIdentityToken=token)
    session = rig.channel().create()
    with refused(DENIED, *BAD_TOKEN):
        session.activate(UserIdentityToken=replace(session.password(next(spare_users)), PolicyId="unheard"))


def test_a_failed_change_of_user_leaves_the_old_one(rig):
    """Part 4, 5.7.3.1."""
    session = rig.channel().login()
    with refused(DENIED):
        session.activate(UserIdentityToken=session.password("operator", "guess"))
    assert may_operate(session) is False


@any_policy
def test_a_session_moves_with_its_subscription_and_leaves_the_old_channel(rig, policy):
    """Part 4, 5.7.3.1."""
    session = rig.channel(policy).login()
    subscription = session.subscribe()
    moved = session.on(rig.channel(policy)).activate()
    assert moved.call(request("Publish")).Parameters.SubscriptionId == subscription
    with refused(*ELSEWHERE):
        session.works()
    session.channel.link.close()
    assert moved.call(request("Publish")) and moved.works()


MOVES = {
    "another user": ((BASIC,), "viewer", (BASIC,), "client", "engineer"),
    "another user of the same role": ((BASIC,), "viewer", (BASIC,), "client", "user59"),
    "to anonymous": ((BASIC,), "viewer", (BASIC,), "client", None),
    "from anonymous": ((BASIC,), None, (BASIC,), "client", "viewer"),
    "another user under None": ((NONE,), "engineer", (NONE,), "client", None),
    "another certificate": ((BASIC,), "viewer", (BASIC,), "other", "viewer"),
    "another policy": ((BASIC,), "viewer", (POLICIES[1],), "client", "viewer"),
    "without encryption": ((BASIC,), "viewer", (BASIC, SIGN), "client", "viewer"),
    "without security": ((BASIC,), "viewer", (NONE,), "client", "viewer"),
    "with security": ((NONE,), "viewer", (BASIC,), "client", "viewer"),
    "anonymous under Sign": ((BASIC, SIGN), None, (BASIC, SIGN), "client", None),
}


@pytest.mark.parametrize("move", MOVES)
def test_moving_needs_the_same_certificate_security_and_user(rig, move):
    """Part 4, 5.7.3.1. The owner loses nothing by the attempt, not even its nonce."""
    security, user, new_security, application, new_user = MOVES[move]
    session = rig.channel(*security).login(user)
    thief = session.on(rig.channel(*new_security, me=identity(application)))
    # Signed with the first key, so that the signature is not what stops it.
    signature = session.proof(thief.channel.policy, identity("client"))
    with refused(*NO_MOVE, "BadApplicationSignatureInvalid"):
        thief.activate(new_user)
    with refused(*NO_MOVE, "BadApplicationSignatureInvalid", "Closed"):
        thief.activate(new_user, ClientSignature=signature)
    assert not is_served(thief) and session.works() and session.activate(user).works()


def test_moving_needs_the_password_again(rig):
    """Part 4, 5.7.3.1."""
    user = next(spare_users)
    session = rig.channel(NONE).login(user)
    thief = session.on(rig.channel(NONE))
    with refused(DENIED):
        thief.activate(UserIdentityToken=thief.password(user, "guess"))
    assert not is_served(thief) and session.works()


def test_the_first_activation_is_on_the_channel_that_created_the_session(rig):
    """Part 4, 5.7.3.1."""
    session = rig.channel().create()
    with refused(*ELSEWHERE):
        session.on(rig.channel()).activate()
    assert session.activate().works()


def test_a_session_does_not_move_to_a_channel_meant_for_discovery(closed):
    """Part 4, 5.7.3.1."""
    session = closed.channel().login()
    thief = session.on(closed.channel(NONE))
    with refused(*NO_MOVE, "BadServiceUnsupported"):
        thief.call(session.activation("viewer"))
    assert not is_served(thief) and session.works()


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


# Audit events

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


@pytest.fixture(scope="module")
def audited_rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("audited"), OPEN) as own:
        yield own


@pytest.fixture
def audited(audited_rig):
    """A server on which the other tests have not used up the allowance of audited refusals."""
    with audited_rig.lend() as lent:
        yield lent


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


# Refusals in the log and on the page


def clients_page(rig):
    connection = HTTPConnection(rig.server.wait_for_log(r"(?<=status page is at http://)[\d.:]+"), timeout=20)
    connection.request("GET", "/clients")
    page = connection.getresponse().read().decode()
    connection.close()
    assert "<script>alert" not in page
    return html.unescape(page)


def guess(rig, user):
    session = rig.channel().create()
    session.activate(UserIdentityToken=session.password(user, "guess"))


def test_each_refusal_is_logged_once_with_its_cure_and_shown_on_the_page(tmp_path):
    """Part 4, 6.1.3: what the client may not be told, the administrator is."""
    stranger, second = identity("thief"), identity("noisy")
    with Rig(tmp_path) as rig, rig.lend():
        for attempt, word in (
            (lambda: rig.channel(me=stranger), f"pki trust {stranger.thumbprint[:16]}"),
            (lambda: rig.channel(me=second), f"pki trust {second.thumbprint[:16]}"),
            (lambda: rig.channel(NONE).create(), "allow_unencrypted"),
            (lambda: rig.channel(BASIC, SIGN), "allow_unencrypted"),
            (lambda: rig.channel(replace(BASIC, name="Basic128Rsa15")), "Basic128Rsa15"),
            (lambda: rig.channel().login(None), "anonymous"),
            (lambda: guess(rig, "user7"), "user7"),
            (lambda: guess(rig, "nobody"), "user"),
            (lambda: rig.channel().login().on(rig.channel()).activate("engineer"), "user"),
        ):
            before = len(rig.refusals())
            for _ in range(2):
                with pytest.raises(Refused):
                    attempt()
            until(lambda word=word: word.lower() in clients_page(rig).lower())
            logged = until(lambda before=before: rig.refusals()[before:])
            assert len(logged) == 1 and word.lower() in logged[0].lower() and "127.0.0.1" in logged[0], logged


def test_a_client_cannot_forge_lines_of_the_log_or_markup_on_the_page(audited):
    """Part 2, 4.3.5: every text here is the client's own choice."""
    evil = "\nFORGED \x1b[2J<script>alert(1)</script>"
    for attempt in (
        lambda: audited.channel(me=certify(evil, identity("thief").key, "urn:evil")),
        lambda: audited.channel(replace(BASIC, name=evil)),
        lambda: audited.channel(me=identity("other")).create(evil + "x" * 50_000),
        lambda: guess(audited, evil + "x" * 50_000),
    ):
        with pytest.raises(Refused):
            attempt()
    audited.channel(NONE).login(None, uri=evil, SessionName=evil + "x" * 50_000, audit=evil).close()
    assert audited.channel(NONE).login(None, uri=evil, SessionName=evil).works()
    lines = audited.server.log().splitlines()
    assert [text for text in lines if text.startswith("FORGED") or "\x1b" in text or len(text) > 4000] == []
    assert "x" * 4000 not in clients_page(audited)
