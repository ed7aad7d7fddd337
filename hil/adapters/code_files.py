"""The files of the user's flight software that can be found without running it."""

import ast
import contextlib
import hashlib
import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from hil.options import Options
from protocol.errors import InputError

_MOST_FILES = 1000
_CODE_SUFFIXES = {".py", ".pyc", ".pyz", ".sh", ".bat", ".ps1", ".js", ".jl", ".lua", ".m", ".jar", ".hex", ".dylib"}
_NATIVE_MARKS = b"\x7fELF", b"MZ", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe"  # Linux, Windows and macOS


def words_of(command: str) -> list[str]:
    """As a shell would split it. No shell runs it. On Windows a backslash is part of a path."""
    try:
        if words := shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command):
            return words
    except ValueError as error:
        raise InputError(f"--fsw-command: {str(error).lower()}") from None
    raise InputError("--fsw-command is empty")


def files_of(options: Options) -> list[Path]:
    """Each file that the options name, and the local modules that those import."""
    named = [*flagged_files(options), *command_files(options.fsw_command), *files_within(options.fsw_command)]
    return with_imports([*named, *(path.resolve() for path in named)])


def flagged_files(options: Options) -> list[Path]:
    return [Path(name) for name in (options.fsw, options.interface) if name and os.path.isfile(name)]


def command_files(command: str | None) -> list[Path]:
    """The program, and each argument or part of one that is a file. It may be one that the program writes."""
    words = words_of(command) if command else []
    names = [*map(shutil.which, words[:1]), *(part for word in words for part in {word, *re.split("[=,]", word)})]
    return [Path(name) for name in names if name and os.path.isfile(name)]


def is_code(path: Path) -> bool:
    """Whether it is a program, a library or a script, and so surely no output of a run."""
    return path.suffix.lower() in _CODE_SUFFIXES or is_native(path) or first_bytes(path).startswith(b"#!")


def is_native(path: Path) -> bool:
    return first_bytes(path).startswith(_NATIVE_MARKS)


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(256)
    except OSError:
        return b""


def with_imports(named: Iterable[Path]) -> list[Path]:
    """Those files, and the modules beside a Python file that its import statements name. Each is there once."""
    pending = [(path, path.parent) for path in named]
    found: dict[Path, None] = {}
    while pending and len(found) < _MOST_FILES:
        path, root = pending.pop()
        if path.resolve() not in found:
            found[path.resolve()] = None
            pending += [(module, root) for module in _imported(path, root)]
    return list(found)


def digest_of_code(flagged: Iterable[Path | None], command: str | None, with_data: bool) -> str:
    """Of a command, the code that it or a flag names, and the modules that those import, wherever they lie.

    `with_data` adds the command's other files, as the folder of a study from release 0.2.0 has them.
    """
    named = [path for path in command_files(command) if with_data or is_code(path)]
    files = with_imports([*filter(None, flagged), *named])
    digests = []
    for path in files:
        with contextlib.suppress(OSError):
            digests.append(hashlib.sha256(path.read_bytes()).digest())
    return hashlib.sha256(b"".join([(command or "").encode(), *sorted(digests)])).hexdigest()


def files_within(command: str | None) -> list[Path]:
    """Those that an argument names less plainly: as a command of its own for `sh -c`, right after the letter of an
    option, or as the module of `python -m`."""
    names = re.split(r"""[\s;&|<>()='",]+""", command or "")
    names += [word[2:] for word in names if re.match(r"-\w.", word)]
    for module in re.findall(r"(?:^|\s)-m\s*([\w.]+)", command or ""):
        path = module.replace(".", os.sep)
        names += [f"{path}.py", os.path.join(path, "__main__.py")]
    return [Path(name) for name in names if os.path.isfile(name)]


def _imported(path: Path, root: Path) -> list[Path]:
    if path.suffix != ".py":
        return []
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return []
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                found += _modules(root, alias.name)
        elif isinstance(node, ast.ImportFrom):
            folder = path.absolute().joinpath(*[".."] * node.level) if node.level else root
            for alias in node.names:
                found += _modules(folder, f"{node.module}.{alias.name}" if node.module else alias.name)
    return found


def _modules(folder: Path, dotted: str) -> list[Path]:
    """The file of each package and module on the way to a dotted name."""
    found, place = [], folder
    for part in dotted.split("."):
        place = Path(os.path.normpath(place / part))
        if part.isidentifier():
            found += [place / "__init__.py", *place.parent.glob(f"{part}.*")]
    return [module for module in found if module.is_file() and module.suffix in (".py", ".so", ".pyd")]
