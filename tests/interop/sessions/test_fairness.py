"""What one client does, or fails to do, holds up no other."""

import os

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from wire import RENEW, STATE, read, request


def test_a_renewal_behind_two_session_requests_is_answered(closed):
    """All three need the server's key, which is used by one task at a time."""
    channel = closed.channel()
    description = ua.ApplicationDescription(channel.me.uri, "urn:test", ua.LocalizedText("wire"))
    fields = {"ClientDescription": description, "ClientCertificate": channel.me.der}
    burst = b""
    for _ in range(2):
        burst += b"".join(channel.chunks(request("CreateSession", ClientNonce=os.urandom(32), **fields)))
    asked = [channel.request_id - 1, channel.request_id]
    channel.write(burst + channel.seal_open(struct_to_binary(channel.opening(RENEW))))
    channel.opened()
    assert len({channel.reply(each).Parameters.SessionId for each in asked}) == 2
    assert closed.channel().login().works()


def test_a_client_that_leaves_its_responses_unread_holds_up_nobody(fresh):
    idle = fresh.channel().login()
    namespaces = [ua.NodeId(ua.ObjectIds.Server_NamespaceArray)] * 5000
    asked = [idle.send(read(*namespaces)) for _ in range(20)]
    other = fresh.channel().login("operator")
    assert len(other.call(read(*[STATE] * 5000)).Results) == 5000
    # Nothing has been dropped meanwhile.
    for _ in asked:
        idle.channel.receive()
    assert sorted(idle.channel.replies) == asked
