"""The commands that find where flight software breaks: `margins`, `limit` and `sweep`."""

import contextlib
import dataclasses
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from hil.cli import display, findings
from hil.cli import options as o
from hil.cli.studies import Link, Out, Scheduler, Workers, study_runner
from hil.files import warn
from hil.options import Options
from hil.outputs import Output, is_same_file, report_output
from hil.record.export.junit import Case, judged_case, junit_file, junit_output
from hil.verdict.result import finite_or_none
from protocol.errors import InputError

if TYPE_CHECKING:
    from hil.scenario.model import Scenario
    from hil.studies.runner import StudyRunner
    from hil.studies.under_test import UnderTest

Report = Annotated[Path | None, Option(metavar="OUT.html", help="Write a report; with --out, one is written there.")]
_NOT_IN_STUDIES = "log fsw_log priority core reconnect commands publish housekeeping"
_NOT_IN_LOCKSTEP = "faults in [link] change nothing in lockstep, which waits and sends again; add --realtime"
_OF_A_BOARD = "baud listen dtr rts float32 keys insecure"


@o.with_run_options(but=_NOT_IN_STUDIES)
def margins(
    options: Options,
    scenario: o.ScenarioName,
    links: Annotated[
        list[str] | None,
        Option("--link", metavar="URL", help="Where a board is, as for `plant`; or the link of --fsw-command."),
    ] = None,
    at: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Measure the loop as it is then; by default at the scenario's end."),
    ] = None,
    periods: Annotated[
        int | None, Option(min=2, max=256, help="To average; by default 2 for a quiet loop and 4 for a noisy one.")
    ] = None,
    amplitude: Annotated[float, Option(min=0.001, max=10, help="A factor on the size of the test torque.")] = 1.0,
    report: Report = None,
    out: Out = None,
    count: Workers = None,
    scheduler: Scheduler = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    json: o.Json = False,
) -> None:
    """Measure the gain, phase and delay margins of the closed loop, through the link."""
    from hil.adapters.specification import specify
    from hil.studies.margins.flights import held_from, on_a_board, on_workers
    from hil.studies.margins.report import write_report
    from hil.studies.under_test import UnderTest

    o.check_files(_outputs(out, report), options, scenario, sets, plugins)
    board = links if links and not options.starts_users_code and links[0] not in tuple(o.OwnLink) else None
    held = held_from(o.load(scenario, sets, plugins, own_fsw=not (board or options.starts_users_code)), at)
    if held.link.active and not options.realtime:
        raise InputError(f"{_NOT_IN_LOCKSTEP}, or use plant.command_delay and plant.command_loss")
    if board:
        if out or count or scheduler:
            raise InputError("a board is measured in one go, so it takes no --out, --workers or --scheduler")
        who = specify(board, options).describe()
        with display.Bar(held.name, None, every=0.0) as bar:
            listener = display.listener(bar, "flight software")
            found = on_a_board(held, o.outside(board), options, listener, bar.update, periods, amplitude)
    else:
        given = [name for name in _OF_A_BOARD.split() if getattr(options, name) != getattr(Options(), name)]
        if given or len(links or ()) > 1:
            raise InputError(f"--{given[0] if given else 'link, repeated,'} is for a board; give its --link alone")
        fsw = UnderTest.over(options, links[0] if links else "inproc")
        who = fsw.description
        with _study(held, fsw, out, count, scheduler) as runner:
            found = on_workers(runner, periods, amplitude)
    if report := report or (out and out / "report.html"):
        write_report(found, held, who, report)
    if json:
        display.print_json({"scenario": held.name} | found.to_json() | {"report": report and str(report)})
    else:
        findings.margins(found, held.name)
        findings.files(report=report)
    raise typer.Exit(int(not found.trusted))


@o.with_run_options(but=f"{_NOT_IN_STUDIES} {_OF_A_BOARD}")
def limit(
    options: Options,
    scenario: o.ScenarioName,
    keys: Annotated[
        list[str],
        Option("--key", metavar="KEY", help="A dotted key with a numeric value. Repeatable.", show_default=False),
    ],
    ends: Annotated[
        list[str],
        Option(
            "--to", metavar="VALUE", help="To move it toward; one for each key, or one for all.", show_default=False
        ),
    ],
    starts: Annotated[
        list[str] | None, Option("--from", metavar="VALUE", help="To start at; by default the scenario's value.")
    ] = None,
    seeds: Annotated[int, Option(min=1, max=1000, help="A value passes only if it does with this many seeds.")] = 1,
    steps: Annotated[int, Option(min=1, max=1000, help="Of the scan that comes before bisection.")] = 8,
    tolerance: Annotated[float, Option(min=1e-6, max=1, help="Of the limit, as a share.")] = 0.01,
    report: Report = None,
    out: Out = None,
    count: Workers = None,
    scheduler: Scheduler = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    link: Link = None,
    json: o.Json = False,
) -> None:
    """Move a key from its value toward another, and find where the checks first fail."""
    from hil.studies.limit.report import limit_rows, write_report
    from hil.studies.limit.search import FAILING_MARK, Limit, search
    from hil.studies.under_test import UnderTest

    if len(set(keys)) < len(keys):
        raise InputError("a --key is given twice; to move it both ways, run `limit` twice")
    if any(key.startswith("link.") for key in keys):
        options = _over_a_line(options)
    fsw = UnderTest.of(options, link)
    flown = o.load(scenario, sets, plugins, own_fsw=fsw.software.is_ours)
    if not flown.checks:
        raise InputError(f"{flown.name} has no checks, so nothing can fail; add [[checks]] to it")
    ways = zip(keys, _one_each("--from", starts, keys), _one_each("--to", ends, keys), strict=True)
    limits = [Limit.of(flown, *way) for way in ways]
    paths = [(out or Path()) / one.file_name(flown) for one in limits]
    failing = [Output("the failing scenario", path, FAILING_MARK, checked_later=bool(out)) for path in paths]
    o.check_files([*_outputs(out, report), *failing], options, scenario, sets, plugins)
    with _study(flown, fsw, out, count, scheduler) as runner:
        search(runner, limits, steps, seeds, tolerance)
    for one, path in zip(limits, paths, strict=True):
        one.write_failing(flown, path, shlex.join(fsw.flags()))
    if report := report or (out and out / "report.html"):
        write_report(limits, flown, fsw, seeds, report)
    rows = limit_rows(limits, flown)
    if json:
        display.print_json((rows[0] if len(rows) == 1 else {}) | {"limits": rows, "report": report and str(report)})
    else:
        findings.limits(rows, seeds)
        findings.files(report=report)
    raise typer.Exit(int(any(row["passes"] is None or not row["has_effect"] for row in rows)))


@o.with_run_options(but=f"{_NOT_IN_STUDIES} {_OF_A_BOARD}")
def sweep(
    options: Options,
    scenario: o.ScenarioName,
    out: Out = None,
    times: Annotated[
        list[float] | None,
        Option("--at", metavar="SECONDS", help="When each fault starts; by default halfway. Repeatable."),
    ] = None,
    devices: Annotated[
        list[str] | None, Option("--device", metavar="NAME", help="Only `wheel`, or only 'wheel 2'. Repeatable.")
    ] = None,
    types: Annotated[
        list[str] | None, Option("--type", metavar="TYPE", help="Only this type of fault. Repeatable.")
    ] = None,
    sizes: Annotated[
        list[str] | None, Option("--size", metavar="DEVICE.TYPE=VALUE", help="Such as gyro.bias_deg_s=0.1. Repeatable.")
    ] = None,
    keep_faults: Annotated[bool, Option("--keep-faults", help="Add each fault to the scenario's own.")] = False,
    junit: o.Junit = None,
    count: Workers = None,
    scheduler: Scheduler = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    link: Link = None,
    json: o.Json = False,
) -> None:
    """Inject each fault into each device, and make a table of the failure modes."""
    from hil.scenario.overrides import parse_assignments
    from hil.studies.sweep import sweep as sweeping
    from hil.studies.sweep.failure_modes import Choice
    from hil.studies.sweep.report import write_report
    from hil.studies.under_test import UnderTest

    o.check_files([*_outputs(out, None), junit_output(junit)], options, scenario, sets, plugins)
    with junit_file(junit, scenario, options.force) as suite:
        fsw = UnderTest.of(options, link)
        flown = o.load(scenario, sets, plugins, own_fsw=fsw.software.is_ours)
        choice = Choice(times or [flown.duration / 2], devices or (), types or (), parse_assignments(sizes or ()))
        plan = sweeping.planned(flown, choice)
        with _study(flown, fsw, out, count, scheduler) as runner:
            found = sweeping.sweep(runner, *plan, keep_faults)
        if not out:  # the commands need the scenario that is kept there
            found = found._replace(modes=[mode._replace(command="") for mode in found.modes])
        suite.append(Case("no fault", "" if found.sound else found.baseline["reason"]))
        for mode in found.modes:
            suite.append(judged_case(f"{mode.fault} at {mode.at:g} s", mode.reason, mode.command, mode.untested))
    paths = {"results": out and out / "results.csv", "report": out and out / "report.html"}
    if out:
        write_report(found, flown, fsw, out / "report.html")
    if json:
        whole = {"scenario": flown.name, "passed": found.passed, "totals": found.totals(), "notes": found.notes}
        whole |= {"cases": [mode._asdict() for mode in found.modes]} | {
            name: path and str(path) for name, path in paths.items()
        }
        display.print_json(finite_or_none(whole))
    else:
        findings.sweep(found, flown.name)
        findings.files(**paths)
    raise typer.Exit(int(not found.passed))


def _outputs(out: Path | None, report: Path | None) -> list[Output]:
    from hil.studies.store import folder_outputs

    is_the_folders_own = out and report and is_same_file(report, out / "report.html")
    return [*folder_outputs(out), report_output(None if is_the_folders_own else report)]


def _study(
    scenario: "Scenario", fsw: "UnderTest", out: Path | None, count: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager["StudyRunner"]:
    if scenario.link.active and not fsw.given.realtime:
        warn(_NOT_IN_LOCKSTEP)
    return study_runner(scenario, fsw, out, count, scheduler)


def _over_a_line(options: Options) -> Options:
    instead = "plant.command_delay and plant.command_loss do the like in simulated time"
    if options.fsw:
        raise InputError(f"--fsw has no line for the keys of [link] to act on; {instead}")
    display.tell(f"The keys of [link] act on the wall clock, so each flight is in real time; {instead}.")
    return dataclasses.replace(options, realtime=True)


def _one_each(flag: str, words: list[str] | None, keys: list[str]) -> list[Any]:
    from hil.scenario.overrides import parse_assignments

    values = [parse_assignments([f"{flag}={word}"])[flag] for word in words or ()] or [None]
    if len(values) not in (1, len(keys)):
        raise InputError(
            f"there are {len(keys)} of --key and {len(values)} of {flag}; give one for each, or one for all"
        )
    return values * (len(keys) // len(values))
