"""A limit on the memory that one MQTT message can take.

MQTT 3.1.1 lets a broker send 256 MB, and paho holds several copies of a packet before anyone can refuse it. If that
ends the process, the message is never acknowledged, and the broker sends it again at every start. So packets are
read here first, and paho is given only the beginning of a long one, which is enough to reject and acknowledge it.
"""

import io
import mmap
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from edge_agent.files import MEGABYTE

MAX_PACKET_BYTES = MEGABYTE + 65_540
"""What is left of a payload is over a megabyte, even after the longest topic. That holds a push's signed line."""

_CHUNK_BYTES = 65_536
_PUBLISH, _KIND_BITS, _QOS_BITS = 0x30, 0xF0, 0x06
_MORE_DIGITS, _MAX_LENGTH_DIGITS = 0x80, 4
_NOTHING_YET = b""
_PING_RESPONSE = b"\xd0\x00"

WantsWhole = Callable[[bytes, int], bool]
"""Whether to keep all of a long payload, given its topic and size. It may wait until there is room."""


@dataclass(frozen=True)
class Cut:
    """What paho was not given of a packet: how many bytes, and the `whole` payload if it was wanted."""

    dropped_bytes: int = 0
    whole: mmap.mmap | None = None


class PacketReader:
    """Stands between one connection's socket and paho. `receive` is the socket's `recv`, and does not block."""

    def __init__(self, receive: Callable[[int], bytes], wants_whole: WantsWhole) -> None:
        self._receive, self._wants_whole = receive, wants_whole
        self._packets = self._read_packets()
        self._packet = io.BytesIO()
        self._cut = Cut()

    def recv(self, size: int) -> bytes:
        """As a socket's. One whole packet waits at most, so nothing is left here when paho next watches the socket."""
        if data := self._packet.read(size):
            return data
        packet = next(self._packets, None)
        if packet is None:
            raise ConnectionError
        if packet == _NOTHING_YET:
            raise BlockingIOError
        self._packet = io.BytesIO(packet)
        return self._packet.read(size)

    def take_cut(self) -> Cut:
        """Of the packet that paho has just read."""
        cut, self._cut = self._cut, Cut()
        return cut

    def _read_packets(self) -> Iterator[bytes]:
        while True:
            first = yield from self._read(1)
            length = yield from self._read_length()
            kept = yield from self._read(min(length, MAX_PACKET_BYTES))
            if length > len(kept):
                self._cut = yield from self._read_rest(first[0], kept, length)
            yield first + _encode_length(len(kept)) + kept

    def _read_length(self) -> Generator[bytes, None, int]:
        length = 0
        for place in range(_MAX_LENGTH_DIGITS):
            digit = (yield from self._read(1))[0]
            length += (digit % _MORE_DIGITS) << (7 * place)
            if digit < _MORE_DIGITS:
                return length
        raise ConnectionError("not an MQTT packet")

    def _read_rest(self, first: int, kept: bytes, length: int) -> Generator[bytes, None, Cut]:
        topic_end = 2 + int.from_bytes(kept[:2])
        payload_start = topic_end + (2 if first & _QOS_BITS else 0)  # After the message's number, if it has one.
        size, dropped_bytes = length - payload_start, length - len(kept)
        if first & _KIND_BITS != _PUBLISH or not self._wants_whole(kept[2:topic_end], size):
            yield from self._copy(dropped_bytes, len)
            return Cut(dropped_bytes)
        whole = mmap.mmap(-1, size, mmap.MAP_PRIVATE)  # Unlike the heap, it goes back to the system when it is freed.
        whole.write(kept[payload_start:])
        yield from self._copy(dropped_bytes, whole.write)
        return Cut(dropped_bytes, whole)

    def _read(self, size: int) -> Generator[bytes, None, bytes]:
        data = io.BytesIO()
        yield from self._copy(size, data.write)
        return data.getvalue()

    def _copy(self, size: int, write: Callable[[bytes], object]) -> Iterator[bytes]:
        while size:
            try:
                chunk = self._receive(min(size, _CHUNK_BYTES))
            except BlockingIOError:
                yield _NOTHING_YET
                continue
            if not chunk:
                raise ConnectionError
            write(chunk)
            size -= len(chunk)
            if size:
                # The broker's own answer to a ping waits behind this packet. On a slow link paho would give up on
                # it, reconnect, and be sent the packet from its start again.
                yield _PING_RESPONSE


def _encode_length(length: int) -> bytes:
    higher, digit = divmod(length, _MORE_DIGITS)
    return bytes([digit + _MORE_DIGITS]) + _encode_length(higher) if higher else bytes([digit])
