"""A raw opc.tcp client that can break any rule of Parts 4 and 6.

asyncua encodes the structures and crypto.py has the algorithms. Frames, chunks, tokens and
sessions are done here, and everything that the server sends is checked on the way in.
"""

import os
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from hashlib import sha1
from typing import Self, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, nodeid_from_binary, struct_from_binary, struct_to_binary
from crypto import NONE, POLICIES, Identity, Keys, Policy, cut, pad, public_key, unpad

T = TypeVar("T")
Mode = ua.MessageSecurityMode
PLAIN, SIGN, ENCRYPT = Mode.None_, Mode.Sign, Mode.SignAndEncrypt
ISSUE, RENEW = ua.SecurityTokenRequestType.Issue, ua.SecurityTokenRequestType.Renew
PASSWORD = "correct horse"
STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)
PATIENCE = 20
sized = Primitives.Bytes.pack


def u32(*numbers: int) -> bytes:
    return struct.pack(f"<{len(numbers)}I", *numbers)


def frame(kind: bytes, body: bytes) -> bytes:
    return kind + u32(8 + len(body)) + body


def flipped(data: bytes, at: int = -1) -> bytes:
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


def until(check: Callable[[], T]) -> T:
    for _ in range(PATIENCE * 20):
        if found := check():
            return found
        time.sleep(0.05)
    raise AssertionError("the condition never held")


class Refused(Exception):
    """`how` is "fault", "abort", "error" for an Error message, or "closed" for a bare end of the stream."""

    def __init__(self, how: str, status: int | None = None) -> None:
        self.how = how
        self.code = "Closed" if status is None else ua.StatusCode(status).name
        super().__init__(f"{how}: {self.code}")


@contextmanager
def refused(*codes: str, how: str | None = None) -> Iterator[None]:
    try:
        yield
    except Refused as refusal:
        assert refusal.code in codes and how in (None, refusal.how), f"{refusal}, expected {codes}"
    else:
        raise AssertionError(f"accepted, expected {codes}")


def request(name: str, **fields: object) -> object:
    """`request("Read", NodesToRead=...)`, wherever asyncua keeps the fields."""
    made = getattr(ua, f"{name}Request")()
    for field, value in fields.items():
        setattr(getattr(made, "Parameters", made), field, value)
    return made


def read(*nodes: ua.NodeId) -> ua.ReadRequest:
    return request("Read", NodesToRead=[ua.ReadValueId(node, ua.AttributeIds.Value) for node in nodes])


def history_read(details: object, nodes: list[ua.HistoryReadValueId]) -> ua.HistoryReadRequest:
    fields = {"TimestampsToReturn": ua.TimestampsToReturn.Source, "ReleaseContinuationPoints": False}
    return request("HistoryRead", HistoryReadDetails=details, NodesToRead=nodes, **fields)


def decode(body: bytes) -> object:
    kind = ua.ObjectIdNames[nodeid_from_binary(Buffer(body)).Identifier].split("_")[0]
    data = Buffer(body)
    response = struct_from_binary(getattr(ua, kind), data)
    assert len(data) == 0, "bytes after the response"
    return response


def good(response: T) -> T:
    if not (status := response.ResponseHeader.ServiceResult).is_good():
        raise Refused("fault", status.value)
    return response


class Channel:
    """One socket and its secure channel. A test breaks a rule by changing an attribute or a chunk."""

    def __init__(
        self, link: socket.socket, url: str, server: bytes, policy: Policy, mode: Mode, me: Identity
    ) -> None:
        link.settimeout(PATIENCE)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.link, self.url, self.server = link, url, server
        self.policy, self.mode, self.me = policy, mode, me
        self.thumbprint = sha1(server).digest()
        self.id = self.token = self.sequence = self.request_id = 0
        self.receive_size = self.send_size = 65536
        self.keys: dict[int, tuple[Keys, Keys]] = {}
        self.replies: dict[int, bytes] = {}
        self.server_sequence: int | None = None

    def write(self, data: bytes) -> None:
        """A server that has hung up is noticed by the next read, which may still find its Error."""
        with suppress(ConnectionError):
            self.link.sendall(data)

    def _take(self, count: int) -> bytes:
        data = b""
        with suppress(ConnectionError):
            while len(data) < count and (more := self.link.recv(count - len(data))):
                data += more
        if len(data) < count:
            raise Refused("closed")
        return data

    def frame(self) -> bytes:
        head = self._take(8)
        size = int.from_bytes(head[4:], "little")
        assert size <= max(self.receive_size, 8192), "a chunk is larger than the Hello allows"
        body = self._take(size - 8)
        if head[:4] == b"ERRF":
            assert body[4:] == u32(0xFFFFFFFF) or body[4:] == sized(body[8:]) and len(body) <= 8 + 4096
            with refused("Closed"):
                self._take(1)
            raise Refused("error", int.from_bytes(body[:4], "little"))
        return head + body

    def greeting(
        self, receive: int = 65536, send: int = 65536, message: int = 0, chunks: int = 0, version: int = 0
    ) -> bytes:
        self.receive_size = receive
        return frame(b"HELF", u32(version, receive, send, message, chunks) + sized(self.url.encode()))

    def acknowledged(self) -> Self:
        reply = self.frame()
        assert reply[:4] == b"ACKF"
        self.ack = struct.unpack("<5I", reply[8:])
        _, self.send_size, self.receive_size, self.max_message, self.max_chunks = self.ack
        return self

    def hello(self, **limits: int) -> Self:
        self.write(self.greeting(**limits))
        return self.acknowledged()

    def _numbered(self, body: bytes) -> bytes:
        self.sequence = (self.sequence + 1) % 2**32
        return u32(self.sequence, self.request_id) + body

    def seal_open(self, body: bytes) -> bytes:
        self.request_id += 1
        head, plain = u32(self.id) + sized(self.policy.uri.encode()), self._numbered(body)
        if self.policy == NONE:
            return frame(b"OPNF", head + sized(None) * 2 + plain)
        head += sized(self.me.der) + sized(self.thumbprint)
        theirs, mine = public_key(self.server).key_size // 8, self.me.key.key_size // 8
        block = self.policy.block(theirs)
        plain += pad(len(plain) + mine, block, theirs > 256)
        head = b"OPNF" + u32(8 + len(head) + (len(plain) + mine) // block * theirs) + head
        signature = self.policy.sign(self.me.key, head + plain).Signature
        return head + self.policy.encrypt(self.server, plain + signature)

    def opening(self, kind: int = ISSUE, lifetime: int = 600_000, nonce: bytes | None = None) -> object:
        self.nonce = os.urandom(32 * (self.policy != NONE)) if nonce is None else nonce
        fields = {"SecurityMode": self.mode, "ClientNonce": self.nonce, "RequestedLifetime": lifetime}
        return request("OpenSecureChannel", RequestType=kind, **fields)

    def open(self, kind: int = ISSUE, **choices: object) -> Self:
        self.write(self.seal_open(struct_to_binary(self.opening(kind, **choices))))
        return self.opened()

    def opened(self) -> Self:
        self.granted = self.reply().Parameters
        token = self.granted.SecurityToken
        self.id, self.token = token.ChannelId, token.TokenId
        ours, theirs = self.nonce, self.granted.ServerNonce or b""
        self.keys[self.token] = Keys(self.policy, theirs, ours), Keys(self.policy, ours, theirs)
        return self

    def seal(self, body: bytes, kind: bytes = b"MSGF", spoil: Callable[[bytes], bytes] = bytes) -> bytes:
        """One chunk of the present request. `spoil` changes the padding before it is signed."""
        head, plain = u32(self.id, self.token), self._numbered(body)
        if self.mode == PLAIN:
            return frame(kind, head + plain)
        keys = self.keys[self.token][0]
        if self.mode == ENCRYPT:
            plain += spoil(pad(len(plain) + 32, 16))
        head = kind + u32(16 + len(plain) + 32) + head
        plain += keys.sign(head + plain)
        return head + (keys.cipher.encryptor().update(plain) if self.mode == ENCRYPT else plain)

    def chunks(self, message: object, size: int = 0) -> list[bytes]:
        self.request_id += 1
        body = message if isinstance(message, bytes) else struct_to_binary(message)
        *parts, last = cut(body, size or self.send_size - 80)
        return [*(self.seal(part, b"MSGC") for part in parts), self.seal(last)]

    def send(self, message: object) -> int:
        self.write(b"".join(self.chunks(message)))
        return self.request_id

    def _unseal_open(self, chunk: bytes) -> bytes:
        rest = Buffer(chunk[12:])
        uri, sender, thumbprint = (Primitives.Bytes.unpack(rest) for _ in range(3))
        head, plain = chunk[: -len(rest)], chunk[-len(rest) :]
        assert uri.decode() == self.policy.uri
        if self.policy == NONE:
            assert not sender and not thumbprint
            return plain
        assert (sender, thumbprint.hex()) == (self.server, self.me.thumbprint)
        plain, size = self.policy.decrypt(self.me.key, plain), public_key(sender).key_size // 8
        self.policy.verify(sender, head + plain[:-size], plain[-size:])
        return unpad(plain[:-size], self.me.key.key_size > 2048)

    def _unseal(self, chunk: bytes) -> bytes:
        if not self.keys:
            return chunk[16:]
        channel, self.server_token = struct.unpack("<2I", chunk[8:16])
        assert (chunk[:3], channel) == (b"MSG", self.id)
        keys, plain = self.keys[self.server_token][1], chunk[16:]
        if self.mode == PLAIN:
            return plain
        if self.mode == ENCRYPT:
            plain = keys.cipher.decryptor().update(plain)
        assert plain[-32:] == keys.sign(chunk[:16] + plain[:-32]), "bad signature"
        return unpad(plain[:-32]) if self.mode == ENCRYPT else plain[:-32]

    def receive(self) -> None:
        """Reads one message into `replies`, and notes its size and its number of chunks."""
        body = b""
        for count in range(1, 5000):
            chunk = self.frame()
            plain = self._unseal_open(chunk) if chunk[:3] == b"OPN" else self._unseal(chunk)
            sequence, request_id = struct.unpack("<2I", plain[:8])
            assert self.server_sequence in (None, sequence - 1), "the sequence numbers have a gap"
            self.server_sequence = sequence
            if chunk[3:4] == b"A":
                raise Refused("abort", int.from_bytes(plain[8:12], "little"))
            body += plain[8:]
            if chunk[3:4] == b"F":
                self.replies[request_id], self.last_size, self.last_chunks = body, len(body), count
                return
        raise AssertionError("the message does not end")

    def answer(self, request_id: int = 0) -> object:
        """The response to a request, by default the latest, be it Good or Bad."""
        request_id = request_id or self.request_id
        for _ in range(1000):
            if request_id in self.replies:
                return decode(self.replies.pop(request_id))
            self.receive()
        raise AssertionError("no response")

    def reply(self, request_id: int = 0) -> object:
        return good(self.answer(request_id))

    def call(self, message: object) -> object:
        return self.reply(self.send(message))

    def endpoints(self, **fields: object) -> list[ua.EndpointDescription]:
        return self.call(request("GetEndpoints", **{"EndpointUrl": self.url} | fields)).Endpoints

    def create(self, uri: str = "", audit: str | None = None, **fields: object) -> "Session":
        description = ua.ApplicationDescription(uri or self.me.uri, "urn:test", ua.LocalizedText("wire"))
        description.ApplicationType = ua.ApplicationType.Client
        usual = {
            "ClientDescription": description,
            "EndpointUrl": self.url,
            "ClientNonce": os.urandom(32),
            "ClientCertificate": None if self.policy == NONE else self.me.der,
            "RequestedSessionTimeout": 120_000,
        }
        asked = request("CreateSession", **usual | fields)
        asked.RequestHeader.AuditEntryId = audit
        created = self.call(asked).Parameters
        if self.policy != NONE:
            signed = asked.Parameters.ClientCertificate + asked.Parameters.ClientNonce
            assert created.ServerSignature.Algorithm == self.policy.signature_uri
            self.policy.verify(self.server, signed, created.ServerSignature.Signature)
        return Session(self, created, created.AuthenticationToken, created.ServerNonce, audit)

    def login(self, user: str | None = "viewer", **fields: object) -> "Session":
        return self.create(**fields).activate(user)


@dataclass
class Session:
    """`audit` goes into each request as its AuditEntryId."""

    channel: Channel
    created: ua.CreateSessionResult
    token: ua.NodeId
    nonce: bytes
    audit: str | None = None

    def on(self, channel: Channel) -> "Session":
        return replace(self, channel=channel)

    def stamp(self, message: T, **header: object) -> T:
        message.RequestHeader = ua.RequestHeader(self.token, AuditEntryId=self.audit, **header)
        return message

    def send(self, message: object, **header: object) -> int:
        return self.channel.send(self.stamp(message, **header))

    def call(self, message: object, **header: object) -> object:
        return self.channel.reply(self.send(message, **header))

    def works(self) -> bool:
        return self.call(read(STATE)).Results[0].Value.Value == ua.ServerState.Running

    def offer(self, kind: ua.UserTokenType) -> tuple[str, Policy]:
        """The id of the endpoint's policy for such a token, and the security policy that it names."""
        channel = self.channel
        for endpoint in self.created.ServerEndpoints:
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (channel.policy.uri, channel.mode):
                for offer in endpoint.UserIdentityTokens:
                    if offer.TokenType == kind:
                        uri = offer.SecurityPolicyUri or channel.policy.uri
                        return offer.PolicyId, next(p for p in [NONE, *POLICIES] if p.uri == uri)
        return "anonymous", NONE

    def password(self, user: str, password: str = PASSWORD) -> ua.UserNameIdentityToken:
        """Part 4, 7.40.2.2."""
        name, policy = self.offer(ua.UserTokenType.UserName)
        secret = policy.encrypt(self.channel.server, sized(password.encode() + (self.nonce or b"")))
        return ua.UserNameIdentityToken(name, user, secret, policy.cipher_uri)

    def proof(self, policy: Policy, who: Identity) -> ua.SignatureData:
        return policy.sign(who.key, self.channel.server + (self.nonce or b""))

    def activation(self, user: str | Identity | None, **fields: object) -> ua.ActivateSessionRequest:
        usual = {}
        if self.channel.policy != NONE:
            usual["ClientSignature"] = self.proof(self.channel.policy, self.channel.me)
        if user is None:
            usual["UserIdentityToken"] = ua.AnonymousIdentityToken(self.offer(ua.UserTokenType.Anonymous)[0])
        elif isinstance(user, str):
            usual["UserIdentityToken"] = self.password(user)
        else:
            name, policy = self.offer(ua.UserTokenType.Certificate)
            usual["UserIdentityToken"] = ua.X509IdentityToken(name, user.der)
            usual["UserTokenSignature"] = self.proof(policy, user)
        return request("ActivateSession", **usual | fields)

    def activate(self, user: str | Identity | None = "viewer", **fields: object) -> Self:
        self.nonce = self.call(self.activation(user, **fields)).Parameters.ServerNonce
        return self

    def subscribe(self, keep_alive: int = 4) -> int:
        counts = {"RequestedMaxKeepAliveCount": keep_alive, "RequestedLifetimeCount": 10_000}
        asked = request("CreateSubscription", RequestedPublishingInterval=50, **counts)
        return self.call(asked).Parameters.SubscriptionId

    def close(self, delete: bool = True) -> None:
        self.call(request("CloseSession", DeleteSubscriptions=delete))
