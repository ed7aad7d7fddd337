"""What to say of a name that is not known."""

import difflib
from collections.abc import Iterable, Mapping

from protocol.core.units import split_unit, suffixes_for

_TYPO = 0.7  # how alike two words must be for one to be a slip for the other


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not known, with the nearest that is."""
    names = list(known)
    lowered = {each.lower(): each for each in names}
    if nearest := difflib.get_close_matches(str(name).lower(), lowered, n=1):
        return f"unknown {what} '{name}'; did you mean '{lowered[nearest[0]]}'?"
    return f"unknown {what} '{name}'; the choices are: {', '.join(names) or 'none'}"


def as_known(name: object, known: Iterable[object]) -> object:
    """The one known name that this is in some letter case, or else itself."""
    alike = [each for each in known if isinstance(name, str) and str(each).lower() == name.lower()]
    return alike[0] if len(alike) == 1 else name


def unknown_key(spelled: str, units: Mapping[str, str]) -> str:
    """`units` has each known key's unit. A suggestion mends a slip, and never changes the quantity or its unit."""
    stem, suffix = split_unit(spelled.lower())
    slips = [name for name in units if _is_slip(stem, name)]
    for name in slips:
        for ending in (suffix, f"{suffix}_s"):  # as degrees are often written for degrees a second
            if ending in ("", *suffixes_for(units[name])):
                return f"unknown key '{spelled}'; did you mean '{f'{name}_{ending}'.rstrip('_')}'?"
    measured = slips or [name for name in units if stem.startswith(f"{name}_") and suffixes_for(units[name])]
    if name := max(measured, key=len, default=""):
        others = ", ".join(f"{name}_{suffix}" for suffix in suffixes_for(units[name]))
        what = f"in {units[name]}" if units[name] else "a plain value"
        return f"unknown key '{spelled}'; {name} is {what}" + (f"; there is also {others}" if others else "")
    return f"unknown key '{spelled}'; the choices are: {', '.join(units) or 'none'}"


def _is_slip(given: str, name: str) -> bool:
    if name.replace("_", "") in (
        each.replace("_", "").replace("-", "") for each in (given, f"max{given}", f"{given}hz")
    ):
        return True
    words, known = given.split("_"), name.split("_")
    likeness = (difflib.SequenceMatcher(None, *pair).ratio() for pair in zip(words, known, strict=False))
    return len(words) == len(known) and min(likeness) >= _TYPO
