"""The failures that a user can cause or meet. Each message stands alone, without a traceback."""

import os
import traceback
from pathlib import Path


class GyrostatError(Exception):
    """Base of the errors that the command line prints as one message."""

    exit_code = 2


class InputError(GyrostatError):
    """A scenario, file or argument is wrong."""


class LinkError(GyrostatError):
    """The link or the peer failed."""

    exit_code = 3


class FlightError(GyrostatError):
    """The user's flight software hung, crashed or raised an exception. That fails the run."""

    exit_code = 1


class GyrostatWarning(UserWarning):
    """Something is doubtful, but the work can go on."""


class AfterTheEndWarning(GyrostatWarning):
    """A scenario plans something for a time that its run does not reach."""


def too_new(kind: str, found: object, known: int) -> str:
    """What is said of a file, after its name, if its format is a later one."""
    return f"has {kind} format {found}, but this Gyrostat reads up to {known}; upgrade it"


def describe_failure(error: BaseException) -> str:
    """An exception in one line, at the last place that is in the user's own code."""
    frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    own = tuple(str(Path(__file__).parents[1] / package) + os.sep for package in ("protocol", "sim", "fsw", "hil"))
    outside = [frame for frame in frames if "site-packages" not in frame[0]]
    name, line = ([frame for frame in outside if not frame[0].startswith(own)] or outside or frames)[-1]
    return f"{type(error).__name__} at {Path(name).name}, line {line}: {error}"[:300]
