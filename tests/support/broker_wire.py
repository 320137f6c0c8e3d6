"""Record batches written by hand and sent as they are: fast, and cut exactly where a test wants."""

import socket
import struct
import time
from functools import lru_cache

from crc32c import crc32c
from kafka import codec

CODECS = {None: 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
LOG_APPEND_TIME, TRANSACTIONAL, CONTROL = 0x08, 0x10, 0x20
_PRODUCE, _PRODUCE_VERSION = 0, 7
_NOT_LEADER_YET = (3, 5, 6)


@lru_cache(maxsize=1 << 16)
def varint(number):
    number, encoded = (number << 1) ^ (number >> 63), bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def sized(field):
    return b"\x01" if field is None else varint(len(field)) + field


def record(delta, value, key=None, time_delta=0, headers=()):
    tail = varint(len(headers)) + b"".join(sized(name) + sized(text) for name, text in headers) if headers else b"\0"
    return sized(b"".join((b"\0", varint(time_delta), varint(delta), sized(key), sized(value), tail)))


def batch(records, *, compression=None, **header):
    """Encoded `records` as one batch."""
    payload = b"".join(records)
    if compression:
        payload = getattr(codec, f"{compression}_encode")(payload)
    return sealed(payload, len(records), compression=compression, **header)


def sealed(payload, count, *, base=0, last_delta=None, times=(0, 0), compression=None, flags=0, producer=-1, epoch=0):
    """`payload` behind a header with a right checksum. `times` are the first and the greatest, in milliseconds."""
    last_delta = count - 1 if last_delta is None else last_delta
    sequence = -1 if producer < 0 else 0
    fields = (CODECS[compression] | flags, last_delta, *times, producer, sequence, sequence, count)
    checked = struct.pack(">hiqqqhii", *fields) + payload
    return struct.pack(">qiibI", base, len(checked) + 9, epoch, 2, crc32c(checked)) + checked


def marker(offset, producer, *, commit):
    """The batch that ends a transaction."""
    ending = record(0, bytes(6), struct.pack(">hh", 0, commit))
    return batch([ending], base=offset, flags=TRANSACTIONAL | CONTROL, producer=producer)


class RawProducer:
    """A plaintext connection to a cluster of one broker."""

    def __init__(self, address):
        host, _, port = address.rpartition(":")
        self._socket = socket.create_connection((host, int(port)), timeout=120)
        self._replies = self._socket.makefile("rb")

    def close(self):
        self._replies.close()
        self._socket.close()

    def send(self, topic, batches):
        """Append one batch to each partition in `batches`, and wait until the broker has them."""
        deadline = time.monotonic() + 60
        while errors := self._request(topic.encode(), batches):
            if time.monotonic() > deadline or any(code not in _NOT_LEADER_YET for code in errors.values()):
                raise RuntimeError(f"the broker refused records for {topic}; error codes by partition: {errors}")
            batches = {partition: batches[partition] for partition in errors}
            time.sleep(0.05)

    def _request(self, topic, batches):
        parts = [struct.pack(">hhihhhiih", _PRODUCE, _PRODUCE_VERSION, 0, -1, -1, -1, 60_000, 1, len(topic)), topic]
        parts.append(struct.pack(">i", len(batches)))
        for partition, encoded in batches.items():
            parts += [struct.pack(">ii", partition, len(encoded)), encoded]
        request = b"".join(parts)
        self._socket.sendall(struct.pack(">i", len(request)) + request)
        reply = self._replies.read(struct.unpack(">i", self._replies.read(4))[0])
        outcomes = struct.iter_unpack(">ih24x", reply[14 + len(topic) : -4])
        return {partition: code for partition, code in outcomes if code}
