"""The part of a run's trace that fits in its page.

The page unpacks and parses the gzipped CSV itself, so a run spends almost no time on it.
"""

import base64
import gzip
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ocbf_traci.results.files import TRACE_FILE

MOST_PACKED_BYTES = 6_000_000  # 8 MB as base64, which leaves room for the rest under 10 MB
MOST_TEXT_BYTES = 40_000_000  # what a browser parses in a few seconds
_BLOCK_BYTES = 1 << 16
_GZIP = 31  # zlib's code for the gzip container


@dataclass(frozen=True)
class Excerpt:
    """Gzipped CSV with its header, and the span of time that it covers."""

    packed: bytes
    start_s: float
    end_s: float
    whole: bool

    def base64_pieces(self) -> Iterator[str]:
        """In pieces, so that writing the page takes no second copy."""
        size = 3 * _BLOCK_BYTES  # base64 pads anything but a multiple of three
        for start in range(0, len(self.packed), size):
            yield base64.b64encode(self.packed[start : start + size]).decode("ascii")


def _time_s(row: bytes) -> float:
    return float(row[: row.index(b",")])


def _last_row(block: bytes) -> bytes:
    return block[block.rfind(b"\n", 0, -1) + 1 :]


def _blocks(path: Path) -> Iterator[bytes]:
    """The header, then blocks of whole rows. A damaged file raises where the damage starts."""
    with gzip.open(path, "rb") as stream:
        yield stream.readline()
        while block := stream.read(_BLOCK_BYTES):
            block += stream.readline()
            if not block.endswith(b"\n"):
                raise EOFError
            yield block


def _as_stored(path: Path) -> Excerpt | None:
    """The file itself, if it is small enough and sound."""
    if path.stat().st_size > MOST_PACKED_BYTES:
        return None
    first, last, size = b"", b"", 0
    try:
        blocks = _blocks(path)
        next(blocks)
        for last in blocks:
            first = first or last
            size += len(last)
            if size > MOST_TEXT_BYTES:
                return None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return None
    if not first:
        return None
    return Excerpt(path.read_bytes(), _time_s(first), _time_s(_last_row(last)), whole=True)


def _repacked(path: Path, start_s: float) -> Excerpt | None:
    """As many rows from start_s on as fit."""
    packer = zlib.compressobj(1, wbits=_GZIP)
    packed = bytearray()
    first, last, size = b"", b"", 0
    try:
        blocks = _blocks(path)
        packed += packer.compress(next(blocks))
        for block in blocks:
            if _time_s(_last_row(block)) < start_s:
                continue
            last = block
            if not first:
                rows = block.splitlines(keepends=True)
                first = last = b"".join(row for row in rows if _time_s(row) >= start_s)
            packed += packer.compress(last)
            size += len(last)
            if len(packed) > MOST_PACKED_BYTES or size > MOST_TEXT_BYTES:
                break
    except (EOFError, zlib.error, gzip.BadGzipFile):
        pass  # A run that died leaves a cut file; the rows before the cut are good.
    if not first:
        return None
    packed += packer.flush()
    return Excerpt(bytes(packed), _time_s(first), _time_s(_last_row(last)), whole=False)


def read_excerpt(folder: Path, start_s: float = 0.0) -> Excerpt | None:
    """The trace from start_s on, cut to the page's budget; None if there is no row to show."""
    path = folder / TRACE_FILE
    if not path.is_file():
        return None
    return (_as_stored(path) if start_s <= 0 else None) or _repacked(path, start_s)
