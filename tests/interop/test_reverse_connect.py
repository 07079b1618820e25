"""The server calls the client (Part 6, 7.1.2.6 and 7.1.3), as `[[reverse_connect]]` tells it to."""

import select
import socket
import time

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives
from crypto import (
    BASIC,
    NONE,
    POLICIES,
    identity,
)
from rig import Rig
from wire import (
    PATIENCE,
    RENEW,
    Refused,
    frame,
    refused,
    sized,
    u32,
)


class Listener:
    """A client's port. It is reserved from the start, and refuses calls until `listen`."""

    def __init__(self):
        self.socket = socket.socket()
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(PATIENCE)
        self.address = f"127.0.0.1:{self.socket.getsockname()[1]}"
        self.setting = f"[[reverse_connect]]\naddress = '{self.address}'\n"

    def listen(self):
        self.socket.listen(200)
        return self

    def answer(self, rig, *security, **named):
        """The next call, read as far as the end of its ReverseHello."""
        channel = rig.adopt(self.socket.accept()[0], *security, **named)
        hello = channel.frame()
        body = Buffer(hello[8:])
        channel.server_uri, channel.url = Primitives.String.unpack(body), Primitives.String.unpack(body)
        assert hello[:4] == b"RHEF" and len(body) == 0
        return channel

    def is_called_within(self, seconds):
        return bool(select.select([self.socket], [], [], seconds)[0])


@pytest.fixture
def listeners():
    made = Listener(), Listener()
    yield made
    for listener in made:
        listener.socket.close()


@pytest.fixture
def client(listeners):
    return listeners[0].listen()


@pytest.fixture
def rig(tmp_path, client):
    with Rig(tmp_path, more=client.setting) as own, own.lend():
        yield own


def test_reverse_hello_names_the_server_and_whole_sessions_follow(rig, client):
    """Part 6, 7.1.2.6."""
    channel = client.answer(rig, NONE).hello().open()
    endpoints = channel.endpoints()
    assert {endpoint.Server.ApplicationUri for endpoint in endpoints} == {channel.server_uri}
    assert channel.url in {endpoint.EndpointUrl for endpoint in endpoints}
    channel.link.close()
    for policy in POLICIES:
        session = client.answer(rig, policy).hello().open().login()
        subscription = session.subscribe()
        session.channel.open(RENEW)
        assert session.call(ua.PublishRequest()).Parameters.SubscriptionId == subscription and session.works()
        session.close()
    assert rig.channel().login().works()


def test_a_client_that_was_called_is_trusted_no_more_than_any_other(rig, client):
    """Part 6, 7.1.3, and Part 2, 6.14."""
    with refused("BadSecurityChecksFailed"):
        client.answer(rig, me=identity("thief")).hello().open()
    with refused("BadSecurityPolicyRejected", "BadSecurityModeRejected", "BadSecurityChecksFailed"):
        client.answer(rig, NONE).hello().open().create()
    with refused("BadUserAccessDenied", "BadIdentityTokenInvalid", "BadIdentityTokenRejected"):
        client.answer(rig).hello().open().login(None)
    channel = client.answer(rig)
    channel.write(b"HELF" + u32(0xF000_0000))
    with refused("BadTcpMessageTooLarge"):
        channel.frame()


def test_one_spare_socket_is_kept_and_a_session_returns_on_it(rig, client):
    """Part 6, 7.1.3, and Part 4, 6.7."""
    first = client.answer(rig, BASIC)
    assert not client.is_called_within(0.7)
    session = first.hello().open().login()
    spare = client.answer(rig)
    assert not client.is_called_within(0.7) and session.works()
    first.link.close()
    assert session.on(spare.hello().open()).activate().works()
    assert client.answer(rig).hello().open().login().works()


def test_a_client_that_hangs_up_or_declines_is_called_again_after_a_pause(rig, client):
    """Part 6, 7.1.3: the server waits before it calls again."""
    client.answer(rig).link.close()
    channel = client.answer(rig)
    channel.write(frame(b"ERRF", u32(ua.StatusCodes.BadTcpServerTooBusy) + sized(b"later")))
    with refused("Closed"):
        channel.frame()
    channel.link.close()
    rig.server.wait_for_log("reverse connect: .* declines with BadTcpServerTooBusy")
    calls, end = 0, time.monotonic() + 1
    while time.monotonic() < end and client.is_called_within(0.5):
        client.answer(rig).link.close()
        calls += 1
    assert calls <= 5
    assert client.answer(rig).hello().open().login().works()


def test_a_client_that_comes_later_is_reached_and_holds_up_no_other(tmp_path, listeners):
    """Part 6, 7.1.3. The log says once that it cannot be reached."""
    late, early = listeners[0], listeners[1].listen()
    with Rig(tmp_path, more=late.setting + early.setting) as rig, rig.lend():
        assert early.answer(rig).hello().open().login().works()
        time.sleep(1.5)
        lines = rig.server.log().splitlines()
        assert len([text for text in lines if "WARN" in text and late.address in text]) == 1
        assert late.listen().answer(rig).hello().open().login().works()


def test_a_reload_adds_and_removes_clients_and_disturbs_no_other(rig, listeners):
    """Part 6, 7.1.3."""
    kept, added = listeners[0], listeners[1].listen()
    session, spare = kept.answer(rig).hello().open().login(), kept.answer(rig)
    rig.more = kept.setting + added.setting
    rig.reload()
    assert added.answer(rig).hello().open().login().works()
    unused = added.answer(rig)

    rig.more = kept.setting
    rig.reload()
    unused.link.settimeout(3)
    with pytest.raises(Refused):
        unused.frame()
    assert not added.is_called_within(1.2) and not kept.is_called_within(0)
    assert session.works() and spare.hello().open().login().works()


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:port", "127.0.0.1:70000"])
def test_an_address_without_a_port_is_a_mistake_in_the_configuration(tmp_path, address):
    with Rig(tmp_path) as rig:
        text = rig.plant.config.read_text() + "[[reverse_connect]]\naddress = '{}'\n"
        for given, code in (("127.0.0.1:4843", 0), (address, 2)):
            rig.plant.config.write_text(text.format(given))
            done = rig.plant.command("check", "--config", "meterua.toml")
            assert done.returncode == code, done.stderr
        assert "meterua.toml:" in done.stderr
