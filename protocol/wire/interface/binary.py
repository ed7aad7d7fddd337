"""A message that is a struct."""

from typing import Any

from protocol.wire.interface import checksums
from protocol.wire.interface.elements import FLOAT, SIGNED, UNSIGNED
from protocol.wire.interface.packets import MORE, Packet, Part
from protocol.wire.interface.spec import ByteOrder, Field, from_hex


def width_of(field: Field) -> int:
    """The width of each of a field's numbers, in bytes."""
    if field.checksum:
        return checksums.named(field.checksum).size
    return int(field.type[1:]) // 8 if field.type else 1


def fixed_bytes(field: Field) -> bytes:
    return from_hex(field.bytes) if field.bytes is not None else (field.text or "").encode()


def offsets(parts: list[Part], aligned: bool) -> tuple[list[int], int]:
    """Where each field starts, and the size of the whole. A C compiler aligns each number to its own size."""
    places = []
    end = 0
    widest = 1
    for part in parts:
        width = width_of(part.field) if aligned and width_of(part.field) in (2, 4, 8) else 1
        places.append(end + -end % width)
        end = places[-1] + part.size
        widest = max(widest, width)
    return places, end + -end % widest


class Binary(Packet):
    def admit(self, part: Part, elements: list[dict[str, Any]]) -> Part:
        field = part.field
        if bool(elements) != bool(field.type) and not field.checksum:
            raise ValueError("it needs a type, such as f32 or i16" if elements else "only a number has a type")
        if field.decimals is not None or field.prefix is not None:
            raise ValueError("decimals and prefix are for text")
        count = len(elements) or field.pad or len(fixed_bytes(field)) or bool(field.checksum)
        part = part._replace(size=count * width_of(field))
        part = part._replace(at=offsets([*self.parts, part], self.message.aligned)[0][-1])
        if field.checksum and field.skip >= part.at:
            raise ValueError(f"the checksum is at offset {part.at}, so from = {field.skip} leaves it nothing to cover")
        for number, element in enumerate(elements):
            form = {"u": UNSIGNED, "i": SIGNED, "f": FLOAT}[str(field.type)[0]]
            size = width_of(field)
            big = self.order_of(field) == "big"
            element |= {"at": part.at + number * size, "byte_count": size, "form": form, "big": big}
        return part

    def order_of(self, field: Field) -> ByteOrder:
        return field.byte_order or self.message.byte_order

    def finish(self) -> None:
        self.size = offsets(self.parts, self.message.aligned)[1]
        if not self.size:
            raise ValueError("it carries nothing")
        self.marks = [(part.at, mark) for part in self.parts if (mark := self._mark(part))]
        self.sums = [(p, checksums.named(p.field.checksum).of) for p in self.parts if p.field.checksum]
        self.has_lead = True  # or at least a length, which is as good anywhere

    def use(self, data: Any) -> None:
        super().use(data)
        self._view = memoryview(data)
        for at, mark in self.marks:
            self._view[at : at + len(mark)] = mark

    def serialise(self) -> bytes:
        view = self._view
        for (field, _, at, size), of in self.sums:
            view[at : at + size] = of(bytes(view[field.skip : at])).to_bytes(size, self.order_of(field))
        return bytes(view)

    def match(self, stream: bytes, at: int, whole: bool) -> int:
        data = stream[at : at + self.size]
        for start, mark in self.marks:
            if not mark.startswith(data[start : start + len(mark)]):
                return 0
        if len(data) < self.size:
            return 0 if whole else MORE
        for (field, _, start, size), of in self.sums:
            if of(data[field.skip : start]) != int.from_bytes(data[start : start + size], self.order_of(field)):
                return 0
        self._view[:] = data
        return self.size

    def _mark(self, part: Part) -> bytes:
        """The bytes that are always there, by which it is recognised."""
        field = part.field
        if field.constant is None or str(field.type).startswith("f"):
            return fixed_bytes(field)
        return int(field.constant).to_bytes(part.size, self.order_of(field), signed=field.constant < 0)
