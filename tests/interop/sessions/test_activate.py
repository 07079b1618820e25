"""ActivateSession (Part 4, 5.7.3): logging in, changing the user and moving to another channel."""

from dataclasses import replace
from itertools import count

import pytest
from asyncua import ua
from crypto import BASIC, NONE, POLICIES, certify, identity, public_key
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from wire import PASSWORD, SIGN, flipped, refused, request, sized, u32

from sessions.common import BAD_TOKEN, DENIED, ELSEWHERE, INSECURE, any_policy, is_served, may_operate

NO_MOVE = *ELSEWHERE, *BAD_TOKEN, DENIED, "BadIdentityChangeNotSupported"
NO_MOVE += "BadSecurityPolicyRejected", "BadSecurityModeRejected", "BadSecurityModeInsufficient"
spare_users = (f"user{number}" for number in count())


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
