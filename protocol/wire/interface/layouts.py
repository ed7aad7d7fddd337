"""An interface's messages for people and for C compilers."""

from collections.abc import Iterator

from protocol.wire.interface.binary import Binary, width_of
from protocol.wire.interface.c_names import member_name, spelled, struct_name
from protocol.wire.interface.packets import Packet, Part
from protocol.wire.interface.translator import Translator

_C_TYPES = {"u": "uint{}_t", "i": "int{}_t"}


def meaning(packet: Packet, part: Part) -> str:
    field = part.field
    if field.signal is None:
        value = getattr(field, field.sort)
        skipped = f" from offset {field.skip}" if field.skip else ""
        return f"{field.sort} {repr(value) if field.text else value}{skipped}"
    channel, _ = packet.signal_table.find(field.signal, packet.is_telemetry)
    unit = "unit length" if field.direction else field.unit or channel.unit
    formula = (f"raw * {field.scale}" if field.scale != 1 else "") + (f" + {field.offset}" if field.offset != 0 else "")
    order = " ".join(field.order or channel.labels) + (", inverse" if field.inverse else "")
    return ", ".join(filter(None, [field.signal, order, unit, formula]))


def rows(packet: Packet) -> Iterator[dict[str, object]]:
    """A message's layout as a table. A struct's offsets are in bytes, with the padding listed; a line's count
    columns."""
    end = 0
    for part in packet.parts:
        if not isinstance(packet, Binary):
            part = part._replace(at=end, size=len(part.elements) or part.field.pad or 1)
        if part.at > end:
            yield {"offset": end, "size": part.at - end, "type": "", "meaning": "padding"}
        kind = (part.field.type or "") + (f"[{len(part.elements)}]" if len(part.elements) > 1 else "")
        name = f"{part.field.name}: " if part.field.name else ""
        yield {"offset": part.at, "size": part.size, "type": kind, "meaning": name + meaning(packet, part)}
        end = part.at + part.size
    if isinstance(packet, Binary) and packet.size > end:
        yield {"offset": end, "size": packet.size - end, "type": "", "meaning": "padding"}


def c_header(translator: Translator, stem: str) -> str:
    """Padding is left to the compiler, so that the assertions test it."""
    structs = [packet for packet in translator.packets if isinstance(packet, Binary)]
    if not structs:
        raise ValueError("it has no binary message, so there is no struct to write")
    guard = spelled(f"gyrostat_{stem}_h").upper()
    taken = set[str]()
    lines = [
        "/* Written by `gyrostat interface`. Change the interface file, and write this again. */",
        f"#ifndef {guard}\n#define {guard}\n",
        "#include <stddef.h>\n#include <stdint.h>\n",
        "#ifdef __cplusplus\n#define GYROSTAT_ASSERT static_assert",
        "#else\n#define GYROSTAT_ASSERT _Static_assert\n#endif",
    ]
    for packet in structs:
        alone = len(translator.telemetry if packet.is_telemetry else translator.commands) == 1
        name = packet.message.name or (packet.place.removesuffix(".1") if alone else packet.place)
        lines += ["", *_struct(packet, struct_name(name, taken))]
    return "\n".join([*lines, "", "#endif", ""])


def _struct(packet: Binary, name: str) -> list[str]:
    members = []
    checks = []
    taken = set[str]()
    for part in packet.parts:
        field = part.field
        width = width_of(part.field)
        usual = "sync" if field.sort in ("bytes", "text") else field.sort
        if field.valid:
            usual = f"{field.valid}_valid"
        member = member_name(field.name or field.signal or usual, taken)
        kind = (field.type or "u")[0]
        width = width if width in (1, 2, 4, 8) else 1
        kind = kind if width == width_of(field) else "u"  # a width that C lacks becomes bytes
        ctype = {4: "float", 8: "double"}[width] if kind == "f" else _C_TYPES[kind].format(8 * width)
        count = f"[{part.size // width}]" if part.size > width else ""
        comment = meaning(packet, part).replace("*/", "* /").replace("/*", "/ *")
        members.append(f"    {ctype} {member}{count}; /* {comment} */")
        checks.append(f'GYROSTAT_ASSERT(offsetof({name}_t, {member}) == {part.at}, "offset of {name}.{member}");')
    body = [f"/* Numbers are {packet.message.byte_order}-endian. */", "typedef struct {", *members, f"}} {name}_t;"]
    packed = body if packet.message.aligned else ["#pragma pack(push, 1)", *body, "#pragma pack(pop)"]
    return [*packed, f'GYROSTAT_ASSERT(sizeof({name}_t) == {packet.size}, "size of {name}");', *checks]
