"""The commands that fly many runs: `campaign` and `tune`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from hil.cli import display, findings
from hil.cli import options as o
from hil.extras import require
from hil.files import printable
from hil.options import Options
from hil.record.export.junit import Case, cases_of, flight_case, junit_file, junit_output
from hil.verdict.result import finite_or_none, quantity
from protocol.errors import InputError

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
    from hil.running.launch import run_plant
    from hil.studies.campaign.campaign import Campaign
    from hil.studies.campaign.report import rerun_command, write_report
    from hil.studies.draws import draw
    from hil.studies.inert_keys import NO_EFFECT
    from hil.studies.store import folder_outputs
    from hil.studies.under_test import Guest
    from hil.studies.workers import workers

    options = Options(fsw=fsw, fsw_command=fsw_command, interface=interface, timeout=timeout, log=log, force=force)
    o.check_files([junit_output(junit), *folder_outputs(out)], options, scenario, sets, plugins)
    with junit_file(junit, scenario, force) as suite:
        guest = Guest.of(options, link)
        spread = o.load(scenario, sets, plugins, own_fsw=not guest.digest)
        if case is not None or runs is None or out is None:
            flown = draw(spread, spread.dispersions, case or 1)[1]
            line, how = guest.for_scenario(flown).link, guest.options(log=log, force=force)
            with display.Bar(f"{flown.name}, case {case}", flown.last_tick) as bar:
                result = run_plant(flown, line, how, display.listener(bar, ""))
            suite += cases_of(result)
        else:
            with workers(count, scheduler) as pool, resumable(out), display.Bar(spread.name, runs) as bar:
                study = Campaign(spread, runs, out, guest)
                tally = study.fly(pool, bar.update)
            for number, outcome in study.outcomes() if junit else ():
                detail = "\n".join([rerun_command(study, number), *outcome.get("notes", ())])
                untested = "" if spread.checks else "the scenario has no checks"
                suite.append(flight_case(f"case {number}", outcome["reason"], detail, untested))
            suite += [Case(f"{key} has an effect", NO_EFFECT, "skipped") for key in study.inert_keys]
    if case is not None or out is None:
        display.conclude(result, False, json)
    paths = {"results": str(out / "results.csv"), "report": str(write_report(study, tally))}
    worst = study.worst_cases()
    if json:
        figures = tally._asdict() | {"pass_rate": tally.passed / tally.runs, "interval": tally.interval}
        figures |= {"notes": study.notes, "inert_keys": study.inert_keys}
        figures["worst"] = [{"name": one.label, "case": number, "value": one.value} for number, one in worst]
        display.print_json(finite_or_none(figures | paths))
    else:
        print(printable(f"{spread.name}: {tally.describe()}"))
        rows = [(one.label, one.value_text(), one.limit_text(), number) for number, one in worst]
        display.table(("Check", "Worst value", "Limit", "Case"), rows)
        for note in study.notes:
            display.say(note, "yellow")
        findings.files(**paths)
    raise typer.Exit(int(tally.passed < tally.runs))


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
    from hil.studies.under_test import Guest
    from hil.studies.workers import workers

    options = Options(fsw=fsw, fsw_command=fsw_command, interface=interface, timeout=timeout)
    o.check_files(folder_outputs(out), options, scenario, sets, plugins)
    guest = Guest.of(options, link)
    with workers(count, scheduler) as pool, resumable(out):
        search = Search(o.load(scenario, sets, plugins, own_fsw=not guest.digest), out, guest)
        with display.Bar(search.scenario.name, search.total) as bar:
            front = search.run(pool, bar.update)
    rows, report = write_front(search, front), write_report(search, front)
    if json:
        display.print_json(finite_or_none({"front": rows, "report": str(report)}))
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
    raise typer.Exit(int(not rows))


@contextlib.contextmanager
def resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        display.tell(f"Interrupted. What was finished is saved in {folder}; run the same command to go on.")
        raise
