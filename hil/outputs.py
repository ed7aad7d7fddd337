"""Writing results without losing what was there."""

import contextlib
import io
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from protocol.errors import InputError

REPORT_MARK = b'<meta name="generator" content="gyrostat'  # how a report of ours starts


class Output(NamedTuple):
    """A file that a command is to write, if it was asked for."""

    role: str  # for messages, such as --log
    path: str | Path | None
    own_mark: bytes = b""  # a file with this near its start is an earlier one of its kind, and may be replaced
    checked_later: bool = False  # whether it may be replaced is for its writer to say, as in a study's folder


def report_output(path: str | Path | None) -> Output:
    return Output("the report", path, REPORT_MARK)


def check_files(inputs: Iterable[str | Path], outputs: Iterable[Output], force: bool) -> None:
    """Refuse a command before it starts, if it would overwrite an input, write one file twice, or lose another.
    `force` allows only the last."""
    wanted = [(output, Path(output.path)) for output in outputs if output.path]
    files = [(output, path) for output, path in wanted if not _is_stream(path)]
    inputs = list(inputs) if files else []
    for number, (output, path) in enumerate(files):
        for source in inputs:
            if is_same_file(path, source):
                raise InputError(f"{output.role} would overwrite {source}, which is an input; write to another file")
        for earlier, other in files[:number]:
            if is_same_file(path, other):
                raise InputError(f"{earlier.role} and {output.role} are both {path}; they must be different files")
    for output, path in wanted:
        if not output.checked_later:
            check_writable(path, force, output.own_mark)


def check_writable(path: Path, force: bool, own_mark: bytes = b"") -> None:
    """Refuse a file that cannot be written, or one that exists and is not ours to replace."""
    target = _target(path)
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not (path.exists() or target.parent.is_dir()):
            raise InputError(
                f"cannot write {path}: there is no folder {target.parent if path.is_symlink() else path.parent}"
            )
        if not os.access(path if path.exists() else target.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
        if path.is_file() and not (force or is_own(path, own_mark)):
            raise _exists(path)
    except OSError as error:
        raise _unwritable(path, error) from None


def is_own(path: Path, own_mark: bytes) -> bool:
    """Whether a file is an earlier result of the kind that has this mark, or is empty."""
    if not (own_mark and path.is_file()):
        return False
    with path.open("rb") as file:
        start = file.read(512)
    return own_mark in start or not start


def is_same_file(one: str | Path, other: str | Path) -> bool:
    """Through any kind of link, and whether or not it exists yet."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def create(path: Path, force: bool) -> io.FileIO:
    """Open a file that is written as a run goes. Of two runs that want the same one, only one gets it."""
    try:
        if _is_stream(path):
            return io.FileIO(path, "w")
        file = io.FileIO(_target(path), "a" if force else "x")
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise _unwritable(path, error) from None
    if not _lock(file):
        file.close()
        raise InputError(f"cannot write {path}: another run is writing it")
    file.truncate(0)
    return file


@contextlib.contextmanager
def replacing(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """Write a file whole or not at all. A link is followed, and a pipe or a device stays what it is."""
    text_options: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        if _is_stream(path):
            with tempfile.TemporaryFile(
                f"{mode}+", **text_options
            ) as spool:  # since some formats are not written in order
                yield spool
                spool.seek(0)
                with path.open(mode, **text_options) as stream:
                    shutil.copyfileobj(spool, stream)
            return
        target = _target(path)
        is_new = not target.exists()
        partial = target.with_name(f".{target.name[:100]}.{os.getpid()}.partial")
        try:
            with partial.open(mode, **text_options) as file:
                yield file
            _put_in_place(partial, target, is_new)
        finally:
            partial.unlink(missing_ok=True)
    except FileExistsError:
        raise InputError(f"{path} was made by another program while this one was writing it, and is kept") from None
    except OSError as error:
        raise _unwritable(path, error) from None


def _put_in_place(partial: Path, target: Path, is_new: bool) -> None:
    if is_new:
        target.open("xb").close()  # which fails if another program has taken the name since
    elif target.exists() and target.stat().st_nlink > 1:  # its other names must show the new contents too
        shutil.copyfile(partial, target)
        return
    with contextlib.suppress(OSError):  # not every file system has modes
        shutil.copymode(target, partial)
    partial.replace(target)


def _lock(file: io.FileIO) -> bool:
    """False if another process holds the file. Where there are no locks, it is taken to be free."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_stream(path: Path) -> bool:
    """Whether it is a pipe or a character device, which has no contents to lose."""
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists; choose another name, or pass --force to overwrite it")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}")
