"""Consistent overhead byte stuffing (COBS), by the cobs package where that is compiled.

It has no wheels for Windows or Apple silicon, and its own fallback goes byte by byte. Ours goes from zero to zero.
"""

from collections.abc import Callable

from cobs import cobs
from cobs.cobs import DecodeError

__all__ = ["DecodeError", "decode", "encode"]

_LONGEST = 254  # bytes of a run
_CODES = [bytes([length + 1]) for length in range(_LONGEST + 1)]


def encode_plainly(data: bytes) -> bytes:
    runs = data.split(b"\0")
    stuffed = b"".join([_CODES[len(run)] + run if len(run) < _LONGEST else _long(run) for run in runs])
    return stuffed[:-1] if runs[-1] and not len(runs[-1]) % _LONGEST else stuffed


def _long(run: bytes) -> bytes:
    pieces = (run[start : start + _LONGEST] for start in range(0, len(run) + 1, _LONGEST))
    return b"".join(_CODES[len(piece)] + piece for piece in pieces)


def decode_plainly(data: bytes) -> bytes:
    out, at, size = bytearray(data), 0, len(data)
    spare = [0] * bool(size)  # the codes that stand for no zero
    if 0 in out:
        raise DecodeError("a zero among the stuffed bytes")
    while at < size:
        code, out[at] = out[at], 0
        at += code
        if code > _LONGEST and at < size:
            spare.append(at)
    if at > size:
        raise DecodeError("the last run is cut short")
    for place in reversed(spare):
        del out[place]
    return bytes(out)


_IS_COMPILED = getattr(cobs, "_using_extension", True)
encode: Callable[[bytes], bytes] = cobs.encode if _IS_COMPILED else encode_plainly
decode: Callable[[bytes], bytes] = cobs.decode if _IS_COMPILED else decode_plainly
