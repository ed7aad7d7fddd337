"""Units that a key's name may carry, in any letter case. A bare key is SI."""

import functools
import math
import re

DEGREE = math.pi / 180
RPM = math.tau / 60

# suffix: (the SI unit that it stands for, its size in that unit, how it is printed)
SUFFIXES: dict[str, tuple[str, float, str]] = {
    "deg_s2": ("rad/s^2", DEGREE, "deg/s^2"),
    "deg_s": ("rad/s", DEGREE, "deg/s"),
    "deg_h": ("rad/s", DEGREE / 3600, "deg/h"),
    "deg_sqrt_h": ("rad/s^0.5", DEGREE / 60, "deg/sqrt(h)"),
    "rpm": ("rad/s", RPM, "rpm"),
    "deg": ("rad", DEGREE, "deg"),
    "arcsec": ("rad", DEGREE / 3600, "arcsec"),
    "mnms": ("N m s", 1e-3, "mN m s"),
    "mnm": ("N m", 1e-3, "mN m"),
    "mn": ("N", 1e-3, "mN"),
    "km_s": ("m/s", 1e3, "km/s"),
    "km": ("m", 1e3, "km"),
    "nt": ("T", 1e-9, "nT"),
    "ut": ("T", 1e-6, "uT"),
    "gauss": ("T", 1e-4, "gauss"),
    "ms": ("s", 1e-3, "ms"),
    "us": ("s", 1e-6, "us"),
}
ANY = "any"  # the unit of a key that takes it from another key, such as a check's limit

# A unit as people write it, without spaces: the SI unit that it stands for, and its size.
_UNITS = {
    name: (si, size) for suffix, (si, size, shown) in SUFFIXES.items() for name in (suffix, shown.replace(" ", ""))
} | {
    "\N{DEGREE SIGN}": SUFFIXES["deg"][:2],
    "\N{DEGREE SIGN}/s": SUFFIXES["deg_s"][:2],
    "dps": SUFFIXES["deg_s"][:2],
    "\N{DEGREE SIGN}/h": SUFFIXES["deg_h"][:2],
    "rev/min": SUFFIXES["rpm"][:2],
    "rpm/s": ("rad/s^2", RPM),
    "h": ("s", 3600.0),
    "d": ("s", 86400.0),
    "ns": ("s", 1e-9),
    "min": ("s", 60.0),
    "mT": ("T", 1e-3),
    "mG": ("T", 1e-7),
    "G": ("T", 1e-4),
    "mrad": ("rad", 1e-3),
    "mrad/s": ("rad/s", 1e-3),
    "uNm": ("N m", 1e-6),
    "mAm^2": ("A m^2", 1e-3),
    "g": ("m/s^2", 9.80665),
    "mg": ("m/s^2", 9.80665e-3),
    "%": ("", 0.01),
    "-": ("", 1.0),
}
_WORDS = {
    "deg": "degrees?",
    "rad": "radians?",
    "s": "sec(ond)?s?",
    "u": "[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]|micro",
}
_WORDS |= {"^2": r"(?<=[sm])(2|\*\*2|\N{SUPERSCRIPT TWO})", "t": "tesla", "": r"[\s*\N{MIDDLE DOT}]"}


@functools.lru_cache(maxsize=1024)
def _plain(written: str) -> str:
    text = written.casefold()
    for short, spellings in _WORDS.items():
        text = re.sub(spellings, short, text)
    return text


def is_unit(written: str) -> bool:
    """Of any quantity."""
    return bool(written.strip()) and any(
        _plain(written) in (_plain(name), _plain(si)) for name, (si, _) in _UNITS.items()
    )


@functools.lru_cache(maxsize=1024)
def unit_size(written: str, si: str) -> float:
    """Raises `ValueError` if the unit is unknown, or measures something else."""
    known = {si.replace(" ", ""): 1.0} | {name: size for name, (stands_for, size) in _UNITS.items() if stands_for == si}
    plain = _plain(written)
    for name, size in known.items():
        if plain in ("", _plain(name)):
            return size if plain else 1.0
    raise ValueError(f"'{written}' is not a unit of this value; use one of: {', '.join(filter(None, known))}")


def suffixes_for(unit: str) -> list[str]:
    return [suffix for suffix, (si, _, _) in SUFFIXES.items() if unit in (si, ANY)]


def split_unit(key: str) -> tuple[str, str]:
    """`max_rate_deg_s` as `("max_rate", "deg_s")`; a bare key has an empty suffix."""
    for suffix in SUFFIXES:
        if key.lower().endswith(f"_{suffix}"):
            return key[: -len(suffix) - 1], suffix
    return key, ""


def display(unit: str, suffix: str = "") -> tuple[float, str]:
    """The size and name of the unit that people read a quantity in: `suffix`, or else degrees for radians."""
    suffix = suffix or {"rad": "deg", "rad/s": "deg_s", "rad/s^2": "deg_s2"}.get(unit, "")
    return SUFFIXES[suffix][1:] if suffix else (1.0, unit)
