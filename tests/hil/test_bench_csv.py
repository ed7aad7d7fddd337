import re

import numpy as np
import pytest

import hil
from protocol.errors import GyrostatWarning
from support import cli

NAME = "benchmark-wheels"


@pytest.fixture(scope="module")
def table():
    """A header and 30 rows of time, sensors and commands."""
    flown = hil.load(NAME, {"duration": 0.29})
    data, names = hil.run(flown).data, ["time", *flown.vehicle.telemetry.columns, *flown.vehicle.command.columns]
    return [names, *([repr(float(data[name][i])) for name in names] for i in range(30))]


def written(path, rows, delimiter=",", ending="\n", encoding="utf-8"):
    (path / "data.csv").write_bytes("".join(delimiter.join(row) + ending for row in rows).encode(encoding))
    return path / "data.csv"


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


def changed(rows, line, column, text):
    return [
        [text if (i + 1, j) == (line, column) else cell for j, cell in enumerate(row)] for i, row in enumerate(rows)
    ]


SAVED = {
    "clean": lambda rows: (rows,),
    "a byte-order mark": lambda rows: (rows, ",", "\r\n", "utf-8-sig"),
    "UTF-16 with tabs": lambda rows: (rows, "\t", "\r\n", "utf-16"),
    "old Mac line ends": lambda rows: (rows, ",", "\r"),
    "semicolons and decimal commas": lambda rows: (commas(rows), ";"),
    "quoted decimal commas": lambda rows: ([[f'"{cell}"' for cell in row] for row in commas(rows)],),
    "a title in a code page": lambda rows: ([["Prüfstand 3", "20 °C"], [], *rows], ";", "\r\n", "cp1252"),
    "blank rows": lambda rows: ([*rows[:5], [], [""] * len(rows[0]), *rows[5:], []],),
    "headers in another case": lambda rows: ([[name.replace("_", " ").title() for name in rows[0]], *rows[1:]], ", "),
    "a unit in the header": lambda rows: (
        [["Time [ms]", *rows[0][1:]], *([f"{i}0", *row[1:]] for i, row in enumerate(rows[1:]))],
    ),
    "clock times": lambda rows: (
        [rows[0], *([f"2026-01-05T10:00:00.{i:02}", *row[1:]] for i, row in enumerate(rows[1:]))],
    ),
    "trailing delimiters": lambda rows: ([[*row, ""] for row in rows],),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_csv_replays_the_same_however_it_was_saved(table, tmp_path, how):
    found = hil.replay(written(tmp_path, *SAVED[how](table)), scenario=NAME)
    assert (found.compared, found.largest_difference) == (30, 0)


def test_our_own_export_replays_and_gives_a_log_for_a_report(tmp_path):
    hil.run("agile-mission", {"duration": 2.0}, log=tmp_path / "run.log")
    hil.export(tmp_path / "run.log", tmp_path / "run.csv")
    code, out, _ = cli("replay", tmp_path / "run.csv", "--scenario=agile-mission", "--log", tmp_path / "again.log")
    assert (code, out.splitlines()[0]) == (0, "Replayed 101 ticks. All 101 compared commands match bit for bit.")
    assert "Not evaluated, since the recording ends at 2 s: Target 1;" in out
    assert cli("report", tmp_path / "again.log", "-o", tmp_path / "again.html").code == 0
    assert "--scenario" in cli("replay", tmp_path / "run.csv").err


def test_a_mapping_gives_other_names_and_units(table, tmp_path):
    rows = [["t", *table[0][1:5], "gx", "gy", "gz", *table[0][8:]]]
    rows += [
        [str(5000 + 10 * i), *row[1:5], *(str(np.degrees(float(v))) for v in row[5:8]), *row[8:]]
        for i, row in enumerate(table[1:])
    ]
    mapping = tmp_path / "columns.toml"
    mapping.write_text(
        'time = { column = "T", unit = "ms" }\nmeasured_body_rate = { columns = ["gx", "gy", "gz"], unit = "deg/s" }'
    )
    assert hil.replay(written(tmp_path, rows), scenario=NAME, columns=mapping).largest_difference < 1e-15
    mapping.write_text('time = { column = "t", unit = "deg" }')
    with pytest.raises(hil.InputError, match="'deg' is not a unit of this value"):
        hil.replay(tmp_path / "data.csv", scenario=NAME, columns=mapping)


def test_gaps_and_uneven_times_are_handled_and_reported(table, tmp_path):
    rows = changed(table[:10] + table[14:], 3, 0, "0.012")
    rows.insert(3, ["0.013", *rows[2][1:]])
    with pytest.warns(GyrostatWarning):
        found = hil.replay(written(tmp_path, rows), scenario=NAME, tolerance=1e-3, log=tmp_path / "gaps.log")
    assert re.search(r"1 row.*shared.*1 gap\(s\), the longest 0.04 s.*uneven times, up to 2 ms", str(found.warnings))
    assert (found.ticks, found.compared, found.differing, found.matched) == (30, 26, 0, False)
    assert hil.read_log(tmp_path / "gaps.log")["missed"].sum() == 4
    assert hil.replay(tmp_path / "gaps.log").largest_difference == 0


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rows: (commas(rows),), "line 2: there are 3. cells.*semicolons"),
        (lambda rows: (changed(commas(rows), 9, 8, "1.234"), ";"), "line 9: .*thousands separator"),
        (lambda rows: (changed(rows, 1, 2, "qx"),), "also needs measured_attitude_x"),
        (lambda rows: (changed(rows, 1, 2, "TIME"),), "two columns named time"),
        (lambda rows: ([rows[0], *([str(10 * i), *row[1:]] for i, row in enumerate(rows[1:]))],), "a row every 10 s"),
        (lambda rows: ([rows[0], *(["03/04/2031 05:06:07", *row[1:]] for row in rows[1:])],), "day or the month first"),
        (lambda rows: ([*rows[:5], *(row[:4] + ["?"] * (len(row) - 4) for row in rows[5:])],), "Only 4 row"),
        (lambda rows: (rows[1:],), "no column of .* is a signal"),
        (lambda rows: (rows[:1],), "no rows"),
    ],
)
def test_what_is_ambiguous_or_mostly_lost_is_refused(table, tmp_path, spoil, cause):
    with pytest.raises(hil.InputError, match=cause):
        hil.replay(written(tmp_path, *spoil(table)), scenario=NAME)


@pytest.mark.parametrize(
    ("line", "column", "text", "said"),
    [
        (7, 5, "1_0", "1 row.*not be read.*line 7: '1_0' in column measured_body_rate_x is not a plain number"),
        (3, 0, "#VALUE!", "1 row.*not be read.*line 3: '#VALUE!' in column time"),
        (2, 1, "1,2", "1 row.*not be read.*line 2: there are"),
        (6, 0, "0.01", "1 row.*out of order.*line 6"),
        (6, 0, "0.2", "1 row.*out of order.*line 6"),
        (31, 0, "1e9", "1 row.*clock that was not set.*line 31"),
    ],
)
def test_one_wrong_row_is_skipped_and_named_and_the_replay_is_then_no_match(table, tmp_path, line, column, text, said):
    with pytest.warns(GyrostatWarning) as caught:
        found = hil.replay(written(tmp_path, changed(table, line, column, text)), scenario=NAME)
    assert re.search(said, str(caught[0].message))
    assert (found.compared, found.matched, found.warnings[0]) == (29, False, str(caught[0].message))


@pytest.mark.parametrize(
    ("columns", "code", "words"),
    [(-1, 1, "not a match: the record lacks wheel_torque_command_4"), (-4, 0, "no commands to compare")],
)
def test_a_replay_that_compares_a_part_or_nothing_is_no_match(table, tmp_path, columns, code, words):
    path = written(tmp_path, [row[:columns] for row in table])
    ended = cli("replay", path, "--scenario", NAME, "--set=checks=[]")
    assert (ended.code, words in ended.out) == (code, True)
    assert not hil.replay(path, scenario=NAME).matched


def test_a_replay_evaluates_the_checks_that_it_can(table, tmp_path):
    checks = [
        {"signal": "measured_body_rate", "max_deg_s": 1.0},
        {"event": "fault", "max": 0},
        {"signal": "cycle_time", "max": 1.0},
        {"metric": "peak_torque_error", "max": 1.0},
    ]
    found = hil.replay(written(tmp_path, table), {"checks": checks}, scenario=NAME)
    assert (found.matched, found.passed, [check.passed for check in found.result.checks]) == (True, False, [False])
    assert [entry["name"] for entry in found.to_json()["not_evaluated"]] == [
        "count fault",
        "peak cycle_time",
        "peak_torque_error",
    ]
