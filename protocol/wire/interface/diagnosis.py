"""Why bytes that came are not a message of the interface."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from protocol.core.jit import Array
from protocol.wire.interface import checksums
from protocol.wire.interface.binary import Binary, offsets
from protocol.wire.interface.elements import Numbers, decode
from protocol.wire.interface.packets import Packet
from protocol.wire.interface.textual import Line, Text

_SHOWN = 48  # bytes
_FAR = 10.0  # times a signal's range, beyond which it was most likely misread


def diagnose(sample: bytes, expected: Sequence[Packet]) -> str:
    """The bytes, and the likely cause."""
    is_text = all(32 <= byte < 127 or byte in b"\r\n\t" for byte in sample)
    shown = repr(sample[:_SHOWN].decode()) if is_text else sample[:_SHOWN].hex(" ").upper()
    causes = [
        f"as {packet.name}, {cause}" for packet in expected for cause in itertools.islice(_causes(packet, sample), 1)
    ]
    otherwise = "it is text, such as a board prints as it starts" if is_text else "check the baud rate and the framing"
    if len(sample) > _SHOWN:
        shown += " ..."
    return f"{shown} is no message: {'; '.join(causes[:3]) or otherwise}"


def misread(packet: Packet) -> str:
    """Say if the values of a message that has just been decoded make sense only in the other byte order."""
    if not isinstance(packet, Binary) or not (wrong := _wild(packet, packet.signal_table.values)):
        return ""
    elements = packet.elements.copy()
    signal_table = packet.signal_table.values.copy()
    elements["big"] ^= True
    decode(
        Numbers(
            elements, packet.raw.copy(), np.array(packet.data), signal_table, signal_table.copy(), signal_table.copy()
        ),
        -1,
    )
    other = "big" if packet.message.byte_order == "little" else "little"
    hint = (
        "check its scale, its unit and the padding"
        if _wild(packet, signal_table)
        else f'byte_order = "{other}" would make sense of it'
    )
    return f"in {packet.name} ({bytes(packet.data[:_SHOWN]).hex(' ').upper()}), {wrong}; {hint}"


def _causes(packet: Packet, sample: bytes) -> Iterator[str]:
    if isinstance(packet, Line):
        yield from _of_line(packet, sample)
    elif isinstance(packet, Binary):
        yield from _of_struct(packet, sample)


def _wild(packet: Packet, values: Array) -> str:
    for element in packet.signals:
        size = max(map(abs, packet.signal_table.reach(element.index)))
        value = float(values[element.index])
        tiny = element.single and 0 < abs(value / element.factor) < 1e-30
        if tiny or (size and not math.isnan(value) and abs(value) > _FAR * size):
            return f"{packet.signal_table.name_of(element.index)} is {value:.4g}"
    return ""


def _of_line(packet: Line, sample: bytes) -> Iterator[str]:
    start = sample.find(packet.lead) if packet.lead else 0
    lines = [line for line in sample[max(start, 0) :].splitlines() if line.strip()]
    if start < 0 or not lines:
        yield f"it does not start with {packet.lead.decode(errors='replace')!r}"
        return
    try:
        packet.parse(lines[0])
        yield f"it does not end in {packet.message.terminator!r}"
    except ValueError as error:
        found = ""
        if isinstance(packet, Text) and "does not match" in str(error):
            body, given = packet.split_sum(lines[0].strip())
            size = checksums.named(str(packet.parts[-1].field.checksum)).size
            digits = given.to_bytes(size, "big") if given < 256**size else b""
            found = _other_checksum(body, digits, len(packet.lead), "big")
        yield f"{error}{found}"


def _of_struct(packet: Binary, sample: bytes) -> Iterator[str]:
    lead = packet.marks[0][1] if packet.marks and packet.marks[0][0] == 0 else b""
    if lead not in sample:
        if lead[::-1] in sample:
            yield f"it starts with {lead[::-1].hex(' ').upper()}, so the byte order is the other one"
        elif not sample.isascii():
            yield f"it does not start with {lead.hex(' ').upper()}; check the baud rate"
        return
    sample = sample[sample.index(lead) :]
    other = offsets(packet.parts, not packet.message.aligned)[1]
    lengths = [i for i in range(1, len(sample) + 1) if i == len(sample) or (lead and sample.startswith(lead, i))]
    if not lead:
        lengths = [size for size in (packet.size, other) if len(sample) % size == 0] or [len(sample)]
    length = next((size for size in (packet.size, other) if size in lengths), lengths[0])
    if length != packet.size:
        padding = f", as it would with aligned = {str(not packet.message.aligned).lower()}: the padding differs"
        yield f"it has a length of {length} bytes, not {packet.size}{padding if length == other else ''}"
    for at, mark in packet.marks:
        if (found := sample[at : at + len(mark)]) != mark:
            order = ", so the byte order is the other one" if found == mark[::-1] else ""
            yield f"offset {at} has {found.hex(' ').upper()}, not {mark.hex(' ').upper()}{order}"
    for (field, _, at, size), of in packet.sums:
        if of(sample[field.skip : at]) != int.from_bytes(sample[at : at + size], order := packet.order_of(field)):
            yield f"its checksum does not match{_other_checksum(sample[:at], sample[at : at + size], len(lead), order)}"


def _other_checksum(body: bytes, given: bytes, lead: int, order: str) -> str:
    """Look for another checksum that fits. An 8-bit one may match by chance, so the simplest are tried first."""
    orders = [order, *{"big", "little"} - {order}][: len(given)]
    tries = itertools.product(dict.fromkeys([0, lead, 1, lead + 1, lead + 2]), orders, checksums.every())
    for skip, its_order, checksum in tries:
        wanted = int.from_bytes(given, "big" if its_order == "big" else "little")
        if checksum.size == len(given) and skip < len(body) and checksum.of(body[skip:]) == wanted:
            how = f" with from = {skip}" if skip else ""
            how += f' in byte order "{its_order}"' if its_order != order else ""
            return f", but {checksum.name}{how} would"
    return ", and nor does any that is known"
