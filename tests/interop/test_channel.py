"""Connections, secure channels, chunks and decoding (Part 6), with a client that breaks their rules."""

import os
import re
import select
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary, struct_to_binary
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from plant import FAR_AHEAD, LONG_AGO
from wire import (
    BASIC,
    ENCRYPT,
    ISSUE,
    NONE,
    OPEN,
    PLAIN,
    POLICIES,
    RENEW,
    SIGN,
    STATE,
    Policy,
    Refused,
    Rig,
    certify,
    flipped,
    frame,
    history_read,
    identity,
    read,
    refused,
    request,
    sized,
    u32,
    until,
)

INSECURE = "BadSecurityChecksFailed"
UNDECODABLE = "BadDecodingError", "BadEncodingLimitsExceeded"
TOO_LARGE = "BadTcpMessageTooLarge", "BadRequestTooLarge", "BadEncodingLimitsExceeded"
NO_CHANNEL = "BadTcpSecureChannelUnknown", "BadSecureChannelIdInvalid", INSECURE
NO_TOKEN = "BadSecureChannelTokenUnknown", INSECURE
OUT_OF_ORDER = "BadSequenceNumberInvalid", INSECURE
NOT_OFFERED = "BadSecurityPolicyRejected", "BadSecurityModeRejected", INSECURE
PAIRS = [pytest.param((p, m), id=f"{p.name}-{m.name}") for p in POLICIES for m in (SIGN, ENCRYPT)]
secured = pytest.mark.parametrize("security", PAIRS)
any_security = pytest.mark.parametrize("security", [pytest.param((NONE, PLAIN), id="None"), *PAIRS])
any_mode = pytest.mark.parametrize(
    "security", [(NONE, PLAIN), (BASIC, SIGN), (BASIC, ENCRYPT)], ids=["None", "Sign", "SignAndEncrypt"]
)
PING = struct_to_binary(request("FindServers"))


@pytest.fixture(scope="module")
def rigs(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("open"), OPEN, records=2400) as opened:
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


def ends(channel, data, *codes):
    """Part 6, 7.1.5: after `data`, the next thing from the server is an Error, and then it hangs up."""
    channel.write(data)
    with refused(*codes, how="error"):
        channel.frame()


def peak_megabytes(rig):
    status = Path(f"/proc/{rig.server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) // 1024


def padded(size):
    """A FindServers request of about that size."""
    return request("FindServers", ServerUris=["u" * 996] * (size // 1000))


# Hello, Acknowledge and Error


@pytest.mark.parametrize("receive, send", [(8192, 8192), (8192, 20_000), (20_000, 8192), (2**32 - 1,) * 2])
def test_the_buffers_are_within_the_clients(closed, receive, send):
    """Part 6, 7.1.2.4."""
    version, receives, sends, message, _ = closed.connect().hello(receive=receive, send=send).ack
    assert version == 0 and 0 < message <= 16 << 20
    assert 8192 <= receives <= min(send, 65536) and 8192 <= sends <= min(receive, 65536)


def test_a_newer_client_is_told_the_servers_version(closed):
    """Part 6, 7.1.2.3."""
    assert closed.connect().hello(version=7).ack[0] == 0


@pytest.mark.parametrize("limits", [{"receive": 0}, {"receive": 1023}, {"send": 0}, {"send": 1023}], ids=str)
def test_a_buffer_below_the_minimum_is_refused(closed, limits):
    """Part 6, 7.1.2.3, which names no code."""
    with pytest.raises(Refused, match="error: Bad"):
        closed.connect().hello(**limits)


def test_the_url_may_name_any_host_but_not_exceed_4096_bytes(closed):
    """Part 6, 7.1.2.3. Behind NAT, a client knows the server by a name that the server does not."""
    channel = closed.connect()
    channel.url = "opc.tcp://gateway.invalid:14840"
    assert channel.hello().open().login().works()
    channel = closed.connect()
    channel.url += "/" + "x" * 4096
    ends(channel, channel.greeting(), "BadTcpEndpointUrlInvalid")


def test_a_hello_of_almost_4_gib_is_refused_from_its_header(closed):
    """Part 6, 7.1.2.2."""
    ends(closed.connect(), b"HELF" + u32(0xF000_0000), "BadTcpMessageTooLarge")
    channel, before = closed.connect(), peak_megabytes(closed)
    channel.write(b"HELF" + u32(0xF000_0000))
    for _ in range(100):
        channel.write(bytes(1 << 20))
    assert peak_megabytes(closed) < before + 30


@pytest.mark.parametrize("kind", [b"OPNF", b"MSGF", b"MSGC", b"CLOF"])
def test_a_chunk_beyond_the_agreed_buffer_is_refused_from_its_header(closed, kind):
    """Part 6, 7.1.2.2."""
    ends(closed.connect(NONE).hello(send=8192).open(), kind + u32(8193), "BadTcpMessageTooLarge")


def test_a_chunk_may_fill_the_agreed_buffer(closed):
    """Part 6, 7.1.2.4."""
    channel = closed.connect(NONE).hello(send=8192).open()
    chunks = channel.chunks(padded(20_000), 8192 - 24)
    channel.write(b"".join(chunks))
    assert len(chunks[0]) == 8192 and channel.reply().Servers == []


MALFORMED = {
    "size 0": b"HELF" + u32(0),
    "size 7": b"HELF" + u32(7),
    "empty Hello": frame(b"HELF", b""),
    "URL past the end": frame(b"HELF", u32(0, 8192, 8192, 0, 0, 0x7FFF_FFFF)),
    "HTTP": b"GET / HTTP/1.1\r\n\r\n",
    "Acknowledge": frame(b"ACKF", u32(0, 8192, 8192, 0, 0)),
    "ReverseHello": frame(b"RHEF", sized(b"urn:a") + sized(b"opc.tcp://a")),
    "empty Open": frame(b"OPNF", b""),
    "policy past the end": frame(b"OPNF", u32(0, 0x7FFF_FFFF)),
    "empty message": frame(b"MSGF", b""),
    "message on channel 0": frame(b"MSGF", u32(0, 0, 1, 1) + PING),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_a_malformed_or_untimely_frame_gets_an_error_at_every_stage(closed, name):
    """Part 6, 7.1.2.2 and 7.1.5."""
    for channel in (closed.connect(), closed.connect().hello(), closed.channel(NONE), closed.channel()):
        channel.write(MALFORMED[name])
        with pytest.raises(Refused, match="error: Bad"):
            channel.frame()


def test_hello_comes_first_and_once(closed):
    """Part 6, 7.1.3."""
    early, twice, late = closed.connect(NONE), closed.connect().hello(), closed.channel()
    for step in (early.open, twice.hello, late.hello):
        with pytest.raises(Refused, match="error: Bad"):
            step()


def test_frames_may_arrive_in_any_pieces(closed):
    """Part 6, 7.2: TCP keeps no borders."""
    channel = closed.connect(NONE)
    for byte in channel.greeting() + channel.seal_open(struct_to_binary(channel.opening())):
        channel.write(bytes([byte]))
        time.sleep(0.001)
    channel.acknowledged().opened()
    channel.write(b"".join(channel.chunks(PING)[0] for _ in range(50)))
    assert all(channel.reply(channel.request_id - back).Servers for back in range(50))


def test_time_is_limited_before_open_and_a_token_has_its_grace(closed):
    """Part 6, 7.1.3, and Part 4, 5.6.2.1. They share a test because each takes 10 s."""
    silent, greeted, slow = closed.connect(), closed.connect().hello(), closed.connect()
    steady, late = closed.channel().login(), closed.connect().hello().open(lifetime=8000)
    time.sleep(4)
    slow.write(b"HEL")
    time.sleep(4.1)
    slow.write(b"F")
    assert late.call(PING).Servers
    for channel in (silent, greeted, slow):
        # A time-out that began anew with each byte would not be over by then.
        channel.link.settimeout(7)
        with pytest.raises(Refused):
            channel.frame()
    assert steady.works()


def test_idle_connections_give_way_to_a_client_and_never_push_one_out(closed):
    """Part 4, 5.6.2.1: the oldest channel without a session is closed."""
    session, oldest = closed.channel().login(), closed.channel(NONE)
    idle = [closed.connect().hello() for _ in range(450)]
    assert closed.channel().login().works() and session.works()
    for channel in (oldest, *idle[:40]):
        channel.link.settimeout(2)
        with pytest.raises(Refused):
            channel.frame()
    assert idle[-1].open().call(PING).Servers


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
    names = x509.load_der_x509_certificate(rig.certificate).extensions
    names = names.get_extension_for_class(x509.SubjectAlternativeName).value
    own = certify(
        "server", identity("long").key, names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    )
    with Rig(tmp_path) as long:
        (long.pki / "own/cert.der").write_bytes(own.der)
        key = own.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (long.pki / "private/private.pem").write_bytes(key)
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


# Chunks


@secured
def test_every_kind_of_chunk_is_verified(rig, security):
    """Part 6, 6.7.7 and 6.7.3."""
    for kind in (b"MSGF", b"MSGC", b"CLOF", b"MSGA"):
        channel = rig.channel(*security)
        body = u32(ua.StatusCodes.BadRequestTooLarge) + sized(b"") if kind == b"MSGA" else PING
        ends(channel, flipped(channel.seal(body, kind)), INSECURE)


DAMAGE = {
    "body": lambda chunk: flipped(chunk, 30),
    "final flag": lambda chunk: b"MSGA" + chunk[4:],
    "one byte short": lambda chunk: frame(b"MSGF", chunk[8:-1]),
    "no signature": lambda chunk: frame(b"MSGF", chunk[8:-32]),
    "shorter than a signature": lambda chunk: frame(b"MSGF", chunk[8:32]),
    "headers alone": lambda chunk: frame(b"MSGF", chunk[8:16]),
    "clear text": lambda chunk: frame(b"MSGF", chunk[8:16] + u32(2, 2) + PING),
}


@pytest.mark.parametrize("mode", [SIGN, ENCRYPT], ids=["Sign", "SignAndEncrypt"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_changed_chunk_ends_the_channel(rig, mode, damage):
    """Part 6, 6.7.7."""
    channel = rig.channel(BASIC, mode)
    ends(channel, DAMAGE[damage](channel.chunks(PING)[0]), INSECURE)


@pytest.mark.parametrize(
    "spoil", [lambda pad: pad[:-1] + b"\xff", lambda pad: flipped(pad, 1)], ids=["size", "fill"]
)
def test_wrong_padding_is_refused_under_a_right_signature(rig, spoil):
    """Part 6, 6.7.7. A body of 16 bytes leaves room for 8 of padding."""
    channel = rig.channel()
    ends(channel, channel.seal(bytes(16), b"MSGC", spoil), INSECURE)


@any_security
def test_channel_token_and_sequence_number_are_checked(rig, security):
    """Part 6, 6.7.2.4 and 6.7.7. Each chunk is rightly signed."""
    for field, codes in (("id", NO_CHANNEL), ("token", NO_TOKEN), ("sequence", OUT_OF_ORDER)):
        channel = rig.channel(*security)
        keys = channel.keys[channel.token]
        vars(channel)[field] += 1
        channel.keys[channel.token] = keys
        ends(channel, channel.chunks(PING)[0], *codes)


@any_mode
def test_chunks_cannot_be_replayed_swapped_or_dropped(rig, security):
    """Part 6, 6.7.2.4."""
    channel = rig.channel(*security)
    [chunk] = channel.chunks(PING)
    channel.write(chunk)
    assert channel.reply().Servers
    ends(channel, chunk, *OUT_OF_ORDER)
    for order in ((0, 2, 1, 3), (0, 1, 3), (0, 1, 1, 2, 3)):
        channel = rig.channel(*security)
        chunks = channel.chunks(padded(4000), 1100)
        ends(channel, b"".join(chunks[at] for at in order), *OUT_OF_ORDER)


@pytest.mark.parametrize(
    "last, then", [(2**32 - 1, 0), (2**32 - 1, 1), (2**32 - 1024, 1023), (2**32 - 500, 1)]
)
def test_sequence_numbers_wrap_near_the_end(rig, last, then):
    """Part 6, 6.7.2.4."""
    channel = rig.connect().hello()
    channel.sequence = last - 1
    channel.open().sequence = then - 1
    assert channel.call(PING).Servers and channel.call(PING).Servers


@pytest.mark.parametrize("last, then", [(2**32 - 1026, 1), (2**32 - 1, 1024)])
def test_sequence_numbers_wrap_neither_early_nor_far(rig, last, then):
    """Part 6, 6.7.2.4."""
    channel = rig.connect().hello()
    channel.sequence = last - 1
    channel.open().sequence = then - 1
    ends(channel, channel.chunks(PING)[0], *OUT_OF_ORDER)


@any_security
def test_an_aborted_request_is_forgotten_and_the_channel_stays(rig, security):
    """Part 6, 6.7.3. Together the aborted requests exceed what the channel may hold."""
    channel = rig.channel(*security)
    for _ in range(4):
        channel.request_id += 1
        channel.write(channel.seal(PING + bytes(40_000), b"MSGC"))
        channel.write(channel.seal(u32(ua.StatusCodes.BadRequestTooLarge) + sized(b"never mind"), b"MSGA"))
    assert channel.call(PING).Servers and not channel.replies


@any_mode
def test_a_request_may_be_cut_anywhere(rig, security):
    """Part 6, 6.7.2."""
    channel = rig.channel(*security)
    channel.write(b"".join(channel.chunks(PING, 3)))
    assert channel.reply().Servers


def test_chunks_of_two_requests_are_never_joined(rig):
    """Part 6, 6.7.2.4: all chunks of a request have its id."""
    channel = rig.channel()
    channel.write(channel.seal(PING[:20], b"MSGC"))
    with pytest.raises(Refused):
        channel.call(PING[20:])


def test_an_unknown_final_flag_is_refused(rig):
    """Part 6, 6.7.2.2."""
    channel = rig.channel()
    ends(channel, channel.seal(PING, b"MSGX"), "BadTcpMessageTypeInvalid", "BadDecodingError", INSECURE)


@any_mode
def test_close_has_no_reply_and_leaves_the_session(rig, security):
    """Part 6, 7.1.4, and Part 4, 5.7.2.1."""
    session = rig.channel(*security).login()
    session.channel.write(session.channel.seal(struct_to_binary(request("CloseSecureChannel")), b"CLOF"))
    with refused("Closed"):
        session.channel.frame()
    assert session.on(rig.channel(*security)).activate().works()


def test_a_request_is_small_until_a_session_is_activated(rig):
    """Part 6, 7.1.2.4; the limit before log-in is 128 KiB."""
    channel = rig.channel(NONE)
    channel.call(padded(120_000))
    channel.create()
    with refused(*TOO_LARGE):
        channel.call(padded(140_000))
    assert rig.channel(NONE).login(None).channel.call(padded(1_000_000)).Servers == []


@pytest.mark.parametrize("login", [False, True])
@pytest.mark.parametrize("size, count", [(65_000, 300), (0, 70_000)], ids=["full", "empty"])
def test_a_request_without_an_end_is_cut_off(rig, login, size, count):
    """Part 6, 7.1.2.4: MaxMessageSize and MaxChunkCount."""
    channel = rig.channel(NONE)
    if login:
        channel.login(None)
    channel.request_id += 1
    channel.write(b"".join(channel.seal(bytes(size), b"MSGC") for _ in range(count)))
    with refused(*TOO_LARGE):
        channel.reply()


def test_a_client_that_never_reads_holds_little_and_delays_nobody(closed):
    """Part 2, 4.3.2: flooding. The replies asked for come to some 200 MB."""
    channel, before = closed.channel(NONE), peak_megabytes(closed)
    asked = struct_to_binary(request("GetEndpoints"))
    channel.link.settimeout(0.5)
    with suppress(TimeoutError):
        for _ in range(50):
            channel.write(b"".join(channel.chunks(asked)[0] for _ in range(1000)))
    assert closed.channel().login().works()
    time.sleep(1)
    assert select.select([channel.link], [], [], 0)[0] and peak_megabytes(closed) < before + 30


# The client's limits on responses


@pytest.mark.parametrize(
    "hello, session",
    [
        pytest.param({"message": 65536}, {}, id="MaxMessageSize"),
        pytest.param({"chunks": 1}, {}, id="one chunk"),
        pytest.param({"chunks": 8, "receive": 8192}, {}, id="MaxChunkCount"),
        pytest.param({}, {"MaxResponseMessageSize": 65536}, id="MaxResponseMessageSize"),
    ],
)
class TestALimitOf64KiB:
    def test_history_comes_in_pages_that_fit(self, rig, hello, session):
        """Part 6, 7.1.2.3, and Part 4, 5.11.3."""
        client = rig.connect().hello(**hello).open().login(**session)
        expected = rig.simulator.archive(1, "main", "T1")
        found, points = [[] for _ in range(4)], dict.fromkeys(range(4))
        for _ in range(200):
            nodes = [
                ua.HistoryReadValueId(ua.NodeId("heat1.T1", 2), ContinuationPoint=p) for p in points.values()
            ]
            details = ua.ReadRawModifiedDetails(False, LONG_AGO, FAR_AHEAD, 0, False)
            results = dict(zip(points, client.call(history_read(details, nodes)).Results, strict=True))
            assert client.channel.last_size <= 65536 and client.channel.last_chunks <= hello.get("chunks", 2)
            for index, result in results.items():
                result.StatusCode.check()
                values = getattr(result.HistoryData, "DataValues", None) or []
                found[index] += [int(value.SourceTimestamp.timestamp()) for value in values]
            if not (points := {i: r.ContinuationPoint for i, r in results.items() if r.ContinuationPoint}):
                break
        assert len(expected) == 2400 and found == [[stamp for stamp, _ in expected]] * 4

    def test_a_read_that_cannot_fit_is_refused(self, rig, hello, session):
        """Part 6, 7.1.2.3, and Part 4, 5.7.2.2."""
        client = rig.connect().hello(**hello).open().login(**session)
        with refused("BadResponseTooLarge"):
            client.call(read(*[ua.NodeId(ua.ObjectIds.Server_NamespaceArray)] * 1000))
        assert client.works()


# Decoding. Each value below is an encoded Variant, which starts with its type.

DIAGNOSTIC, VARIANTS, DATA_VALUE, OBJECT = b"\x19", b"\x98", b"\x17", b"\x16"
HUGE = u32(0x7FFF_FFFF)


def encoding(name, form="Binary"):
    return nodeid_to_binary(ua.NodeId(getattr(ua.ObjectIds, f"{name}_Encoding_Default{form}")))


def literal(variant):
    """An ExtensionObject that holds a Variant."""
    return encoding("LiteralOperand") + b"\x01" + sized(variant)


def arrays(depth, length=1):
    return (VARIANTS + u32(length)) * depth + b"\0"


def objects(depth):
    head = OBJECT + encoding("LiteralOperand") + b"\x01"
    return b"".join(head + u32(10 * below + 1) for below in reversed(range(depth))) + b"\0"


def xml(opening, closing, size):
    depth = size // len(opening + closing)
    body = b"<LiteralOperand><Value>" + opening * depth + closing * depth + b"</Value></LiteralOperand>"
    return OBJECT + encoding("LiteralOperand", "Xml") + b"\x02" + sized(body)


# Each takes the number of bytes that it may fill.
BOMBS = {
    "DiagnosticInfo": lambda size: DIAGNOSTIC + b"\x40" * size + b"\0",
    "DiagnosticInfo in an object": lambda size: (
        OBJECT + encoding("StatusResult") + b"\x01" + sized(u32(0) + b"\x40" * size + b"\0")
    ),
    "DiagnosticInfo in an array": lambda size: b"\x99" + u32(1) + b"\x40" * size + b"\0",
    "Variant in DataValue": lambda size: (DATA_VALUE + b"\x01") * (size // 2) + b"\0",
    "Variant in Variant": lambda size: b"\x18" * size + b"\0",
    "arrays": lambda size: arrays(size // 5),
    "objects": lambda size: objects(size // 10),
    "XML elements": lambda size: xml(b"<a>", b"</a>", size),
    "XML variants": lambda size: xml(
        b"<Value><ListOfVariant><Variant>", b"</Variant></ListOfVariant></Value>", size
    ),
    "XML entities": lambda size: (
        OBJECT
        + encoding("LiteralOperand", "Xml")
        + b"\x02"
        + sized(
            b"<!DOCTYPE a [<!ENTITY e0 'xxxxxxxx'>"
            + b"".join(b"<!ENTITY e%d '%s'>" % (n + 1, b"&e%d;" % n * 10) for n in range(9))
            + b"]><LiteralOperand><Value><Value><String>&e9;</String></Value></Value></LiteralOperand>"
        )
    ),
    "long String": lambda size: b"\x0c" + HUGE,
    "long ByteString": lambda size: b"\x0f" + HUGE,
    "long NodeId": lambda size: b"\x11\x03\0\0" + HUGE,
    "long object": lambda size: OBJECT + encoding("LiteralOperand") + b"\x01" + HUGE,
    "long array": lambda size: b"\x97" + HUGE,
    "long array in an object": lambda size: OBJECT + encoding("EventFilter") + b"\x01" + sized(HUGE),
    "long arrays in one another": lambda size: arrays(12, 1_000_000),
    "long dimensions": lambda size: b"\xc3" + u32(1) + b"\0" + HUGE,
    "overflowing dimensions": lambda size: b"\xc3" + u32(1) + b"\0" + u32(4, *[0x10000] * 4),
}


def raw(name, token, rest, additional=b"\0\0\0"):
    """A request from its encoded parts. A null AdditionalHeader is the last three bytes of the header."""
    header = struct_to_binary(ua.RequestHeader(token, RequestHandle=77))
    return encoding(f"{name}Request") + header[:-3] + additional + rest


def write(token, variant):
    target = nodeid_to_binary(STATE) + u32(ua.AttributeIds.Value) + sized(None)
    return raw("Write", token, u32(1) + target + b"\x01" + variant)


def carriers(token, subscription, variant):
    """Requests with the value in each place that can hold one."""
    server, unsigned = ua.NodeId(ua.ObjectIds.Server), sized(None) * 2
    operand = ua.ExtensionObject(ua.NodeId(ua.ObjectIds.LiteralOperand_Encoding_DefaultBinary), variant)
    where = ua.ContentFilter([ua.ContentFilterElement(ua.FilterOperator.IsNull, [operand])])
    field = ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.BaseEventType), [ua.QualifiedName("Time")], 13)
    events = ua.EventFilter([field], where)
    item = ua.MonitoredItemCreateRequest(ua.ReadValueId(server, ua.AttributeIds.EventNotifier))
    item.RequestedParameters.Filter = events
    live = request("CreateMonitoredItems", SubscriptionId=subscription, ItemsToCreate=[item])
    past = history_read(ua.ReadEventDetails(1, LONG_AGO, FAR_AHEAD, events), [ua.HistoryReadValueId(server)])
    live.RequestHeader = past.RequestHeader = ua.RequestHeader(token)
    return {
        "Write": write(token, variant),
        "Call": raw("Call", token, u32(1) + nodeid_to_binary(server) * 2 + u32(1) + variant),
        "filter": live,
        "history filter": past,
        "header": raw("FindServers", token, sized(None) * 3, literal(variant)),
        "identity": raw("ActivateSession", token, unsigned + u32(0, 0) + literal(variant) + unsigned),
    }


@pytest.mark.parametrize("bomb", BOMBS)
@pytest.mark.parametrize("login", [False, True], ids=["stranger", "user"])
def test_a_hostile_value_is_an_error_for_its_sender_alone(rig, closed, bomb, login):
    """Part 6, 5.1.8, 5.1.9 and 5.2.2.12. The body of an ExtensionObject may be left unread."""
    target, variant = rig if login else closed, BOMBS[bomb](200_000 if login else 60_000)
    bystander, before = target.channel(NONE if login else BASIC), peak_megabytes(target)
    for place in carriers(ua.NodeId(), 0, b""):
        channel, token, subscription = target.channel(NONE), ua.NodeId(), 0
        if login:
            session = channel.login(None)
            token, subscription = session.token, session.subscribe()
        try:
            response = channel.call(carriers(token, subscription, variant)[place])
        except Refused as refusal:
            assert refusal.how != "closed", place
            assert not login or place not in ("Write", "Call") or refusal.code in UNDECODABLE, place
        else:
            assert place == "header" or login and place != "identity", place
            if place != "header" and not (variant.startswith(OBJECT) and "filter" in place):
                [result] = response.Results
                assert not getattr(result, "StatusCode", result).is_good(), place
        if login:
            with suppress(Refused):
                session.close()
    if not login:
        channel = target.connect(NONE).hello()
        parameters = struct_to_binary(channel.opening().Parameters)
        channel.write(channel.seal_open(raw("OpenSecureChannel", ua.NodeId(), parameters, literal(variant))))
        with suppress(Refused):
            channel.opened()
    assert bystander.call(PING).Servers and peak_megabytes(target) < before + 50


def test_too_deep_a_value_gets_a_fault_with_its_handle_and_the_session_goes_on(rig):
    """Part 6, 5.1.9, and Part 4, 7.34."""
    session = rig.channel().login()
    assert not session.channel.call(write(session.token, arrays(4))).Results[0].is_good()
    header = session.channel.answer(session.channel.send(write(session.token, arrays(1000)))).ResponseHeader
    assert (header.ServiceResult.name, header.RequestHandle) == ("BadEncodingLimitsExceeded", 77)
    assert session.works()


def test_a_hostile_value_does_no_harm_when_it_comes_back_from_the_audit_trail(rig):
    """Part 6, 5.1.8. The reply is left undecoded, as it may hold the values."""
    session = rig.channel().login("engineer")
    for bomb in BOMBS.values():
        if (variant := bomb(60_000)).startswith(OBJECT):
            session.channel.answer(session.channel.send(write(session.token, variant)))
    base = ua.NodeId(ua.ObjectIds.BaseEventType)
    fields = [
        ua.SimpleAttributeOperand(base, [ua.QualifiedName(name)], 13) for name in ("NewValue", "Message")
    ]
    details = ua.ReadEventDetails(0, LONG_AGO, FAR_AHEAD, ua.EventFilter(fields))
    asked = session.send(history_read(details, [ua.HistoryReadValueId(ua.NodeId(ua.ObjectIds.Server))]))
    session.channel.receive()
    assert session.channel.replies[asked].startswith(encoding("HistoryReadResponse")) and session.works()


def test_a_variant_nested_100_deep_is_decoded(rig):
    """Part 6, 5.1.9, sets this as the least that a decoder takes."""
    session = rig.channel().login()
    assert len(session.channel.call(write(session.token, arrays(99))).Results) == 1


def test_a_request_cut_short_at_any_byte_is_undecodable(rig):
    """Part 6, 5.2."""
    session = rig.channel(NONE).login(None)
    body = write(session.token, objects(2))
    for length in range(1, len(body)):
        try:
            session.channel.call(body[:length])
        except Refused as refusal:
            assert refusal.code in UNDECODABLE, length
            if refusal.how == "error":
                session = session.on(rig.channel(NONE)).activate(None)
        else:
            raise AssertionError(f"{length} bytes were accepted")


@pytest.mark.parametrize("kind", [b"\x01\x00\xff\xfe", encoding("ReadResponse"), encoding("LiteralOperand")])
def test_what_is_no_request_is_an_unsupported_service(rig, kind):
    """Part 4, 7.38.2."""
    session = rig.channel().login()
    with refused("BadServiceUnsupported", "BadDecodingError", "BadDataTypeIdUnknown"):
        session.channel.call(kind + struct_to_binary(ua.RequestHeader(session.token)))
