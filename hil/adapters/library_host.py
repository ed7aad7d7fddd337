"""The process of a shared library."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

from hil.adapters.mailbox import ANSWERED, HOSTED, REFUSED, Mailbox, give_up, host

_ELF_SYMBOL = 1  # RTLD_DL_SYMENT


def main() -> None:
    host(_start)


def _start(mailbox: Mailbox, orders: dict[str, Any]) -> Callable[[], None]:
    mailbox.post(ANSWERED, HOSTED)
    names = orders["library"]
    try:
        library = ctypes.CDLL(orders["path"])
    except OSError as error:
        give_up(mailbox, REFUSED, f"cannot load {error}")
    for role, name in names.items():
        if name and not hasattr(library, name):
            give_up(mailbox, REFUSED, f"library.{role}: {orders['path']} has no '{name}'; is it static, or a C++ name?")
    step, boxes = getattr(library, names["step"]), (mailbox.inputs, mailbox.outputs)
    step.restype = None
    structs = [(ctypes.c_char * len(box)).from_buffer(box) for box in boxes]
    if names["inputs"]:
        structs = [
            _global(library, role, names[role], len(box), mailbox)
            for role, box in zip(("inputs", "outputs"), boxes, strict=True)
        ]
    if names["init"]:
        getattr(library, names["init"])()
    if not names["inputs"]:
        return functools.partial(step, *structs)
    inputs, outputs = (memoryview(struct).cast("B") for struct in structs)

    def through_globals() -> None:
        inputs[:] = mailbox.inputs
        step()
        mailbox.outputs[:] = outputs

    return through_globals


def _global(library: ctypes.CDLL, role: str, name: str, size: int, mailbox: Mailbox) -> Any:
    """Where the loader knows the struct's size, that must be the message's."""
    struct, entry = (ctypes.c_char * size).in_dll(library, name), ctypes.POINTER(ctypes.c_uint64)()
    lookup = getattr(library, "dladdr1", None) or getattr(ctypes.pythonapi, "dladdr1", None)
    found = lookup and lookup(ctypes.byref(struct), (ctypes.c_void_p * 4)(), ctypes.byref(entry), _ELF_SYMBOL)
    if found and entry and ctypes.sizeof(ctypes.c_void_p) == 8 and entry[2] not in (0, size):
        text = f"'{name}' has {entry[2]} bytes, but its message has {size}; check the fields, and aligned = true"
        give_up(mailbox, REFUSED, f"library.{role}: {text}")
    return struct
