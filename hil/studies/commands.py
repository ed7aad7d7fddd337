"""Commands on a page. Its reader may be in any folder, so their paths are absolute."""

import os
import shlex

from hil.reports.page import Html, tag
from hil.studies.under_test import UnderTest

_TAKE_A_PATH = "--fsw", "--interface"


def command_to_copy(command: str) -> Html:
    """`command` is `gyrostat VERB SCENARIO ...`, as it works in the current folder."""
    words = shlex.split(command)
    for i, word in enumerate(words):
        if i == 2 or words[i - 1] in _TAKE_A_PATH:
            words[i] = os.path.abspath(word)
    line = shlex.join(words)
    if "--fsw-command" in words:  # which of its words are paths is not known
        line = f"cd {shlex.quote(os.getcwd())} && {line}"
    return tag("code", line)


def where_to_run(fsw: UnderTest) -> str:
    """A sentence for beside the commands."""
    if not fsw.folder:
        return "The commands work from any folder."
    return f"The flight software ran in {fsw.folder}; if it reads files of its own, run the commands there."
