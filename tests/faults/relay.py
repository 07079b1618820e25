"""Cables that can be pulled out. A simulator behind one keeps its archives while its port is gone."""

import asyncio
import os
import socket
import struct
import tty
from contextlib import suppress
from pathlib import Path

LOOPBACK = "127.0.0.1"


class SocketRelay:
    """A TCP port that forwards to another on loopback."""

    def __init__(self, target: str) -> None:
        self.target = int(target.rsplit(":", 1)[1])
        # Bound but never listening: while the port is gone it refuses, and no other program gets it.
        self.holder = socket.socket()
        self.holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        self.holder.bind((LOOPBACK, 0))
        self.port = self.holder.getsockname()[1]
        self.place = f"{LOOPBACK}:{self.port}"
        self.listener: asyncio.Server | None = None
        self.connections: set[tuple[asyncio.StreamWriter, asyncio.StreamWriter]] = set()
        self.mute: list[asyncio.StreamWriter] = []

    async def appear(self) -> None:
        if not self.listener:
            self.listener = await asyncio.start_server(self._serve, LOOPBACK, self.port, reuse_port=True)

    def vanish(self) -> None:
        if self.listener:
            self.listener.close()
            self.listener = None
        self.reset()

    def reset(self) -> None:
        for pair in list(self.connections):
            for end in pair:
                abort(end)

    def strand(self) -> None:
        """Drops the callers, and leaves the target with connections that are open, unread and silent."""
        for near, far in list(self.connections):
            self.mute.append(far)
            far.transport.pause_reading()
            abort(near)

    def close(self) -> None:
        self.vanish()
        for end in self.mute:
            abort(end)
        self.holder.close()

    async def _serve(self, from_near: asyncio.StreamReader, near: asyncio.StreamWriter) -> None:
        try:
            from_far, far = await asyncio.open_connection(LOOPBACK, self.target)
        except OSError:
            return abort(near)
        self.connections.add((near, far))
        # Python 3.11 logs a traceback for a handler that is cancelled when the loop ends.
        with suppress(asyncio.CancelledError):
            await asyncio.gather(self._copy(from_near, far), self._copy(from_far, near))
        self.connections.discard((near, far))

    async def _copy(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while (data := await source.read(65536)) and not sink.is_closing():
                sink.write(data)
        if sink not in self.mute:
            sink.close()


def abort(end: asyncio.StreamWriter) -> None:
    """With no time to linger, closing sends RST."""
    with suppress(OSError):
        end.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    end.transport.abort()


class PtyRelay:
    """A serial port that comes and goes under one name, as a USB adapter does."""

    def __init__(self, target: str, link: Path) -> None:
        self.link, self.place = link, str(link)
        self.far = os.open(target, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        self.master: int | None = None
        self.slave: int | None = None
        asyncio.get_running_loop().add_reader(self.far, lambda: _forward(self.far, self.master))

    async def appear(self) -> None:
        if self.master is None:
            self.master, self.slave = os.openpty()
            tty.setraw(self.slave)
            os.set_blocking(self.master, False)
            asyncio.get_running_loop().add_reader(self.master, _forward, self.master, self.far)
            self.link.symlink_to(os.ttyname(self.slave))

    def vanish(self) -> None:
        if self.master is not None:
            self.link.unlink()
            asyncio.get_running_loop().remove_reader(self.master)
            os.close(self.master)
            os.close(self.slave)
            self.master = self.slave = None

    def close(self) -> None:
        self.vanish()
        asyncio.get_running_loop().remove_reader(self.far)
        os.close(self.far)


def _forward(source: int, sink: int | None) -> None:
    """Bytes that nobody takes are lost, as on a wire."""
    with suppress(OSError):
        data = os.read(source, 4096)
        if sink is not None:
            os.write(sink, data)
