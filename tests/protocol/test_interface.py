"""Interface files: their messages against `struct` and a C compiler, cutting, refusals and diagnoses."""

import binascii
import struct
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.scenario.interfaces import load_interface, translator_for
from protocol.wire.interface.deframing import MessageDeframer, framed
from protocol.wire.interface.diagnosis import diagnose, misread
from protocol.wire.interface.layouts import c_header
from protocol.wire.messages import Telemetry
from support import ROOT, XYZ, cli, needs, scenario

FLOWN = scenario(
    rate_hz=10,
    spacecraft__wheels={"axes": XYZ, "inertia": 0.01, "max_torque": 0.1},
    sensors={"gnss": {}, "clock": {}, "magnetometer": {}, "star_tracker": {"rate_hz": 5}},
    orbit={"altitude_km": 500, "epoch": "2024-03-03T12:00:00"},
)
SPANS = FLOWN.vehicle.telemetry.spans
TORQUES = {"signal": "wheel_torque_command", "type": "f32"}
RATE = {"signal": "measured_body_rate", "type": "f32"}
C_TYPES = {"f32": "float", "f64": "double"} | {
    f"{s}{n}": f"{u}int{n}_t" for s, u in (("u", "u"), ("i", "")) for n in (8, 16, 32, 64)
}
SIGNALS = {"measured_body_rate": 3, "measured_attitude": 4, "measured_body_rate_y": 1, "measured_attitude_w": 1}


def translator(fields=(RATE,), command=None, **keys):
    table = {"telemetry": [{"fields": list(fields), **keys}], "command": [command or {"fields": [TORQUES]}]}
    return translator_for(table, "it.toml", FLOWN)


def sent(sender, tick=0, **readings):
    values = np.full(FLOWN.vehicle.telemetry.size, np.nan)
    for name, value in readings.items():
        values[SPANS[f"measured_{name}"]] = value
    sender.post_telemetry(telemetry := Telemetry(tick, FLOWN.vehicle.time_ns(tick), values))
    return sender.write_telemetry(sender.telemetry[0], telemetry), telemetry.values


def test_a_struct_is_what_struct_packs():
    fields = [
        {"bytes": "B5 62"},
        {"signal": "tick", "type": "u32"},
        {"valid": "star_tracker", "type": "u8"},
        {"signal": "measured_attitude", "type": "f32", "order": "xyzw", "inverse": True},
        {"signal": "measured_body_rate", "type": "i16", "unit": "deg/s", "scale": [0.01, -0.01, 0.01], "offset": 1.0},
        {"pad": 2},
        {"checksum": "CRC16-CCITT-FALSE", "from": 2},
    ]
    sender = translator(fields, byte_order="big", aligned=True)
    data, logged = sent(sender, 7, attitude=[0.8, 0.6, 0, 0], body_rate=np.radians([2.004, 3.0, 999.0]))
    body = struct.pack(">2BxxIB3x4f3h2x", 0xB5, 0x62, 7, 1, -0.6, 0, 0, 0.8, 100, -200, 32767)
    assert data == body + struct.pack(">H2x", binascii.crc_hqx(body[2:], 0xFFFF))
    np.testing.assert_allclose(np.degrees(logged[SPANS["measured_body_rate"]]), [2, 3, 328.67], rtol=1e-12)
    assert sender.saturations() == {"measured_body_rate_z": 1}


def test_a_sample_stands_until_the_next_is_due_unless_the_message_can_say_that_there_is_none():
    def ws(*more, **keys):
        sender = translator([{"signal": "measured_attitude_w", "type": "i8", "scale": 0.01, **keys}, *more])
        return [list(sent(sender, tick, attitude=[0.5] * 4 if not tick else np.nan)[0]) for tick in range(3)]

    assert ws() == [[50], [50], [0]]
    assert ws(missing=127) == [[50], [127], [127]]
    assert ws({"valid": "star_tracker", "type": "u8"}) == [[50, 1], [0, 0], [0, 0]]


def test_dates_and_places_in_other_forms():
    names = "unix_time", "mjd", "gps_week", "gps_second", "latitude", "longitude", "height"
    fields = [{"signal": name, "type": "f64"} for name in (*names, "measured_velocity")]
    fix = {"position": [0, 6378137.0 + 4e5, 0], "velocity": [0, 0, 7e3], "day": 8828, "second": 5}
    data, _ = sent(translator(fields), 50, **fix)
    expected = [1709467205, 60372.5 + 5 / 86400, 2304, 43200 + 5 + 18, 0, np.pi / 2, 4e5]
    np.testing.assert_allclose(struct.unpack("<10d", data)[:7], expected, rtol=1e-13, atol=1e-6)
    receiver = translator(fields)
    assert (receiver.telemetry[0].match(data, 0, True), receiver.telemetry[0].commit(0)) == (80, 0)
    values = receiver.take_telemetry()
    np.testing.assert_allclose(values[SPANS["measured_position"]], fix["position"], atol=1e-6)
    assert [values[SPANS[f"measured_{name}"]][0] for name in ("utc_day", "second")] == pytest.approx(
        [8828, 5], abs=1e-4
    )


@st.composite
def layouts(draw, encodings=("binary", "text", "json")):
    encoding, fields = draw(st.sampled_from(encodings)), []
    for number, name in enumerate(draw(st.permutations(["measured_body_rate", "measured_attitude"]))):
        kind = draw(st.sampled_from(list(C_TYPES)))
        mapping = {} if kind[0] == "f" else {"scale": draw(st.sampled_from([0.01, -0.01])), "offset": 0.0}
        mapping |= {"offset": -128 * mapping["scale"]} if kind[0] == "u" else {}
        fields.append({"signal": name, "type": kind, "name": f"n{number}", **mapping})
        extra = {"constant": 7, "type": draw(st.sampled_from(list(C_TYPES))), "name": f"c{number}"}
        fields += draw(st.lists(st.sampled_from([extra, *[{"pad": number + 1}] * (encoding != "json")]), max_size=1))
    if encoding != "json":
        checksum = draw(st.sampled_from(["sum16", "CRC16-XMODEM", "CRC32", "xor8"]))
        fields = [{"text": "$Q"}, *fields, {"checksum": checksum}]
    return {
        "fields": fields,
        "encoding": encoding,
        "aligned": draw(st.booleans()),
        "byte_order": draw(st.sampled_from(["big", "little"])),
        "framing": draw(st.sampled_from(["none", "cobs", "slip"])),
        "separator": draw(st.sampled_from([",", " ", ";"])),
    }


@given(layouts(), st.integers(0, 2**32 - 1))
def test_any_layout_comes_through_any_cutting_as_it_was_logged(layout, seed):
    random, sender, receiver = np.random.default_rng(seed), translator(**layout), translator(**layout)
    frames = [
        sent(sender, tick, attitude=random.uniform(-1, 1, 4), body_rate=random.uniform(-1, 1, 3)) for tick in range(6)
    ]
    noise = {"none": b"boot\xff\r\n", "cobs": b"boot\0", "slip": b"boot"}[layout["framing"]]
    stream = b"".join(noise * (tick % 2) + framed(data, layout["framing"]) for tick, (data, _) in enumerate(frames))
    deframer, found, cuts = MessageDeframer(layout["framing"]), [], sorted(random.integers(len(stream), size=12))
    for start, end in zip([0, *cuts], [*cuts, len(stream)], strict=True):
        deframer.feed(stream[start:end])
        while packet := deframer.next(receiver.telemetry):
            packet.commit(-1)
            found.append(receiver.take_telemetry())
    np.testing.assert_array_equal(found, [logged for _, logged in frames])
    assert deframer.stretches == 3


@needs("cc")
def test_aligned_offsets_are_a_c_compilers_and_the_header_agrees(tmp_path):
    drawn = []

    @given(layouts(["binary"]))
    def gather(layout):
        drawn.append(translator(**layout | {"aligned": len(drawn) % 4 > 0}))

    gather()
    source = []
    for number, one in enumerate(drawn):
        (tmp_path / f"h{number}.h").write_text(
            c_header(one, f"h{number}")
            .replace("_t;", f"{number}_t;")
            .replace("_t,", f"{number}_t,")
            .replace("_t)", f"{number}_t)")
        )
        source.append(f'#include "h{number}.h"')
        if (packet := one.telemetry[0]).message.aligned:
            members = []
            for i, (field, _, at, _) in enumerate(packet.parts):
                sums = {"xor8": "uint8_t", "CRC32": "uint32_t"}.get(field.checksum, "uint16_t")
                kind = C_TYPES.get(field.type, sums if field.checksum else "char")
                members.append(
                    (f"{kind} m{i}[{SIGNALS.get(field.signal) or field.pad or len(field.text or 'x')}];", at)
                )
            source.append(f"struct s{number} {{ {' '.join(text for text, _ in members)} }};")
            source += [
                f'_Static_assert(offsetof(struct s{number}, m{i}) == {at}, "");' for i, (_, at) in enumerate(members)
            ]
            source.append(f'_Static_assert(sizeof(struct s{number}) == {packet.size}, "");')
    (tmp_path / "all.c").write_text("\n".join(source) + "\n")
    done = subprocess.run(
        ["cc", "-std=c11", "-Werror", "-fsyntax-only", tmp_path / "all.c"], capture_output=True, text=True
    )
    assert (len(drawn) > 30, done.stderr) == (True, "")


def test_a_stream_of_nothing_but_noise_is_held_in_bounded_memory():
    for layout in ({"encoding": "text"}, {"framing": "cobs"}):
        receiver, deframer = translator(**layout), MessageDeframer(layout.get("framing", "none"))
        for _ in range(30):
            deframer.feed(b"1" * 4096)
            assert deframer.next(receiver.telemetry) is None
        assert len(deframer.pending) + len(deframer.sample) < 80_000


@pytest.mark.parametrize(
    ("fields", "command", "cause"),
    [
        (
            [RATE, RATE | {"signal": "measured_atitude"}],
            None,
            "telemetry.1.fields.2: unknown signal 'measured_atitude'; did",
        ),
        ([RATE | {"unit": "nT"}], None, "telemetry.1.fields.1: 'nT' is not a unit of this value"),
        (
            [RATE | {"signal": "measured_magnetic_field", "type": "i16", "unit": "nT"}],
            None,
            "fields.1: i16 is too narrow",
        ),
        ([RATE | {"signal": "measured_attitude", "type": "u16", "scale": 1e-4}], None, "u16 is too narrow"),
        ([RATE], [TORQUES | {"type": "i8", "unit": "mNm", "scale": 0.5}], "command.1.fields.1: i8 is too narrow"),
        (
            [RATE],
            [TORQUES | {"signal": "wheel_torque_command_2"}],
            "no command message sets wheel_torque_command_1, wheel",
        ),
        ([TORQUES], None, "goes the other way"),
        ([{"signal": "time"}], None, "fields.1: it needs a type"),
        ([RATE | {"order": "xyzw"}], None, "order must name each of x, y, z once"),
        ([RATE | {"scale": [1, 2]}], None, "scale has 2 values"),
        ([RATE | {"scael": 2}], None, "telemetry.1.fields.1: unknown key 'scael'; did you mean 'scale'"),
        ([RATE, {"checksum": "CRC16-XMODM"}], None, "did you mean 'CRC16-XMODEM'"),
        ([{"bytes": "B5 6"}], None, "pairs of hexadecimal digits"),
        ([{"valid": "sun_sensor", "type": "u8"}], None, "unknown sensor 'sun_sensor'"),
        ([{"pad": 5000}, {"pad": 5000}], None, "the limit is 8192"),
    ],
)
def test_a_bad_file_is_refused_with_the_fields_place(fields, command, cause):
    with pytest.raises(hil.InputError, match=r"^it\.toml: ") as refusal:
        translator(fields, command and {"fields": command})
    assert cause in str(refusal.value)


def crc(body, order="<"):
    return body + struct.pack(f"{order}H", binascii.crc_hqx(body, 0))


STRUCT = {"fields": [{"bytes": "AA 55"}, TORQUES, {"checksum": "CRC16-XMODEM"}]}
LINE = {
    "encoding": "text",
    "terminator": "\r\n",
    "fields": [{"text": "$C"}, TORQUES, {"checksum": "xor8", "prefix": "*"}],
}
BODY = b"\xaa\x55" + struct.pack("<3f", 0.01, 0.02, 0.03)


@pytest.mark.parametrize(
    ("message", "came", "cause"),
    [
        (STRUCT, crc(BODY + b"1234") * 2, "as it would with aligned = true: the padding differs"),
        (STRUCT, crc(BODY[:-4]) * 3, "a length of 12 bytes, not 16"),
        (
            STRUCT,
            crc(BODY, ">"),
            'CRC16-XMODEM (CRC16-ACORN, CRC16-LTE, CRC16-V-41-MSB, XMODEM, ZMODEM) in byte order "big" would',
        ),
        (STRUCT, BODY + struct.pack("<H", sum(BODY[2:])), "sum16 with from = 2 would"),
        (STRUCT, BODY + struct.pack("<H", binascii.crc_hqx(BODY, 0xFFFF)), "CRC16-CCITT-FALSE"),
        (STRUCT, crc(b"\x55\xaa" + BODY[2:]), "the byte order is the other one"),
        (STRUCT, b"U-Boot 2024\r\n", "it is text"),
        (LINE, b"$C,1,2*64\r\n", "it has 3 columns between ',', not 4"),
        (LINE, b"$C,1,2,3*5F\r\n", "xor8 with from = 1 would"),
        (LINE, b"$C,1,2,3*7B\n", "it does not end in '\\r\\n'"),
    ],
)
def test_what_does_not_decode_is_shown_with_its_likely_cause(message, came, cause):
    packets, deframer = translator(command=message).commands, MessageDeframer("none")
    deframer.feed(came)
    assert deframer.next(packets) is None
    assert cause in diagnose(deframer.sample + deframer.pending, packets)


def test_values_that_make_sense_only_in_the_other_byte_order_are_named():
    (packet,) = translator().commands
    for order, hint in ((">", 'byte_order = "big" would'), ("<", "")):
        packet.match(struct.pack(f"{order}3f", 0.01, 0.02, 0.03), 0, True)
        packet.commit(-1)
        assert hint in misread(packet)
        assert bool(misread(packet)) == bool(hint)


def test_the_command_shows_offsets_and_a_sample_and_writes_the_header(tmp_path):
    words = "interface", ROOT / "examples/structs/interface.toml", "--scenario", ROOT / "examples/structs/scenario.toml"
    code, out, _ = cli(*words, "--c-header", tmp_path / "a.h")
    assert (code, "sensors: 48 bytes" in out, "Sample: AA 55 00 00" in out) == (0, True, True)
    assert "sizeof(sensors_t) == 48" in (tmp_path / "a.h").read_text()
    (tmp_path / "mine.h").write_text("int mine;")
    assert [cli(*words, "--c-header", tmp_path / name).code for name in ("a.h", "mine.h")] == [0, 2]


def test_format_1_still_opens_and_a_later_one_is_refused():
    one = load_interface(ROOT / "tests/released/samples/interface-1.toml", FLOWN)
    body = struct.pack(">2BxxIB3x4f3h2x", 0xB5, 0x62, 1, 1, 0, 0, 0, 1, 0, 0, 100)
    data, _ = sent(one, 1, attitude=[1, 0, 0, 0], body_rate=np.radians([0, 0, 1]))
    assert data == body + struct.pack(">H2x", binascii.crc_hqx(body, 0xFFFF))
    with pytest.raises(hil.InputError, match="interface format 2, but"):
        translator_for({"format": 2}, "later.toml", FLOWN)
