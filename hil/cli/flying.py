"""The commands that run a loop: `run`, `plant`, `fsw` and `replay`."""

import contextlib
import dataclasses
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from hil.adapters.specification import BuiltIn, specify
from hil.cli import display, viewing
from hil.cli import options as o
from hil.options import Options
from hil.outputs import report_output
from hil.record.export.junit import Case, cases_of, junit_file, junit_output
from protocol.errors import InputError

if TYPE_CHECKING:
    from hil.scenario.model import Scenario


@o.with_run_options(but="reconnect")
def run(
    options: Options,
    scenario: o.ScenarioName,
    links: Annotated[
        list[str] | None,
        Option(
            "--link",
            metavar="[zmq|serial|inproc]",
            help="Two processes over ZeroMQ (the default) or a pseudo-terminal, or one. For --fsw-command, also a URL.",
        ),
    ] = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    report: Annotated[Path | None, Option(metavar="OUT.html", help="Write a report.")] = None,
    json: o.Json = False,
    junit: o.Junit = None,
    watch: Annotated[
        bool, Option("--watch", help="Show it in the browser, in real time.", rich_help_panel="Live")
    ] = False,
    port: o.Port = 8080,
    allow_commands: o.AllowCommands = False,
) -> None:
    """Fly a scenario, with plant and flight software as two processes."""
    with contextlib.ExitStack() as stack:
        software, process = specify(o.started(links, options, o.OwnLink.ZMQ.value), options), None
        if isinstance(software, BuiltIn) and software.has_line:
            process = stack.enter_context(contextlib.closing(software.start_process()))
        o.check_files([report_output(report), junit_output(junit)], options, scenario, sets, plugins)
        suite = stack.enter_context(junit_file(junit, scenario, options.force))
        if report and not options.log:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="gyrostat-"))
            options = dataclasses.replace(options, log=Path(folder, "run.log"))
        if allow_commands and not watch:
            raise InputError("--allow-commands is for the console, so it needs --watch")
        if watch:
            commands = options.commands or ("tcp://127.0.0.1:*" if allow_commands else None)
            options = dataclasses.replace(options, publish=options.publish or viewing.free_address(), commands=commands)
        from hil.running.launch import run_plant

        flown = o.load(scenario, sets, plugins, own_fsw=software.is_ours)
        if watch:
            stack.enter_context(viewing.console_process(options, port, allow_commands))
        with _bar(flown, options) as bar:
            result = run_plant(flown, software, options, display.listener(bar, "flight software"), process=process)
        suite += cases_of(result)
        if report and options.log:
            from hil.reports import run_report

            run_report.report(options.log, report, force=options.force)
    display.conclude(result, options.realtime, json, report)


@o.with_run_options(but="fsw_log housekeeping fsw fsw_command")
def plant(
    options: Options,
    scenario: o.ScenarioName,
    link: o.Urls,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    json: o.Json = False,
    junit: o.Junit = None,
) -> None:
    """Run the plant alone, for a flight software to connect to."""
    from hil.running.launch import run_plant

    o.check_files([junit_output(junit)], options, scenario, sets, plugins)
    with junit_file(junit, scenario, options.force) as suite:
        flown = o.load(scenario, sets, plugins, own_fsw=False)
        with _bar(flown, options) as bar:
            result = run_plant(
                flown, specify(o.outside(link), options), options, display.listener(bar, "flight software")
            )
        suite += cases_of(result)
    display.conclude(result, options.realtime, json)


@o.with_run_options(but="fsw_log fsw fsw_command")
def fsw(
    options: Options,
    scenario: o.ScenarioName,
    link: o.Urls,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    json: o.Json = False,
    junit: o.Junit = None,
) -> None:
    """Run the flight software alone, against a plant, a test bench or devices."""
    from hil.running.fsw_runner import serve_flight_software

    o.check_files([junit_output(junit)], options, scenario, sets, plugins)
    with junit_file(junit, scenario, options.force) as suite:
        flown = o.load(scenario, sets, plugins, plant=False)
        with display.Bar(flown.name, flown.last_tick, every=1.0) as bar:
            result = serve_flight_software(flown, o.outside(link), options, display.listener(bar, "a plant"))
        suite += cases_of(result)
    if result:
        display.conclude(result, "lateness_worst" in result.timing, json)


@o.with_run_options(but="fsw_log priority core housekeeping reconnect commands publish")
def replay(
    options: Options,
    sources: o.Data,
    link: Annotated[list[str] | None, Option(metavar="URL", help="Play it to an outside flight software here.")] = None,
    tolerance: Annotated[float, Option(help="Commands may differ by this much, in SI.")] = 0.0,
    scenario: Annotated[str | None, Option(help="The scenario to fly it with. A log has its own.")] = None,
    columns: o.Columns = None,
    start: o.Start = None,
    end: o.End = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    json: o.Json = False,
    junit: o.Junit = None,
) -> None:
    """Feed recorded telemetry to a fresh flight software, and compare the commands."""
    from hil.playback import player
    from hil.plugins import load_plugins
    from hil.scenario.overrides import parse_assignments

    o.check_files([junit_output(junit)], options, scenario, sets, plugins, columns, *sources)
    with junit_file(junit, str(sources[0]), options.force) as suite:
        display.announce_compiling()
        load_plugins(plugins or ())
        peer = o.started(link, options, "inproc") if options.starts_users_code else o.outside(link) if link else None
        record = player.open_record(
            sources, parse_assignments(sets or ()), scenario, columns, (start, end), options, not peer
        )
        ticks = record.survey.ticks if record.survey else None
        with display.Bar(sources[0].name, ticks, every=1.0 if options.realtime else 0.1) as bar:
            found = player.play(record, peer, tolerance, options, display.listener(bar, "flight software"))
        kind = "skipped" if found.ticks and not found.commanded else "failure"
        suite += [
            Case("commands match", "" if found.matched else found.describe(tolerance), kind),
            *cases_of(found.result),
        ]
    if json:
        display.print_json(found.to_json())
    else:
        print(found.describe(tolerance), end="\n\n")
        display.uptake(found)
        if found.result and (found.result.checks or found.result.not_evaluated or found.result.errors):
            print()
            display.check_table(found.result)
            display.remarks(found.result)
        if found.result and found.result.errors:
            display.say("The record is NOT COMPLETE, so this replay does not pass.", "bold red")
        elif not (found.compared or (found.result and found.result.checks)):
            display.say(
                "No command was compared and no check was evaluated, so this replay has tested nothing.", "yellow"
            )
    raise typer.Exit(0 if found.passed else 1)


def _bar(scenario: "Scenario", options: Options) -> display.Bar:
    return display.Bar(scenario.name, scenario.last_tick, every=1.0 if options.realtime else 0.1)
