"""The tables of an interface file."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from protocol.core.mapping import Mapping
from protocol.core.settings import Positive, Settings, key
from protocol.errors import too_new

FORMAT = 1
MOST_BYTES = 8192  # in one message
Type = Literal["u8", "i8", "u16", "i16", "u24", "i24", "u32", "i32", "u64", "i64", "f32", "f64"]
ByteOrder = Literal["little", "big"]
_SORTS = "signal", "valid", "constant", "bytes", "text", "pad", "checksum"
_HEX = re.compile(r"[0-9A-Fa-f]{2}( [0-9A-Fa-f]{2})+")


def from_hex(text: Any) -> bytes:
    try:
        return bytes.fromhex(text.replace("0x", "").replace(",", " "))
    except (ValueError, AttributeError):
        raise ValueError(f'bytes are pairs of hexadecimal digits, such as "B5 62", not {text!r:.30}') from None


def _literal(given: Any) -> Any:
    """Text, unless it is spaced pairs of hexadecimal digits. A table with `text` or `bytes` leaves no doubt."""
    if isinstance(given, str):
        given = {"bytes" if _HEX.fullmatch(given) else "text": given}
    if not isinstance(given, dict) or [*given] not in (["bytes"], ["text"]):
        raise ValueError('write a text, or { bytes = "AA 55" }')
    return from_hex(given["bytes"]) if "bytes" in given else str(given["text"]).encode()


Literally = Annotated[bytes, BeforeValidator(_literal)]


class Field(Mapping):
    """Give one of `signal`, `valid`, `constant`, `bytes`, `text`, `pad` or `checksum`."""

    aliases: ClassVar = {"from": "skip"}

    signal: str | None = key(None, "", "A channel, or one column of it.")
    valid: str | None = key(None, "", "A sensor. The field is 1 when that has a new reading, and otherwise 0.")
    constant: float | None = key(
        None, "", "A number that is always there. With `signal`, its value, which is not sent."
    )
    bytes: str | None = key(None, "", "Bytes that are always there, in hexadecimal.")
    text: str | None = key(None, "", "The same as text.")
    pad: int | None = key(None, "", "So many bytes or columns that mean nothing.", gt=0, le=MOST_BYTES)
    checksum: str | None = key(None, "", "sum8, sum16, xor8, or a CRC by its name in anycrc.")
    skip: int = key(0, "", "The offset at which the checksum starts; also spelled `from`.", ge=0)
    type: Type | None = key(None, "", "Required in a binary message.")
    byte_order: ByteOrder | None = key(None, "", "By default the message's.")
    decimals: int | None = key(None, "", "In text and JSON; by default as many as it takes.", ge=0, le=15)
    prefix: str | None = key(None, "", "In text, what stands before it. Before a checksum it replaces the separator.")
    name: str = key("", "", "Its key in JSON, and its name in a C header.")
    direction: bool = key(False, "", "Only the direction of the vector is carried, at unit length.")

    @property
    def sort(self) -> str:
        return next(name for name in _SORTS if getattr(self, name) is not None)

    @model_validator(mode="after")
    def _one_sort(self) -> Self:
        given = [name for name in _SORTS if getattr(self, name) is not None]
        if len(given) != 1 and given != ["signal", "constant"]:
            raise ValueError(f"give exactly one of: {', '.join(_SORTS)}")
        if stray := self.signal is None and self.model_fields_set & {*Mapping.model_fields, "direction"}:
            raise ValueError(f"{min(stray)} is for a signal")
        if self.skip and not self.checksum:
            raise ValueError("from is for a checksum")
        return self


class Opening(Settings):
    """What goes before the first message on a port."""

    start: Literally = key(b"", "", "Bytes to send first.")
    ready: Literally = key(b"", "", "Bytes to wait for.")


class Message(Opening):
    fields: list[Field] = key(..., "", "In order.", min_length=1, max_length=1024)
    name: str = key("", "", "For errors and the C header.")
    encoding: Literal["binary", "text", "json"] = key("binary", "", "")
    framing: Literal["none", "cobs", "slip"] = key("none", "", "")
    byte_order: ByteOrder = key("little", "", "")
    aligned: bool = key(False, "", "Pad the fields as a C compiler would.")
    separator: str = key(",", "", "Between the columns of a text.", min_length=1)
    terminator: str = key("\n", "", "After a text or a JSON object.")
    rate_hz: Positive | None = key(None, "Hz", "By default every tick.", le=10_000)
    when: Literally | None = key(None, "", "It goes only in answer to this request.")
    port: str = key("", "", "Which `--link NAME=URL` carries it.", pattern=r"^[\w-]*$")


class Library(Settings):
    """The names in a shared library."""

    step: str = key(..., "", "Called each tick, with the two structs unless they are global.")
    init: str | None = key(None, "", "Called once, with no arguments.")
    inputs: str | None = key(None, "", "The global struct that holds the telemetry.")
    outputs: str | None = key(None, "", "The one that holds the command.")

    @model_validator(mode="after")
    def _both(self) -> Self:
        if (self.inputs is None) != (self.outputs is None):
            raise ValueError("give both inputs and outputs, or neither")
        return self


class Interface(Opening):
    format: int = key(FORMAT, "", "Version of the interface format.", ge=1)
    telemetry: list[Message] = key(..., "", "To the flight software.", min_length=1, max_length=64)
    command: list[Message] = key([], "", "From the flight software.", max_length=64)
    unused: list[str] = key([], "", "Commands that no message sets, on purpose. Those actuators stay idle.")
    library: Library | None = key(None, "", "")

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, given: Any) -> Any:
        if isinstance(version := given.get("format"), int) and version > FORMAT:
            raise ValueError(f"it {too_new('interface', version, FORMAT)}")
        return given | {name: [given[name]] for name in ("telemetry", "command") if isinstance(given.get(name), dict)}
