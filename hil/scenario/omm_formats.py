"""Orbit mean-elements messages in the two forms of their standard: keyword and value notation (KVN), and XML."""

import re
from xml.etree import ElementTree

Fields = dict[str, str]

_KEYWORD = re.compile(r"([A-Za-z][A-Za-z0-9_]*)\s*=\s*(.*)")
_NUMBER_WITH_UNIT = re.compile(r"([-+.,\dEe]+)\s*\[(.*)\]")
_ANGLES = "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"
_UNITS = {"MEAN_MOTION": "rev/day"} | dict.fromkeys(_ANGLES, "deg")


def is_kvn(lines: list[str]) -> bool:
    return any(re.match(r"(CCSDS_OMM_VERS|MEAN_MOTION)\s*=", line, re.IGNORECASE) for line in lines)


def from_kvn(lines: list[str]) -> list[Fields]:
    """A keyword that comes again starts the next message. Comments and titles are passed over."""
    messages: list[Fields] = [{}]
    for line in lines:
        found = _KEYWORD.fullmatch(line)
        if not found or found[1].upper() == "COMMENT":
            continue
        name, value = found[1].upper(), found[2]
        if number := _NUMBER_WITH_UNIT.fullmatch(value):
            value = number[1]
            _check_unit(name, number[2])
        if name in messages[-1]:
            messages.append({})
        messages[-1][name] = value
    return messages


def from_xml(text: str) -> list[Fields]:
    """One `omm` element, or any number within an `ndm`."""
    if "<!ENTITY" in text:
        raise ValueError("it declares XML entities, which an OMM has no use for")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"it is not valid XML: {error}") from None
    messages = []
    for message in (element for element in root.iter() if _name(element) == "OMM"):
        leaves = [element for element in message.iter() if not len(element)]
        for leaf in leaves:
            _check_unit(_name(leaf), leaf.get("units", ""))
        messages.append({_name(leaf): (leaf.text or "").strip() for leaf in leaves})
    return messages


def _name(element: ElementTree.Element) -> str:
    """Its tag, without a namespace."""
    return element.tag.rpartition("}")[2].upper()


def _check_unit(name: str, unit: str) -> None:
    if name in _UNITS and unit.strip().lower() not in ("", _UNITS[name]):
        raise ValueError(f"{name} is in {unit!r:.20}, but an OMM has it in {_UNITS[name]}")
