"""Checksums by name."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

from protocol.core.spelling import unknown


class Checksum(NamedTuple):
    name: str
    size: int  # bytes
    of: Callable[[bytes], int]


_SIMPLE = {
    "sum8": Checksum("sum8", 1, lambda data: sum(data) & 0xFF),
    "sum16": Checksum("sum16", 2, lambda data: sum(data) & 0xFFFF),
    "xor8": Checksum("xor8", 1, lambda data: functools.reduce(operator.xor, data, 0)),
}


@functools.cache
def named(name: str) -> Checksum:
    if name.lower() in _SIMPLE:
        return _SIMPLE[name.lower()]
    import anycrc

    spelled = name.upper().replace("CRC-", "CRC", 1).replace("/", "-").replace("_", "-")
    if not (model := anycrc.models.get(anycrc.aliases.get(spelled, spelled))):
        raise ValueError(unknown("checksum", spelled, [*_SIMPLE, *anycrc.models, *anycrc.aliases])[:200])
    return Checksum(spelled, (model.width + 7) // 8, anycrc.Model(spelled).calc)


def every() -> list[Checksum]:
    """Every checksum by name. A CRC that has a second name is listed under that too, since firmware often uses it."""
    import anycrc

    others = {name: [alias for alias, meant in anycrc.aliases.items() if meant == name] for name in anycrc.models}
    crcs = [
        named(name)._replace(name=name + (f" ({', '.join(also)})" if also else "")) for name, also in others.items()
    ]
    return [*_SIMPLE.values(), *crcs]
