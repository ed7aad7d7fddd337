"""Messages that are lines: columns of text, or a JSON object."""

import json
import math
from typing import Any

from protocol.wire.interface import checksums
from protocol.wire.interface.binary import fixed_bytes
from protocol.wire.interface.packets import MORE, Packet, Part
from protocol.wire.interface.spec import MOST_BYTES, Field

_LONGEST_NUMBER = 24  # characters
_DEEPEST = 100  # levels of JSON objects that a field's name may reach into


class Line(Packet):
    lead = b""

    def finish(self) -> None:
        self.terminator = self.message.terminator.encode()
        self.has_lead = bool(self.lead)
        self.size = len(self.terminator) + 2
        for field, elements, _, _ in self.parts:
            self.size += len(fixed_bytes(field)) + len(field.prefix or "") + (field.pad or 0) * 2
            self.size += 1 + 2 * checksums.named(field.checksum).size if field.checksum else 0
            if self.message.encoding == "json":
                self.size += len(field.name) + 6
            self.size += sum(self._digits(i, field) + len(self.message.separator) for i in elements)

    def match(self, stream: bytes, at: int, whole: bool) -> int:
        if not self.lead.startswith(stream[at : at + len(self.lead)]):
            return 0
        end = stream.find(self.terminator, at, at + MOST_BYTES) if self.terminator else -1
        if end < 0 and not whole:
            return MORE if len(stream) - at < MOST_BYTES else 0
        line = stream[at:] if end < 0 else stream[at:end]
        try:
            self.parse(line)
        except ValueError:
            return 0
        return len(line) + len(self.terminator) if end >= 0 else len(line)

    def parse(self, line: bytes) -> None:
        """Fill `raw`, or raise `ValueError` with the reason."""
        raise NotImplementedError

    def number(self, index: int, field: Field) -> str:
        raw = self.raw.item(index)
        element = self.elements[index]
        if field.decimals is not None:
            return f"{raw:.{field.decimals}f}"
        if (element.step or field.constant is not None) and raw.is_integer():
            return str(int(raw))
        return f"{raw:.9g}" if element.single else repr(raw)

    def _digits(self, index: int, field: Field) -> int:
        element = self.elements[index]
        if not element.step:
            return 15 if element.single else _LONGEST_NUMBER
        most = max(abs((value - element.offset) / element.factor) for value in self.signal_table.reach(element.index))
        return len(f"-{most or min(element.high, 999):.{field.decimals or 0}f}")


class Text(Line):
    def admit(self, part: Part, elements: list[dict[str, Any]]) -> Part:
        if part.field.checksum and part.field is not self.message.fields[-1]:
            raise ValueError("in a text, the checksum comes last")
        return part

    def finish(self) -> None:
        first, last = self.parts[0].field, self.parts[-1].field
        self.lead = fixed_bytes(first) or (first.prefix or "").encode()
        self._sum = checksums.named(last.checksum) if last.checksum else None
        self._before_sum = (self.message.separator if last.prefix is None else last.prefix).encode()
        self._columns = self.parts[:-1] if self._sum else self.parts
        super().finish()

    def serialise(self) -> bytes:
        columns = []
        for field, elements, _, _ in self._columns:
            own = (
                [self.number(i, field).encode() for i in elements] or [b"0"] * (field.pad or 0) or [fixed_bytes(field)]
            )
            columns += [(field.prefix or "").encode() + own[0], *own[1:]]
        line = self.message.separator.encode().join(columns)
        if self._sum:
            line += self._before_sum + b"%0*X" % (2 * self._sum.size, self._sum.of(line[self.parts[-1].field.skip :]))
        return line + self.terminator

    def parse(self, line: bytes) -> None:
        line = line.strip()
        if self._sum:
            try:
                body, given = self.split_sum(line)
                if self._sum.of(body[self.parts[-1].field.skip :]) != given:
                    raise ValueError("its checksum does not match")
            except ValueError:
                if self._has_only_columns(line):
                    raise ValueError("it has every column, but no checksum") from None
                raise
            line = body
        self._parse_columns(line)

    def _has_only_columns(self, line: bytes) -> bool:
        """Whether a line would be right if the message had no checksum. With no mark before one, nothing can tell."""
        if not self._before_sum:
            return False
        try:
            self._parse_columns(line)
        except ValueError:
            return False
        return self._before_sum == self.message.separator.encode() or self._before_sum not in line

    def _parse_columns(self, line: bytes) -> None:
        separator = self.message.separator.encode()

        def split(text: bytes) -> list[bytes]:
            return text.split() if separator == b" " else [column.strip() for column in text.split(separator)]

        columns = split(line)
        wanted = sum(len(p.elements) or p.field.pad or len(split(fixed_bytes(p.field))) for p in self._columns)
        if len(columns) != wanted:
            raise ValueError(f"it has {len(columns)} columns between {self.message.separator!r}, not {wanted}")
        rest = iter(columns)
        for field, elements, _, _ in self._columns:
            fixed = split(fixed_bytes(field)) if field.sort in ("text", "bytes") else []
            prefix = (field.prefix or "").encode()
            own = [next(rest) for _ in range(len(elements) or field.pad or len(fixed))]
            if not own[0].startswith(prefix) or (fixed and own != fixed):
                raise ValueError(f"it has {own[0]!r} where {prefix or fixed[0]!r} belongs")
            for i, column in zip(elements, [own[0][len(prefix) :], *own[1:]], strict=False):
                try:
                    value = float(column or b"nan")
                except ValueError:
                    raise ValueError(f"{column[:20]!r} is no number") from None
                if field.constant not in (None, value):
                    raise ValueError(f"it has {value:g} where {field.constant:g} belongs")
                self.raw[i] = value

    def split_sum(self, line: bytes) -> tuple[bytes, int]:
        """What the checksum follows, and its value."""
        assert self._sum
        digits = 2 * self._sum.size
        body, mark, given = (
            line.rpartition(self._before_sum) if self._before_sum else (line[:-digits], b" ", line[-digits:])
        )
        try:
            return body, int(given if mark and b"-" not in given else b"", 16)
        except ValueError:
            raise ValueError("it does not end in a hexadecimal checksum") from None


class Json(Line):
    """A dotted name reaches into nested objects. Keys that the interface does not name are ignored."""

    lead = b"{"

    def admit(self, part: Part, elements: list[dict[str, Any]]) -> Part:
        if part.field.sort in ("bytes", "pad", "checksum"):
            raise ValueError(f"JSON has no {part.field.sort}")
        name = part.field.name
        if not name:
            raise ValueError("in JSON, each field needs a name")
        if name.count(".") >= _DEEPEST:
            raise ValueError(f"its name reaches into {name.count('.') + 1} levels, and the limit is {_DEEPEST}")
        for other in (earlier.field.name for earlier in self.parts):
            if f"{other}.".startswith(f"{name}.") or f"{name}.".startswith(f"{other}."):
                raise ValueError(f"the name '{name}' is taken by '{other}'")
        return part

    def serialise(self) -> bytes:
        whole: dict[str, Any] = {}
        for field, elements, _, _ in self.parts:
            *path, last = field.name.split(".")
            node = whole
            for step in path:
                node = node.setdefault(step, {})
            values = [json.loads(self.number(i, field)) if math.isfinite(self.raw[i]) else None for i in elements]
            node[last] = values[0] if len(values) == 1 else values or field.text
        return json.dumps(whole, separators=(",", ":")).encode() + self.terminator

    def parse(self, line: bytes) -> None:
        try:
            whole = json.loads(line)
        except (ValueError, RecursionError):
            raise ValueError("it is not a JSON object") from None
        try:
            self._read(whole)
        except RecursionError:  # from showing a wrong value
            raise ValueError("it is nested too deeply") from None

    def _read(self, whole: Any) -> None:
        for field, elements, _, _ in self.parts:
            node = whole
            for step in field.name.split("."):
                if not isinstance(node, dict) or step not in node:
                    raise ValueError(f"it has no '{field.name}'")
                node = node[step]
            fixed = field.text if field.constant is None else field.constant
            if fixed is not None and node != fixed:
                raise ValueError(f"its '{field.name}' is {node!r:.20}, not {fixed!r}")
            values = node if isinstance(node, list) else [node] * (len(elements) if node is None else 1)
            if elements and (
                len(values) != len(elements) or not all(isinstance(v, int | float | None) for v in values)
            ):
                raise ValueError(f"its '{field.name}' is {node!r:.30}, not {len(elements)} number(s)")
            for i, value in zip(elements, values, strict=False):
                self.raw[i] = math.nan if value is None or abs(value) > 1e308 else value
