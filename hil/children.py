"""What ties a child process to its parent, on every platform. It needs only the standard library."""

import os
import sys
import threading
from typing import IO, Any

_NEW_PROCESS_GROUP = 0x200  # of Windows
TO_CLOSE_ITS_LOG = 3.0  # s that our own flight software's process has when the run is over

# For `Popen`. It keeps Ctrl-C from the child, so that the parent can say goodbye first and then end it.
APART: dict[str, Any] = (
    {"creationflags": _NEW_PROCESS_GROUP} if sys.platform == "win32" else {"start_new_session": True}
)


def python_running(module: str, *flags: str) -> list[str]:
    """The command that runs a module's `main`, safe from a `sim.py` or the like in the user's folder."""
    root = os.path.dirname(os.path.dirname(__file__))
    code = f"import sys; sys.path.append({root!r}); from {module} import main; main()"
    return [sys.executable, "-P", *flags, "-c", code]


def parents_pipe() -> IO[bytes]:
    """Standard input, moved out of the way. On Windows, loading OpenBLAS waits for any read of it that is pending."""
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def end_with(pipe: IO[bytes]) -> None:
    """The pipe closes when the parent ends, however it dies."""
    threading.Thread(target=lambda: (pipe.read(), os._exit(0)), daemon=True).start()
