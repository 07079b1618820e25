"""Hello, Acknowledge and Error, and the limits on connections (Part 6, 7.1)."""

import time

import pytest
from asyncua.ua.ua_binary import struct_to_binary
from crypto import NONE
from wire import Refused, frame, sized, u32

from channel.common import PING, ends, padded, peak_megabytes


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
