"""What ties a child process to its parent, on every platform. It needs only the standard library."""

import os
import sys
import threading
from typing import IO, Any

_NEW_PROCESS_GROUP = 0x200  # of Windows

# For `Popen`. It keeps Ctrl-C from the child, so that the parent can say goodbye first and then end it.
APART: dict[str, Any] = (
    {"creationflags": _NEW_PROCESS_GROUP} if sys.platform == "win32" else {"start_new_session": True}
)


def parents_pipe() -> IO[bytes]:
    """Standard input, moved out of the way. On Windows, loading OpenBLAS waits for any read of it that is pending."""
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def end_with(pipe: IO[bytes]) -> None:
    """The pipe closes when the parent ends, however it dies."""
    threading.Thread(target=lambda: (pipe.read(), os._exit(0)), daemon=True).start()
