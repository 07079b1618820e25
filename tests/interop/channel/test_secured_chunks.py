"""The chunks of a message (Part 6, 6.7.2), and the limits on requests and responses."""

import select
import time
from contextlib import suppress

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from crypto import BASIC, NONE
from plant import FAR_AHEAD, LONG_AGO
from wire import ENCRYPT, SIGN, Refused, flipped, frame, history_read, read, refused, request, sized, u32

from channel.common import (
    INSECURE,
    NO_CHANNEL,
    NO_TOKEN,
    OUT_OF_ORDER,
    PING,
    TOO_LARGE,
    any_mode,
    any_security,
    ends,
    padded,
    peak_megabytes,
    secured,
)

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
