"""Stand-ins for what Windows and macOS do differently. Neither system was run."""

import contextlib
import os
import subprocess
import sys
import termios
from unittest import mock

import pytest
import serial
from cobs import cobs
from hypothesis import example, given
from hypothesis import strategies as st

from hil.adapters import code_files
from protocol.core import polling
from protocol.errors import GyrostatWarning, LinkError
from protocol.links import open_link, sockets
from protocol.links.base import LinkOptions
from protocol.wire import stuffing
from support import finish

RUNS = st.lists(st.sampled_from([0, 1, 7, 253, 254, 255, 508, 509]), max_size=4)


@given(st.one_of(st.binary(), RUNS.map(lambda lengths: b"\0".join(b"\xff" * n for n in lengths))))
@example(b"\xff" * 255)
def test_our_byte_stuffing_is_that_of_the_cobs_package(data):
    def decoded(decode, stuffed):
        with contextlib.suppress(cobs.DecodeError):
            return decode(stuffed)

    assert stuffing._encode(data) == cobs.encode(data)
    assert stuffing._decode(cobs.encode(data)) == data
    assert decoded(stuffing._decode, data) == decoded(cobs.decode, data)


@pytest.mark.parametrize(
    ("cause", "advice"),
    [
        ("FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)", "no such port"),
        ("PermissionError(13, 'Access is denied.', None, 5)", "another program has it open"),
    ],
)
def test_windows_gives_the_cause_only_as_text(cause, advice):
    failure = serial.SerialException(f"could not open port 'COM3': {cause}")
    with mock.patch.object(serial.Serial, "open", side_effect=failure), pytest.raises(LinkError, match=advice):
        open_link("COM3", serve=False, options=LinkOptions())


def test_a_pseudo_terminal_is_never_set_faster_than_macos_allows(modem):
    with contextlib.closing(open_link(modem.a, serve=False, options=LinkOptions(baud=921600))) as link:
        assert (link.baud, termios.tcgetattr(modem._pairs[0][1])[4]) == (921600, termios.B230400)


def test_secret_keys_that_windows_cannot_make_private_get_a_warning(tmp_path):
    with mock.patch.object(sockets, "sys", platform="win32"), pytest.warns(GyrostatWarning, match="key_secret private"):
        sockets.make_keys(tmp_path)


def test_a_child_waits_for_its_parent_without_holding_standard_input():
    code = (
        "import sys, time; from hil.children import *; end_with(parents_pipe()); "
        "print(repr(sys.stdin.read()), flush=True); time.sleep(100)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdout.readline().strip() == b"''"
        child.stdin.close()
        assert child.wait(60) == 0


def test_a_name_that_the_outputs_encoding_lacks(start):
    words = "run", "slew", "--link=inproc", "--set=duration=0.1", "--set=checks=[]", "--set=name=Caf\xe9"
    code, out, _ = finish(start(*words, env=os.environ | {"PYTHONIOENCODING": "cp1251"}))
    assert (code, r"Caf\xe9" in out) == (0, True)


@pytest.mark.parametrize(("turn", "polls"), [(1e-6, True), (0.004, False)])
def test_polling_gives_way_to_sleep_on_a_crowded_machine_and_resumes(turn, polls):
    clock, poller = [0.0], polling.Poller()
    with (
        mock.patch.object(polling, "time", perf_counter=lambda: clock[0]),
        mock.patch.object(polling, "_yield", lambda: clock.insert(0, clock[0] + turn)),
    ):
        assert [poller.give_way() for _ in range(10)] == [True] * 8 + [polls] * 2
        clock[0] += 1
        assert poller.give_way()


def test_a_windows_path_in_a_command_keeps_its_backslashes():
    with mock.patch.object(code_files, "sys", platform="win32"):
        assert code_files.words_of(r'"C:\My Build\fsw.exe" ..\a.cfg') == [r"C:\My Build\fsw.exe", r"..\a.cfg"]
