"""Opening a secure channel and renewing its token (Part 4, 5.6.2, and Part 6, 6.7.4)."""

import os
import time
from dataclasses import replace

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from crypto import (
    BASIC,
    NONE,
    POLICIES,
    Policy,
    certify,
    identity,
    uris_in,
)
from rig import Rig
from wire import (
    ENCRYPT,
    ISSUE,
    PLAIN,
    RENEW,
    SIGN,
    STATE,
    Refused,
    flipped,
    frame,
    read,
    refused,
    request,
    until,
)

from channel.common import (
    INSECURE,
    NO_CHANNEL,
    NO_TOKEN,
    NOT_OFFERED,
    OUT_OF_ORDER,
    PAIRS,
    PING,
    TOO_LARGE,
    any_security,
    ends,
    secured,
)

# Open


@secured
@pytest.mark.parametrize("key", ["client", "long"], ids=["2048", "4096"])
def test_a_session_with_messages_of_many_chunks(rig, security, key):
    """Part 6, 6.7.2 to 6.7.5. The client checks each chunk's size, padding, signature and number."""
    channel = rig.connect(*security, identity(key)).hello(receive=8192, send=8195).open()
    assert len(channel.granted.ServerNonce) == 32
    session = channel.login()
    channel.open(RENEW)
    results = session.call(read(*[STATE] * 1500)).Results
    assert [result.Value.Value for result in results] == [0] * 1500 and channel.last_chunks > 1


def test_the_server_may_have_a_4096_bit_key(rig, tmp_path):
    """Part 6, 6.7.2.5: the size of the padding takes two bytes in requests too."""
    own = certify("server", identity("long").key, uris_in(rig.certificate)[0])
    with Rig(tmp_path) as long:
        (long.pki / "own/cert.der").write_bytes(own.der)
        (long.pki / "private/private.pem").write_bytes(own.key_pem)
        long.start()
        for policy, name in zip(POLICIES, ("client", "long", "client"), strict=True):
            assert long.channel(policy, me=identity(name)).login().works()


@pytest.mark.parametrize("mode", [SIGN, ENCRYPT], ids=["Sign", "SignAndEncrypt"])
def test_every_length_of_padding(rig, mode):
    """Part 6, 6.7.2.5."""
    channel = rig.channel(BASIC, mode)
    for length in range(1, 18):
        assert channel.call(request("FindServers", EndpointUrl="x" * length)).Servers


UNOFFERED = [(policy, SIGN) for policy in POLICIES]
UNOFFERED += [(BASIC, PLAIN), (BASIC, ua.MessageSecurityMode.Invalid), (NONE, SIGN), (NONE, ENCRYPT)]
UNOFFERED += [(Policy(name), ENCRYPT) for name in ("Basic128Rsa15", "Basic256", "ECC_nistP256", "Unheard")]


@pytest.mark.parametrize("policy, mode", UNOFFERED, ids=lambda part: part.name)
def test_only_offered_pairs_of_policy_and_mode_open(closed, policy, mode):
    """Part 6, 6.7.4."""
    with refused(*NOT_OFFERED):
        closed.channel(policy, mode)


def test_allowing_none_allows_no_mixed_pairs(rig):
    """Part 4, 5.6.2.2."""
    for security in ((BASIC, PLAIN), (NONE, SIGN), (NONE, ENCRYPT)):
        with refused(*NOT_OFFERED):
            rig.channel(*security)


@pytest.mark.parametrize("certificate", [False, True])
def test_none_serves_discovery_alone_unless_it_is_offered(closed, certificate):
    """Part 4, 5.5.1. Naming a trusted certificate proves nothing on such a channel."""
    channel = closed.channel(NONE)
    assert channel.endpoints() and channel.call(PING).Servers
    with refused(*NOT_OFFERED, "BadSecurityModeInsufficient", "BadServiceUnsupported"):
        channel.create(ClientCertificate=identity("client").der if certificate else None)


def test_trust_is_checked_before_anything_is_decrypted(closed):
    """Part 6, 6.7.4. Only a server that looks at the certificate first can name it: the rest is noise."""
    stranger = identity("noisy")
    channel = closed.connect(me=stranger).hello()
    opening = channel.seal_open(struct_to_binary(channel.opening()))
    ends(channel, opening[:-512] + os.urandom(512), INSECURE)
    assert stranger.thumbprint[:16] in until(lambda: closed.refusals("pki trust"))[-1].lower()


def impostors():
    client, thief = identity("client"), identity("thief")
    return {
        "untrusted": thief,
        "the trusted certificate without its key": replace(client, key=thief.key),
        "the trusted name and serial number": certify("client", thief.key),
        "the trusted key in another certificate": certify("client", client.key, days=9999),
        "a changed signature": replace(client, der=flipped(client.der)),
        "the trusted certificate after its own": replace(thief, der=thief.der + client.der),
        "its own certificate after the trusted": replace(thief, der=client.der + thief.der),
        "half a certificate": replace(client, der=client.der[:400]),
        "no certificate": replace(client, der=None),
    }


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: policy.name)
def test_a_self_signed_certificate_is_trusted_by_its_bytes_and_needs_its_key(closed, policy):
    """Part 4, 6.1.3, and Part 6, 6.7.7."""
    for name, impostor in impostors().items():
        with pytest.raises(Refused) as raised:
            closed.channel(policy, me=impostor)
            pytest.fail(f"accepted: {name}")
        unreadable = name in ("half a certificate", "no certificate")
        assert raised.value.code in (INSECURE, "BadCertificateInvalid" if unreadable else INSECURE), name


@pytest.mark.parametrize("thumbprint", [bytes(20), b"short", None])
def test_open_names_the_servers_certificate(closed, thumbprint):
    """Part 6, 6.7.7."""
    channel = closed.connect().hello()
    channel.thumbprint = thumbprint
    with refused("BadCertificateInvalid", INSECURE, how="error"):
        channel.open()


def test_a_damaged_open_tells_nothing_about_its_plain_text(closed):
    """Part 6, 6.7.7: one code, whichever block is wrong."""
    for damage in (flipped, lambda data: flipped(data, -300), lambda data: frame(b"OPNF", data[8:-1])):
        channel = closed.connect().hello()
        ends(channel, damage(channel.seal_open(struct_to_binary(channel.opening()))), INSECURE)


def test_the_rsa_blocks_of_an_open_are_limited(closed):
    """Part 6, 6.7.4. A certificate is public, so anyone could have the server decrypt 200 blocks."""
    channel = closed.connect().hello()
    opening = channel.opening()
    opening.RequestHeader.AuditEntryId = "x" * 43_000
    ends(channel, channel.seal_open(struct_to_binary(opening)), INSECURE, *TOO_LARGE)


@pytest.mark.parametrize("length", [0, 16, 31, 33])
def test_the_nonce_has_the_policys_length(closed, length):
    """Part 4, 5.6.2.3."""
    with refused("BadNonceInvalid"):
        closed.connect().hello().open(nonce=os.urandom(length))


def test_issue_comes_first_and_once(closed):
    """Part 4, 5.6.2.3."""
    for channel, kind in ((closed.connect().hello(), RENEW), (closed.channel(), ISSUE)):
        with refused("BadRequestTypeInvalid", *NO_CHANNEL):
            channel.open(kind)
    with refused("BadRequestTypeInvalid", "BadDecodingError", INSECURE):
        closed.connect().hello().open(2)


def test_each_channel_has_its_own_id_and_nonce_and_a_bounded_lifetime(closed):
    """Part 4, 5.6.2.2."""
    asked = (0, 1, 60_000, 2**32 - 1)
    granted = [closed.connect().hello().open(lifetime=lifetime).granted for lifetime in asked]
    lifetimes = [one.SecurityToken.RevisedLifetime for one in granted]
    assert 1000 <= lifetimes[0] <= 3_600_000 and lifetimes[1:] == [1000, 60_000, 3_600_000]
    assert len({one.SecurityToken.ChannelId for one in granted} - {0}) == 4
    assert len({one.ServerNonce for one in granted}) == 4


# Renew


@any_security
def test_the_old_token_serves_until_the_new_one_is_used(rig, security):
    """Part 4, 5.6.2.1, and Part 6, 6.7.4."""
    channel = rig.channel(*security)
    first, old = channel.granted, channel.token
    new = channel.open(RENEW).token
    assert new != old and channel.id == first.SecurityToken.ChannelId
    assert channel.policy == NONE or channel.granted.ServerNonce != first.ServerNonce
    for token in (old, old, new):
        channel.token = token
        assert channel.call(PING).Servers and channel.server_token == token
    channel.token = old
    ends(channel, channel.chunks(PING)[0], *NO_TOKEN)


def test_a_waiting_request_is_answered_under_the_token_last_used(rig):
    """Part 4, 5.6.2.1."""
    session = rig.channel().login()
    channel, old = session.channel, session.channel.token
    session.subscribe(keep_alive=20)
    session.call(request("Publish"))
    first, second = session.send(request("Publish")), session.send(request("Publish"))
    channel.open(RENEW).reply(first)
    assert channel.server_token == old
    assert session.works() and channel.reply(second) and channel.server_token == channel.token


@pytest.mark.parametrize(
    "start, change",
    [
        pytest.param(BASIC, lambda: {"me": identity("other")}, id="certificate"),
        pytest.param(BASIC, lambda: {"me": replace(identity("client"), key=identity("other").key)}, id="key"),
        pytest.param(BASIC, lambda: {"policy": POLICIES[1]}, id="policy"),
        pytest.param(BASIC, lambda: {"mode": SIGN}, id="mode"),
        pytest.param(BASIC, lambda: {"policy": NONE, "mode": PLAIN}, id="down to None"),
        pytest.param(BASIC, lambda: {"policy": NONE}, id="unsigned"),
        pytest.param(NONE, lambda: {"policy": BASIC, "mode": ENCRYPT}, id="up from None"),
        pytest.param(BASIC, lambda: {"id": 0x7654_3210}, id="channel"),
        pytest.param(BASIC, lambda: {"sequence": 0}, id="repeated number"),
        pytest.param(BASIC, lambda: {"sequence": 9}, id="skipped number"),
    ],
)
def test_renew_changes_nothing_but_the_token(rig, start, change):
    """Part 4, 5.6.2.1, and Part 6, 6.7.7."""
    channel = rig.channel(start)
    vars(channel).update(change())
    with refused(*NOT_OFFERED, *NO_CHANNEL, *OUT_OF_ORDER, "BadCertificateInvalid"):
        channel.open(RENEW)


@pytest.mark.parametrize("security", PAIRS[::3])
def test_renew_needs_a_fresh_nonce(rig, security):
    """Part 4, 5.6.2.3."""
    channel = rig.channel(*security)
    with refused("BadNonceInvalid"):
        channel.open(RENEW, nonce=channel.nonce)


def test_another_socket_can_neither_renew_nor_use_nor_close_a_channel(rig):
    """Part 6, 6.7.7."""
    victim = rig.channel(NONE).login(None)
    renewing, using, closing = rig.connect(NONE).hello(), rig.channel(NONE), rig.channel(NONE)
    for thief in (renewing, using, closing):
        thief.id, thief.token = victim.channel.id, victim.channel.token
    with refused("BadRequestTypeInvalid", *NO_CHANNEL):
        renewing.open(RENEW)
    ends(using, using.chunks(victim.stamp(read(STATE)))[0], *NO_CHANNEL)
    ends(closing, closing.seal(struct_to_binary(request("CloseSecureChannel")), b"CLOF"), *NO_CHANNEL)
    assert victim.works()


def test_tokens_expire(rig):
    """Part 4, 5.6.2.1: neither traffic nor an unused successor prolongs a token."""
    renewed, stale = (rig.connect().hello().open(lifetime=2000) for _ in range(2))
    renewed.open(RENEW).call(PING)
    old = stale.token
    stale.open(RENEW).token = old
    idle, busy = (rig.connect().hello().open(lifetime=2000) for _ in range(2))
    expired = *NO_TOKEN, "BadSecureChannelClosed", "BadTimeout", "Closed"
    with refused(*expired):
        for _ in range(30):
            busy.call(PING)
            time.sleep(0.2)
    with refused(*expired):
        idle.frame()
    with refused(*expired):
        stale.call(PING)
    assert renewed.call(PING).Servers
