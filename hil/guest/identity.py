"""What a study's results depend on in the user's flight software, so that they are never mixed with another's."""

import ast
import contextlib
import hashlib
import os
import re
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from hil.guest.program import words_of
from hil.loop.options import Options
from protocol.errors import InputError

_MOST_FILES = 1000


class Guest(NamedTuple):
    """How each case of a study is flown. With nothing given, it is by our flight software."""

    fsw: str | None = None
    fsw_command: str | None = None
    interface: str | None = None
    link: str = "inproc"
    timeout: float | None = None
    folder: str = ""  # in which its paths were given
    digest: str = ""

    @classmethod
    def of(cls, options: Options, link: str | None) -> "Guest":
        if not options.has_guest:
            if options.interface or link:
                raise InputError("in a study, --interface and --link are for --fsw or --fsw-command")
            return cls()
        fsw, interface = (str(path) if path else None for path in (options.fsw, options.interface))
        guest = cls(fsw, options.fsw_command, interface, link or "inproc", options.timeout, os.getcwd())
        return guest._replace(digest=guest.digest_now())

    def options(self, **more: Any) -> Options:
        return Options(
            fsw=self.fsw, fsw_command=self.fsw_command, interface=self.interface, timeout=self.timeout, **more
        )

    def flags(self) -> list[str]:
        given = {"--fsw": self.fsw, "--fsw-command": self.fsw_command, "--interface": self.interface}
        given |= {"--link": self.link * (self.link != "inproc"), "--timeout": self.timeout and f"{self.timeout:g}"}  # type: ignore[dict-item]
        return [word for flag, value in given.items() if value for word in (flag, value)]

    def digest_now(self) -> str:
        """Of the command, each file that it or a flag names, and the modules beside a Python file that it imports."""
        words = words_of(self.fsw_command) if self.fsw_command else []
        named = [
            self.fsw,
            self.interface,
            *map(shutil.which, words[:1]),
            *(part for word in words for part in {word, *re.split("[=,]", word)}),
        ]
        pending = [(path, path.parent) for name in named if name and os.path.isfile(path := Path(name))]
        digests: dict[Path, bytes] = {}
        while pending and len(digests) < _MOST_FILES:
            path, root = pending.pop()
            if path.resolve() not in digests:
                with contextlib.suppress(OSError):
                    digests[path.resolve()] = hashlib.sha256(source := path.read_bytes()).digest()
                    pending += [(module, root) for module in _imported(path, source, root)]
        return hashlib.sha256(b"".join([(self.fsw_command or "").encode(), *sorted(digests.values())])).hexdigest()


OURS = Guest()


def _imported(path: Path, source: bytes, root: Path) -> list[Path]:
    found = []
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)) if path.suffix == ".py" else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                for name in (f"{module}.{alias.name}" if module else alias.name for alias in node.names):
                    place = path.absolute().joinpath(*[".."] * level) if level else root
                    for part in name.split("."):
                        place = Path(os.path.normpath(place / part))
                        found += [place / "__init__.py", *place.parent.glob(f"{part}.*")] if part.isidentifier() else []
    return [module for module in found if module.is_file() and module.suffix in (".py", ".so", ".pyd")]
