"""A lean OPC UA client for loads of many requests: no security, and no work beyond packing bytes.

Requests go out several at a time, and their bodies are encoded once by the caller.
"""

import asyncio
import struct
from collections.abc import Sequence

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, nodeid_to_binary, struct_from_binary, struct_to_binary

from .relay import LOOPBACK, abort

NO_SECURITY = b"http://opcfoundation.org/UA/SecurityPolicy#None"
BUFFER_BYTES = 65535
WAIT_SECONDS = 30
NULL = struct.pack("<i", -1)
# Where the request's id lies in a chunk, and where the body starts, after the chunk's first 8 bytes.
REQUEST_ID_AT, BODY_AT = 12, 16

# A service's name and the encoded fields that follow the request's header.
Request = tuple[str, bytes]


class Refused(Exception):
    """The server answered with a Bad status."""


def check(status: int, what: str) -> None:
    if status & 0x8000_0000:
        raise Refused(f"{what} gave {ua.StatusCode(status).name}")


def _text(value: bytes) -> bytes:
    return struct.pack("<i", len(value)) + value


class LeanClient:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer
        self.channel = b""
        self.token = nodeid_to_binary(ua.NodeId())
        # Serves as both the sequence number and the request's id.
        self.count = 0

    @classmethod
    async def connect(cls, url: str, session_seconds: float) -> "LeanClient":
        """With an anonymous session."""
        client = cls(*await asyncio.open_connection(LOOPBACK, int(url.rsplit(":", 1)[1])))
        try:
            await client._open(url)
            await client._log_in(url, session_seconds)
        except BaseException:
            client.reset()
            raise
        return client

    async def _open(self, url: str) -> None:
        self._frame(b"HELF", struct.pack("<5I", 0, BUFFER_BYTES, BUFFER_BYTES, 0, 0) + _text(url.encode()))
        await self._next_frame()
        wish = ua.OpenSecureChannelParameters(
            SecurityMode=ua.MessageSecurityMode.None_, RequestedLifetime=3600_000
        )
        head = bytes(4) + _text(NO_SECURITY) + NULL + NULL
        self._frame(b"OPNF", head + self._body("OpenSecureChannel", struct_to_binary(wish)))
        reply = Buffer((await self._next_frame())[1])
        reply.skip(4)
        struct_from_binary(ua.AsymmetricAlgorithmHeader, reply)
        reply.skip(8)
        token = struct_from_binary(ua.OpenSecureChannelResponse, reply).Parameters.SecurityToken
        self.channel = struct.pack("<II", token.ChannelId, token.TokenId)

    async def _log_in(self, url: str, session_seconds: float) -> None:
        wish = ua.CreateSessionParameters(
            ClientDescription=ua.ApplicationDescription(
                ApplicationUri="urn:meterua:test:lean", ApplicationType=ua.ApplicationType.Client
            ),
            EndpointUrl=url,
            SessionName="lean",
            ClientNonce=bytes(range(32)),
            RequestedSessionTimeout=session_seconds * 1000,
        )
        created = Buffer(await self.ask("CreateSession", struct_to_binary(wish)))
        _session_id, token = nodeid_from_binary(created), nodeid_from_binary(created)
        self.token = nodeid_to_binary(token)
        user = ua.ActivateSessionParameters(UserIdentityToken=ua.AnonymousIdentityToken("anonymous"))
        await self.ask("ActivateSession", struct_to_binary(user))

    def send(self, service: str, fields: bytes) -> int:
        """Returns the request's id."""
        self._frame(b"MSGF", self.channel + self._body(service, fields))
        return self.count

    async def ask(self, service: str, fields: bytes) -> bytes:
        return (await self.ask_all([(service, fields)]))[0]

    async def ask_all(self, requests: Sequence[Request]) -> list[bytes]:
        """Sends all at once. Returns the fields that follow each response's header."""
        services = {self.send(*request): request[0] for request in requests}
        bodies, waiting = dict.fromkeys(services, b""), set(services)
        while waiting:
            kind, chunk = await self._next_frame()
            (number,) = struct.unpack_from("<I", chunk, REQUEST_ID_AT)
            if number in waiting:
                bodies[number] += chunk[BODY_AT:]
                if kind != b"MSGC":
                    waiting.remove(number)
        return [_fields(services[number], body) for number, body in bodies.items()]

    def reset(self) -> None:
        abort(self.writer)

    def hang_up(self) -> None:
        """Closes the socket, but neither the session nor the channel."""
        self.writer.close()

    def fall_silent(self) -> None:
        self.writer.transport.pause_reading()

    def _body(self, service: str, fields: bytes) -> bytes:
        self.count += 1
        kind = getattr(ua.ObjectIds, f"{service}Request_Encoding_DefaultBinary")
        start = struct.pack("<IIBBH", self.count, self.count, 1, 0, kind)
        # No time stamp, diagnostics, audit entry, time-out or additional header.
        header = self.token + struct.pack("<qIIiI3x", 0, self.count, 0, -1, 0)
        return start + header + fields

    def _frame(self, kind: bytes, content: bytes) -> None:
        self.writer.write(kind + struct.pack("<I", len(content) + 8) + content)

    async def _next_frame(self) -> tuple[bytes, bytes]:
        async with asyncio.timeout(WAIT_SECONDS):
            kind, size = struct.unpack("<4sI", await self.reader.readexactly(8))
            content = await self.reader.readexactly(size - 8)
        if kind == b"ERRF":
            check(struct.unpack_from("<I", content)[0], "the connection")
        return kind, content


def _fields(service: str, body: bytes) -> bytes:
    rest = Buffer(body)
    nodeid_from_binary(rest)
    check(struct_from_binary(ua.ResponseHeader, rest).ServiceResult.value, service)
    return rest.read(len(rest))
