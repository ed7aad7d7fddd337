"""Names that C does not allow, lines that lack their checksum, and JSON that is nested too deeply."""

import subprocess

import pytest

from hil import InputError
from hil.scenario.interfaces import translator_for
from protocol.wire.interface.diagnosis import diagnose
from protocol.wire.interface.layouts import c_header
from support import needs, scenario

RATE = {"signal": "measured_body_rate"}
WORDS = """
    switch register if for do enum struct union void volatile inline restrict typeof asm bool true class new delete this
    template namespace operator private and or not xor try constexpr co_await requires _Bool _Atomic __LINE__ NULL errno
    EOF NAN I stdin linux unix INT8_MAX SIZE_MAX DBL_MAX M_PI uint8_t size_t GYROSTAT_ASSERT GYROSTAT_IT_H switch_2
"""
STEMS = "time size clock mode key id timer uint8 int_fast16 intptr ptrdiff wchar float div max_align char16 pid time_2"
HEADERS = "assert.h errno.h float.h limits.h math.h signal.h stdbool.h stdio.h stdlib.h time.h wchar.h sys/types.h"


def translator(*messages):
    return translator_for({"telemetry": list(messages)}, "it.toml", scenario())


def struct(name, number, members):
    fields = [{"constant": number, "type": "u8", "name": member} for member in members]
    return {"name": name, "fields": [*fields, {"text": "/* */"}, RATE | {"type": "f32"}]}


@pytest.mark.parametrize(
    ("compiler", "standard"),
    [
        pytest.param(compiler, standard, marks=needs(compiler))
        for compiler, standard in (("cc", "c11"), ("cc", "gnu2x"), ("c++", "c++11"), ("c++", "gnu++20"))
    ],
)
def test_a_header_compiles_whatever_things_are_named(tmp_path, compiler, standard):
    structs = [struct(stem, number, WORDS.split()) for number, stem in enumerate(STEMS.split())]
    (tmp_path / "it.h").write_text(c_header(translator(*structs), "it"))
    source = "".join(f"#include <{name}>\n" for name in HEADERS.split()) + '#include "it.h"\n'
    words = ["-x", "c" if compiler == "cc" else "c++", f"-std={standard}", "-Wall", "-fsyntax-only", "-I", tmp_path]
    assert subprocess.run([compiler, *words, "-"], input=source, capture_output=True, text=True).stderr == ""


@pytest.mark.parametrize("line", ["uint8_t time;", "uint8_t switch_2;", "} switch_t;", "} time_2_t;"])
def test_only_a_name_that_clashes_is_numbered(line):
    assert line in c_header(translator(struct("switch", 1, ["time", "switch"]), struct("time", 2, ["a"])), "it")


@pytest.mark.parametrize(
    ("line", "prefix", "cause"),
    [
        (b"1,2,-4\n", None, "it has every column, but no checksum"),
        (b"1,2,4\n", None, "it has every column, but no checksum"),
        (b"1,2,0.5\n", "*", "it has every column, but no checksum"),
        (b"1,2,3,-4\n", None, "does not end in a hexadecimal checksum"),
        (b"1,2,3,1EE\n", None, "does not match, and nor does any"),
    ],
)
def test_a_line_without_its_checksum(line, prefix, cause):
    checksum = {"checksum": "sum8"} | ({"prefix": prefix} if prefix else {})
    assert cause in diagnose(line, translator({"encoding": "text", "fields": [RATE, checksum]}).telemetry)


def test_a_name_that_is_nested_too_deeply_is_refused():
    with pytest.raises(InputError, match=r"fields\.1: its name reaches into 2001 levels"):
        translator({"encoding": "json", "fields": [RATE | {"name": "a." * 2000 + "a"}]})


def test_a_value_of_any_depth_is_no_message():
    (packet,) = translator({"encoding": "json", "fields": [RATE | {"name": "a"}]}).telemetry
    lines = (b'{"a":%b%b}\n' % (b"[" * depth, b"]" * depth) for depth in [*range(800, 1000), 4000])
    assert not any(packet.match(line, 0, True) for line in lines)
