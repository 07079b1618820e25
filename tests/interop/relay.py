"""A stand-in for the network between a client and the server, which a test can tap or cut."""

import asyncio
import contextlib
from asyncio import StreamReader, StreamWriter
from typing import Self
from urllib.parse import urlsplit


class Relay:
    """Clients connect to `url`. `seen` is all that was sent either way; while it is cut, bytes are lost."""

    def __init__(self, url: str) -> None:
        self.server_port, self.is_cut, self.seen = urlsplit(url).port, False, bytearray()
        self.writers: list[StreamWriter] = []

    async def __aenter__(self) -> Self:
        self.listener = await asyncio.start_server(self.join, "127.0.0.1", 0)
        self.url = f"opc.tcp://127.0.0.1:{self.listener.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_: object) -> None:
        self.listener.close()
        self.mend()

    def mend(self) -> None:
        """Sockets that lost bytes are of no further use."""
        for writer in self.writers:
            writer.close()
        self.is_cut = False

    async def join(self, reader: StreamReader, writer: StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.server_port)
        self.writers += [writer, far_writer]
        await asyncio.gather(self.copy(reader, far_writer), self.copy(far_reader, writer))

    async def copy(self, reader: StreamReader, writer: StreamWriter) -> None:
        with contextlib.suppress(ConnectionError):
            while data := await reader.read(65536):
                self.seen += data
                if not self.is_cut:
                    writer.write(data)
