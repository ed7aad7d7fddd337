"""The commands that fly many runs: `campaign` and `tune`."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from hil.cli import display, findings
from hil.cli import options as o
from hil.extras import require
from hil.files import printable
from hil.options import Options
from hil.record.export.junit import Case, cases_of, judged_case, junit_file, junit_output
from hil.verdict.result import Result, finite_or_none, quantity
from protocol.errors import AfterTheEndWarning, InputError

if TYPE_CHECKING:
    from hil.scenario.model import Scenario
    from hil.studies.campaign.campaign import Campaign, Tally, WorstCase
    from hil.studies.runner import StudyRunner
    from hil.studies.under_test import UnderTest

Workers = Annotated[
    int | None, Option("--workers", min=1, max=1024, help="Local processes; by default one for each core.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
Link = Annotated[
    str | None,
    Option(metavar="URL", help="For --fsw-command: serial (the default), zmq, udp://:* or socket://:*."),
]
_OUT = Option(
    "--out", metavar="DIR", help="A folder for the results. The same command resumes there.", show_default=False
)
Out = Annotated[Path | None, _OUT]
NeededOut = Annotated[Path, _OUT]


def campaign(
    scenario: o.ScenarioName,
    runs: Annotated[int | None, Option(min=1, max=10**8, help="How many cases.")] = None,
    out: Out = None,
    count: Workers = None,
    scheduler: Scheduler = None,
    case: Annotated[
        int | None, Option(metavar="K", min=1, help="Run this one case alone, exactly as the campaign does.")
    ] = None,
    log: o.Log = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    fsw: o.Fsw = None,
    fsw_command: o.FswCommand = None,
    interface: o.Interface = None,
    link: Link = None,
    timeout: o.Timeout = None,
    force: o.Force = False,
    json: o.Json = False,
    junit: o.Junit = None,
) -> None:
    """Fly many cases of a scenario, each with its own seed and its own draw of the dispersions."""
    if case is None and (runs is None or out is None or log):
        raise InputError(
            "give --runs N and --out DIR for a campaign, or --case K, with or without --log FILE, for one case"
        )
    from hil.studies.campaign.campaign import Campaign
    from hil.studies.campaign.report import write_report
    from hil.studies.store import folder_outputs, warn_of_other_software
    from hil.studies.under_test import UnderTest

    options = Options(fsw=fsw, fsw_command=fsw_command, interface=interface, timeout=timeout, log=log, force=force)
    o.check_files([junit_output(junit), *folder_outputs(out)], options, scenario, sets, plugins)
    with junit_file(junit, scenario, force) as suite:
        under_test = UnderTest.of(options, link)
        spread = o.load(scenario, sets, plugins, own_fsw=under_test.software.is_ours)
        if case is not None or runs is None or out is None:
            warn_of_other_software(Path(scenario), under_test)
            result = _fly_one_case(spread, case or 1, under_test, options)
            suite += cases_of(result)
        else:
            with study_runner(spread, under_test, out, count, scheduler) as runner:
                study = Campaign(runner, runs)
                tally = study.fly()
                worst, report = study.worst_cases(), write_report(study, tally)
                suite += _campaign_cases(study) if junit else []
    if case is not None or out is None:
        display.conclude(result, False, json)
    _show_campaign(study, tally, worst, report, json)
    raise typer.Exit(0 if tally.passed == tally.runs else 1)


def _fly_one_case(spread: "Scenario", case: int, fsw: "UnderTest", options: Options) -> Result:
    from hil.running.launch import run_plant
    from hil.studies.cases import never_reached
    from hil.studies.draws import draw

    flown = draw(spread, spread.dispersions, case)[1]
    for text in never_reached(flown):
        warnings.warn(f"in case {case}, {text}", AfterTheEndWarning, stacklevel=1)
    how = fsw.options(log=options.log, force=options.force)
    with display.Bar(f"{flown.name}, case {case}", flown.last_tick) as bar:
        return run_plant(flown, fsw.for_scenario(flown).software, how, display.listener(bar, ""))


def _campaign_cases(study: "Campaign") -> list[Case]:
    from hil.studies.campaign.report import rerun_command
    from hil.studies.inert_keys import NO_EFFECT

    cases = []
    for number, outcome in study.outcomes():
        detail = "\n".join([rerun_command(study, number), *outcome.get("notes", ())])
        cases.append(judged_case(f"case {number}", outcome["reason"], detail, outcome.get("untested", "")))
    return cases + [Case(f"{key} has an effect", f"it has {NO_EFFECT}", "skipped") for key in study.inert_keys]


def _show_campaign(study: "Campaign", tally: "Tally", worst: list["WorstCase"], report: Path, json: bool) -> None:
    paths = {"results": str(study.store.folder / "results.csv"), "report": str(report)}
    if json:
        figures = tally._asdict() | {"pass_rate": tally.passed / tally.runs, "interval": tally.interval}
        figures |= {"notes": study.notes, "inert_keys": study.inert_keys}
        figures["worst"] = [{"name": one.label, "case": number, "value": one.value} for number, one in worst]
        display.print_json(finite_or_none(figures | paths))
        return
    print(printable(f"{study.scenario.name}: {tally.describe()}"))
    rows = [(one.label, one.value_text(), one.limit_text(), number) for number, one in worst]
    display.table(("Check", "Worst value", "Limit", "Case"), rows)
    for note in study.notes:
        display.say(note, "yellow")
    findings.files(**paths)


def tune(
    scenario: o.ScenarioName,
    out: NeededOut,
    count: Workers = None,
    scheduler: Scheduler = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    fsw: o.Fsw = None,
    fsw_command: o.FswCommand = None,
    interface: o.Interface = None,
    link: Link = None,
    timeout: o.Timeout = None,
    json: o.Json = False,
) -> None:
    """Search a scenario's tuning variables for the designs that no other beats in every objective."""
    require("tune")
    from hil.studies.store import folder_outputs
    from hil.studies.tuning.front import write_front
    from hil.studies.tuning.report import write_report
    from hil.studies.tuning.search import Search
    from hil.studies.under_test import UnderTest

    options = Options(fsw=fsw, fsw_command=fsw_command, interface=interface, timeout=timeout)
    o.check_files(folder_outputs(out), options, scenario, sets, plugins)
    under_test = UnderTest.of(options, link)
    tuned = o.load(scenario, sets, plugins, own_fsw=under_test.software.is_ours)
    with study_runner(tuned, under_test, out, count, scheduler) as runner:
        search = Search(runner)
        front = search.run()
    rows, report = write_front(search, front), write_report(search, front)
    if json:
        display.print_json(finite_or_none({"front": rows, "notes": search.notes, "report": str(report)}))
    elif rows:
        columns = {f"{kind}{name}": name for name in search.tuning.objectives for kind in ("", "perturbed_worst_")}
        table = display.grid(
            "Finalist", *(printable(c if c == name else "worst if perturbed") for c, name in columns.items())
        )
        for row in (row for row in rows if row["scenarios"]):
            table.add_row(
                str(row["design"]),
                *("" if row[c] is None else quantity(row[c], search.units[name]) for c, name in columns.items()),
            )
        display.out.print(table)
        print(f"\nFront of {len(rows)}: {out / 'front.csv'}\nReport: {report}")
    else:
        print("No design settled. Widen the bounds, lengthen the duration, or raise metrics.settled_within.")
    for note in () if json else search.notes:
        display.say(note, "yellow")
    raise typer.Exit(0 if rows and search.has_varied else 1)


@contextlib.contextmanager
def study_runner(
    scenario: "Scenario", fsw: "UnderTest", out: Path | None, count: int | None, scheduler: str | None
) -> Iterator["StudyRunner"]:
    """With a progress bar, and a word on how to go on if it is interrupted."""
    from hil.studies.runner import StudyRunner

    try:
        with (
            display.Bar(scenario.name, None) as bar,
            StudyRunner(scenario, fsw, out, count, scheduler, bar.update) as runner,
        ):
            yield runner
    except KeyboardInterrupt:
        if out:
            display.tell(f"Interrupted. What was finished is saved in {out}; run the same command to go on.")
        raise
