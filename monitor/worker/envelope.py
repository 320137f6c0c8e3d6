"""The stored form of all that workers tell each other: a version byte, then one checksummed zstd frame."""

import zstandard

from monitor.errors import InputError

FORMAT_VERSION = 1
"""It rises with any change to what is inside, the layout of counters and the testers' summaries included."""
LARGEST_RECORD = 1_000_000
"""Just under a broker's default limit."""
PIECE_BYTES = 768 * 1024
"""The most that one envelope holds. It fits a record even where it does not compress."""


def seal(piece: bytes | memoryview) -> bytes:
    return bytes([FORMAT_VERSION]) + zstandard.ZstdCompressor(level=1, write_checksum=True).compress(piece)


def unseal(value: bytes | memoryview) -> bytes:
    if len(value) and value[0] != FORMAT_VERSION:
        raise InputError(f"it has format version {value[0]}, and this release reads version {FORMAT_VERSION}")
    try:
        if not 0 <= zstandard.frame_content_size(value[1:]) <= PIECE_BYTES:
            raise InputError("damaged data: its size is wrong")
        return zstandard.ZstdDecompressor().decompress(value[1:], allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise InputError(f"damaged data: {error}") from error


def cut(data: bytes) -> list[memoryview]:
    return [memoryview(data)[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES)]
