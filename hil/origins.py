"""Whose a file of code is, as far as its place tells. It needs only the standard library."""

import os
import re
import sys

from hil.release import PACKAGES

_ROOT = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
_OURS = tuple(os.path.join(_ROOT, package, "") for package in PACKAGES)
_SYSTEM = (
    *("/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/", "/usr/libexec/", "/bin/", "/sbin/", "/usr/bin/", "/usr/sbin/"),
    *("/System/", "/opt/homebrew/", os.path.join(os.environ.get("SYSTEMROOT", "/Windows"), "")),
    *(os.path.join(os.path.realpath(sys.base_prefix), folder, "") for folder in ("bin", "lib", "Lib", "DLLs")),
)
_INSTALLED = re.compile(r"[/\\](site|dist)-packages[/\\]")
_STANDARD_LIBRARY = re.compile(r"/lib(64)?/python3\.\d+t?/")  # of any Python, not only the one that runs us


def is_installed(path: str) -> bool:
    """Whether it belongs to a Python package that was installed, other than Gyrostat."""
    path = os.path.realpath(path)
    return bool(_INSTALLED.search(path)) and not path.startswith(_OURS)


def is_users(path: str) -> bool:
    """Whether it is neither installed, nor Gyrostat's, nor Python's, nor the operating system's."""
    path = os.path.realpath(path)
    return not (path.startswith((*_OURS, *_SYSTEM)) or _INSTALLED.search(path) or _STANDARD_LIBRARY.search(path))
