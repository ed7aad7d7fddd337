"""Follows a page of the manual: each `sh` and `python` block is run, after the files that blocks name are written."""

import re
import shlex
import sys

from support import cli, finish

BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def follow(text, start, apart=False):
    """In the present folder. With `apart`, every command has a process of its own. Returns the number of blocks."""
    for language, block in (blocks := BLOCK.findall(text)):
        if named := re.match(r"# (?:add to )?(\S+\.(?:toml|py))\n", block):
            with open(named[1], "a") as file:
                file.write(block)
        elif language == "python":
            assert finish(start("-c", block, program=[sys.executable])).code == 0
        else:
            assert language == "sh", "a toml block starts with the name of its file"
            run_lines(block, start, apart)
    return len(blocks)


def run_lines(block, start, apart):
    background = []
    for line in block.splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "gyrostat"
        if words[-1] == "&":
            background.append(start(*words[:-1]))
        else:
            ended = finish(start(*words)) if apart or "--plugin" in words else cli(*words)
            assert ended.code == int(line.endswith("exits with 1")), (line, ended)
    assert all(finish(process).code == 0 for process in background)
