"""COBS as kernels, for where the cobs package is not compiled."""

from cobs.cobs import DecodeError

from protocol.core.jit import kernel

_FULL = 255  # the code of the longest run, which no zero follows


def encode(data: bytes) -> bytes:
    out = bytearray(len(data) + len(data) // (_FULL - 1) + 1)
    return bytes(out[: _stuff(bytes(data), out)])


def decode(data: bytes) -> bytes:
    if (size := _unstuff(bytes(data), out := bytearray(len(data)))) < 0:
        raise DecodeError("not stuffed bytes")
    return bytes(out[:size])


@kernel
def _stuff(data: bytes, out: bytearray) -> int:
    code, end = 0, 1  # where the present run's code goes, and where that run ends
    for i in range(len(data)):
        if data[i]:
            out[end], end = data[i], end + 1
        if not data[i] or (end - code == _FULL and i + 1 < len(data)):
            out[code], code, end = end - code, end, end + 1
    out[code] = end - code
    return end


@kernel
def _unstuff(data: bytes, out: bytearray) -> int:
    """Returns the size, or -1."""
    size, code, following = 0, _FULL, 0
    for i in range(len(data)):
        if not data[i]:
            return -1
        if i < following:
            out[size], size = data[i], size + 1
        else:
            size, code, following = size + (code != _FULL), int(data[i]), i + data[i]
    return size if following == len(data) else -1
