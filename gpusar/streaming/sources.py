"""Where live pulses come from: a growing file, a pipe, or UDP. `zeromq` has the fourth."""

import logging
import os
import socket
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from gpusar.imaging.runs import Run
from gpusar.model import InputError
from gpusar.model.files import reading
from gpusar.streaming import packets
from gpusar.streaming.feeds import CHUNK_PULSES, Chunk, Wire
from gpusar.streaming.recipe import Recipe

logger = logging.getLogger("gpusar")

POLL_SECONDS = 0.02
_FILE_IDLE_SECONDS = 5.0
_SOCKET_BYTES = 1 << 26


class Framer:
    """Cuts a run of bytes into pulses, each of which is a header and a payload."""

    def __init__(self, wire: Wire) -> None:
        self._header = wire.format.pulse_header_bytes
        self.pulse_bytes = self._header + wire.payload_bytes
        self.pending = bytearray()
        self._unwanted = 0

    def take(self, data: bytes | memoryview) -> Iterator[Chunk]:
        skipped = min(self._unwanted, len(data))
        self._unwanted -= skipped
        self.pending += memoryview(data)[skipped:]
        if whole := len(self.pending) // self.pulse_bytes * self.pulse_bytes:
            full, self.pending = self.pending, self.pending[whole:]
            yield Chunk(np.frombuffer(full, np.uint8, whole).reshape(-1, self.pulse_bytes)[:, self._header :])

    def ignore(self, count: int) -> None:
        self._unwanted += count

    def lose(self, count: int) -> int:
        """`count` bytes never came. Returns the number of pulses that this spoils, beyond one spoilt already."""
        if count <= self._unwanted:
            self._unwanted -= count
            return 0
        reached = len(self.pending) + count - self._unwanted
        self.pending, self._unwanted = bytearray(), -reached % self.pulse_bytes
        return -(-reached // self.pulse_bytes)


class Source(ABC):
    """A `Feed` of bytes. Its `chunks` are pulses, or counts of lost ones."""

    lossy = False
    description = ""

    def __init__(self, wire: Wire, idle: float | None) -> None:
        self.wire, self.idle = wire, idle
        self.counts: Counter[str] = Counter()
        self.resources = ExitStack()

    def recipe(self, **settings: Any) -> Recipe:
        return self.wire.recipe(**settings)

    def identity(self) -> list[Any] | None:
        return None

    def runs(self, first: int, stop: threading.Event) -> Iterator[Run | int]:
        for chunk in self.chunks(first, stop):
            yield chunk if isinstance(chunk, int) else self.wire.decode(chunk, first)
            first += chunk if isinstance(chunk, int) else len(chunk.payload)

    @abstractmethod
    def chunks(self, first: int, stop: threading.Event) -> Iterator[Chunk | int]: ...

    def is_idle(self, last_heard: float | None) -> bool:
        return self.idle is not None and last_heard is not None and time.monotonic() - last_heard > self.idle


class PipeSource(Source):
    grows = False

    def __init__(self, wire: Wire, idle: float | None, descriptor: int, description: str) -> None:
        super().__init__(wire, idle)
        self._descriptor, self.description = descriptor, description

    def chunks(self, first: int, stop: threading.Event) -> Iterator[Chunk | int]:
        framer, last_heard = Framer(self.wire), time.monotonic()
        if self.grows:
            os.lseek(self._descriptor, self.wire.format.header_bytes + first * framer.pulse_bytes, os.SEEK_SET)
        else:
            framer.ignore(self.wire.format.header_bytes)
        while not stop.is_set():
            if data := os.read(self._descriptor, min(CHUNK_PULSES * framer.pulse_bytes, 1 << 26)):
                yield from framer.take(data)
                last_heard = time.monotonic()
            elif self.grows and not self.is_idle(last_heard):
                time.sleep(POLL_SECONDS)
            else:
                break
        if framer.pending and not stop.is_set():
            logger.warning("%s ends %d bytes into a pulse, which is left out.", self.description, len(framer.pending))


class GrowingFile(PipeSource):
    grows = True

    def identity(self) -> list[Any]:
        """Its first pulse."""
        wanted, started = self.wire.format.header_bytes + Framer(self.wire).pulse_bytes, time.monotonic()
        while os.fstat(self._descriptor).st_size < wanted and not self.is_idle(started):
            time.sleep(POLL_SECONDS)
        return [np.fromfile(self.description, np.uint8, wanted)]


def udp_address(text: str) -> tuple[socket.AddressFamily, tuple[str, int]]:
    """From udp://HOST:PORT, where the host is loopback if left out."""
    try:
        parts = urlsplit(text if text[6:].count(":") else f"udp://:{text[6:]}")
        host, port = parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        port = None
    if port is None:
        raise InputError(f"{text} has no port from 0 to 65535; write it as in udp://127.0.0.1:5005.")
    return socket.AF_INET6 if ":" in host else socket.AF_INET, (host, port)


def _batched(items: Iterable[packets.Pulse | int | None]) -> Iterator[Chunk | int]:
    """None asks for what is held so far."""
    held: list[packets.Pulse] = []
    for item in items:
        if isinstance(item, packets.Pulse):
            held.append(item)
        if held and (not isinstance(item, packets.Pulse) or len(held) == CHUNK_PULSES):
            payload = np.frombuffer(b"".join(pulse.payload for pulse in held), np.uint8).reshape(len(held), -1)
            extras, held = np.array([pulse.extras for pulse in held]), []
            yield Chunk(payload, extras[:, 0], extras[:, 1:])
        if isinstance(item, int):
            yield item


class UdpSource(Source):
    lossy = True

    def __init__(self, wire: Wire, idle: float | None, text: str) -> None:
        super().__init__(wire, idle)
        family, address = udp_address(text)
        self._socket = self.resources.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        for size in (1 << 22, _SOCKET_BYTES):
            with suppress(OSError):  # Linux caps the size; others refuse it
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
        try:
            self._socket.bind(address)
        except OSError as error:
            self.resources.close()
            raise InputError(f"Cannot listen on {text}: {error.strerror}. Choose another port or address.") from error
        self._socket.settimeout(POLL_SECONDS)
        self.description = "udp://{}:{}".format(*self._socket.getsockname())

    def _pulses(self, stop: threading.Event) -> Iterator[packets.Pulse | int | None]:
        reassembler = packets.Reassembler(self.wire.payload_bytes, self.wire.prf, self.counts)
        last_heard, last_given, ended = None, 0.0, None
        while not stop.is_set() and not self.is_idle(last_heard):
            with suppress(TimeoutError):
                packet = self._socket.recv(packets.MOST_BYTES + 1)
                last_heard = time.monotonic()
                yield from reassembler.take(packet, last_heard)
            if (now := time.monotonic()) - last_given > POLL_SECONDS:
                last_given = now
                yield None
            ended = None if reassembler.end is None else ended or now
            if ended is not None and now - ended > 10 * POLL_SECONDS:  # packets may still be overtaken
                break
        yield from reassembler.drain(reassembler.end)
        yield None

    def chunks(self, first: int, stop: threading.Event) -> Iterator[Chunk | int]:
        return _batched(self._pulses(stop))


def open_source(text: str, wire: Wire, idle: float | None) -> Source:
    if text == "-":
        return PipeSource(wire, None, sys.stdin.fileno(), "standard input")
    if text.startswith("udp://"):
        return UdpSource(wire, idle, text)
    if text.startswith(("zmq://", "zmq-sub://")):
        from gpusar.streaming.zeromq import ZeromqSource

        return ZeromqSource(wire, idle, text)
    if "://" in text:
        raise InputError(f"Unknown source {text}; give a file, - for standard input, udp://, zmq:// or zmq-sub://.")
    with reading(Path(text)):
        file = open(text, "rb")  # noqa: SIM115 - closed with the source
    kind = GrowingFile if file.seekable() else PipeSource
    source = kind(wire, _FILE_IDLE_SECONDS if idle is None else idle, file.fileno(), text)
    source.resources.enter_context(file)
    return source
