"""The scenarios that come with the program."""

import tomllib
from pathlib import Path

from protocol.errors import InputError

FOLDER = Path(__file__).parents[1] / "scenarios"


def descriptions() -> dict[str, str]:
    paths = sorted(FOLDER.glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: tomllib.loads(path.read_text("utf-8")).get("description", "") for path in paths}


def find(name: str, beside: Path = Path()) -> Path:
    """A file of that name, or else the bundled scenario."""
    for path in (beside / name, FOLDER / f"{name}.toml"):
        try:
            if path.exists() and not path.is_dir():
                return path
        except OSError as error:
            raise InputError(f"cannot read {name[:80]}: {error.strerror}") from None
    import difflib

    nearby = [path.name for path in (beside / name).parent.glob("*.toml") if path.parent != FOLDER]
    nearest = difflib.get_close_matches(Path(name).name, [*descriptions(), *nearby], n=1)
    hint = f"did you mean '{nearest[0]}'?" if nearest else "`gyrostat scenarios` lists them"
    raise InputError(f"there is no file or bundled scenario named '{name}'; {hint}")
