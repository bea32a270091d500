# SPDX-License-Identifier: MPL-2.0
"""Audio on time for asyncio, from a jitter buffer or from a UDP port."""

from __future__ import annotations

import asyncio
import math
import socket
import threading
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from neteq_engine._native import JitterBuffer

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from neteq_engine._native import _Settings

FRAMES_PER_SECOND = 50
# A consumer that is this far behind, in seconds, goes on from the present. It is the default
# max_backlog: older audio has been dropped by then.
MOST_BEHIND = 4.0
# How often the socket's thread looks whether it should end, in seconds.
CLOSE_CHECK = 0.1


class Frames:
    """`async for` gives 20 ms of the buffer's audio every 20 ms, without end.

    Each frame is read for the time at which it was due. So after the loop has been blocked, the
    frames that are owed come at once, and sound as if they had come on time.
    """

    def __init__(self, buffer: JitterBuffer) -> None:
        if not isinstance(buffer, JitterBuffer):
            raise TypeError(f"buffer must be a JitterBuffer, not {type(buffer).__name__}")
        self.buffer = buffer
        self._due = -math.inf
        self._count = 0

    def __aiter__(self) -> Frames:
        return self

    async def __anext__(self) -> bytes:
        now = time.monotonic()
        if now - self._due > MOST_BEHIND:
            self._due = now
        await asyncio.sleep(max(self._due - now, 0))
        # At 11025 Hz, 20 ms is no whole number of samples.
        first = self._count * self.buffer.rate // FRAMES_PER_SECOND
        self._count += 1
        end = self._count * self.buffer.rate // FRAMES_PER_SECOND
        frame = self.buffer.read(end - first, self._due)
        self._due += 1 / FRAMES_PER_SECOND
        return frame


class Receiver(Frames):
    """Receives RTP on a UDP port. `async for` gives its audio in frames of 20 ms, until `close`.

    The frames are 16-bit samples, and silence while no packets come. Port 0 takes a free one, which
    `port` then has. The other arguments are those of the `JitterBuffer`, which is `buffer`.
    """

    def __init__(
        self,
        port: int,
        rate: int,
        channels: int = 1,
        payload_types: Mapping[int, str] | None = None,
        *,
        host: str = "0.0.0.0",
        **settings: Unpack[_Settings],
    ) -> None:
        if not isinstance(port, int):
            raise TypeError(f"port must be an int, not {type(port).__name__}")
        if not 0 <= port <= 65535:
            raise ValueError("port must be from 0 to 65535")
        if not isinstance(host, str):
            raise TypeError(f"host must be a str, not {type(host).__name__}")
        super().__init__(JitterBuffer(rate, channels, payload_types, **settings))
        self._socket = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        try:
            self._socket.bind((host, port))
        except OSError:
            self._socket.close()
            raise
        self._socket.settimeout(CLOSE_CHECK)
        self.port: int = self._socket.getsockname()[1]
        self._closed = threading.Event()
        # On the loop, packets would wait while it is busy, and that would count as jitter.
        self._thread = threading.Thread(target=self._receive, name="neteq-receiver", daemon=True)
        self._thread.start()

    def _receive(self) -> None:
        with self._socket:
            while not self._closed.is_set():
                try:
                    self.buffer.insert(self._socket.recv(65536))
                except socket.timeout:
                    continue

    def close(self) -> None:
        """Ends the frames. The port is free within 0.1 s; `async with` waits for that."""
        self._closed.set()

    async def __anext__(self) -> bytes:
        if self._closed.is_set():
            raise StopAsyncIteration
        return await super().__anext__()

    async def __aenter__(self) -> Receiver:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()
        await asyncio.to_thread(self._thread.join)
