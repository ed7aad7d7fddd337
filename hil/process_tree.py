"""A process with all that it has started."""

import contextlib

import psutil


def family_of(pid: int) -> list[psutil.Process]:
    """The process and then its descendants, as they are now. Empty if it has ended."""
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def kill_all(processes: list[psutil.Process]) -> None:
    """One that has ended is left alone, even if another has its number by now."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
