"""A first mapping, from a file's headings. It is for the user to check, and is never applied."""

import json
import re
from collections import defaultdict

from hil.importers.columns import FORMAT
from hil.importers.headings import Heading, plain
from hil.importers.parsing import Parsed
from hil.importers.signals import Signals
from hil.importers.times import DATED

_HINTS = {  # the first that fits a group of columns
    "wheel_torque_command": r"torq|trq",
    "dipole_command": r"dipole|coil|mtq",
    "measured_wheel_speed": r"wheel|rw|rpm",
    "measured_attitude": r"quat|^q|_q|att|pose",
    "measured_body_rate": r"gyr|rate|omega|^[gw]$|(deg|rad)/s|dps",
    "measured_magnetic_field": r"mag|mtm|^[bm]($|_)|[nu]t$|gauss",
    "measured_acceleration": r"acc|^a$",
    "measured_sun_direction": r"sun",
    "measured_position": r"pos|ecef",
    "measured_velocity": r"vel",
}
_ELEMENT = re.compile(r"(.*?)[_.\[(]*([xyzw]|\d+)[\])]?")


def draft(files: list[Parsed], signals: Signals) -> str:
    lines = ["# A draft from the headings. Check each line, and give the units.", f"format = {FORMAT}"]
    for file in files:
        lines += ([f"\n[files.{json.dumps(file.path.name)}]"] if len(files) > 1 else []) + _of_file(file, signals)
    return "\n".join(lines)


def _of_file(file: Parsed, signals: Signals) -> list[str]:
    table = file.table
    shifted = file.table.lacks_a_heading
    first = next(iter(table.first_rows()), [])
    timed = (
        heading.text or i + 1
        for i, (heading, cell) in enumerate(zip(table.headings, first or [""] * len(table.headings), strict=False))
        if cell
        and (DATED.match(cell.strip()) or re.search(r"time|unix|utc|epoch|date|^t$", "".join(heading.names[1:2])))
    )
    time = 1 if shifted else next(timed, None)
    lines = [f"time = {_toml(time)}" if time else "# time = 1, or with no column of time:\n# time = { rate_hz = 1 }"]
    groups = defaultdict(list)
    left = [text for text in file.names if text != time]
    for heading in map(Heading.of, left):
        name = heading.names[0] if re.search(r"[\[(]\d[\])]$", heading.text) else heading.names[2]
        element = _ELEMENT.fullmatch(name)
        groups[element[1] if element else name].append(heading)
    for name, channel in list(signals.layout.channels.items())[2:]:
        hint = _HINTS.get(name.removesuffix("_2"), name.removeprefix("measured_"))
        size = len(channel.labels)
        fitting = [
            stem
            for stem, own in groups.items()
            if len(own) == size and any(re.search(hint, text) for text in (stem, plain(own[0].unit)))
        ]
        if fitting:
            own = groups.pop(fitting[0])
            order = "".join(heading.names[2][-1] for heading in own)
            keys = (
                f', order = "{order}"'
                if sorted(order) == sorted(channel.labels) != list(order) and order != "".join(channel.labels)
                else ""
            )
            unit = f"  # in {channel.unit}, unless you add a unit" if channel.unit and not own[0].unit else ""
            lines.append(f"{name} = {{ columns = {_toml([heading.text for heading in own])}{keys} }}{unit}")
        else:
            lines.append(
                f"# {name} = {{ columns = [{size} of them]"
                + (f', unit = "{channel.unit}"' if channel.unit else "")
                + " }"
            )
    unused = [heading.text for own in groups.values() for heading in own] if left else [f"1 to {len(first)}"]
    return lines + ([f"# Other columns: {', '.join(unused)}"[:2000]] if unused else [])


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
