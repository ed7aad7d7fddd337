"""Consistent overhead byte stuffing (COBS), by the cobs package where that is compiled.

It has no wheels for Windows or Apple silicon, and its own fallback is a hundred times slower. Kernels stand in there.
"""

from cobs import cobs
from cobs.cobs import DecodeError

__all__ = ["DecodeError", "decode", "encode"]


def _encode(data: bytes) -> bytes:
    from protocol.wire import stuffing_kernels  # only now, so that the command line starts without numba

    return stuffing_kernels.encode(data)


def _decode(data: bytes) -> bytes:
    from protocol.wire import stuffing_kernels

    return stuffing_kernels.decode(data)


encode, decode = (cobs.encode, cobs.decode) if getattr(cobs, "_using_extension", True) else (_encode, _decode)
