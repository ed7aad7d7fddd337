"""The commands that work on files, or talk to a run from outside."""

from enum import StrEnum
from json import dumps
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text
from typer import Argument, Option

from hil.cli import display
from hil.cli import options as o
from hil.files import printable
from hil.options import Options
from hil.outputs import Output
from protocol.errors import InputError, LinkError


def scenarios(
    name: Annotated[str | None, Argument(help="Print this one, to copy and edit.", show_default=False)] = None,
    json: o.Json = False,
) -> None:
    """List the bundled scenarios, or print one."""
    from hil.scenario import bundled

    if name:
        text = bundled.find(name, bundled.FOLDER).read_text("utf-8", "replace")
        display.print_json({"name": name, "toml": text}) if json else print(text, end="")
    elif json:
        display.print_json(bundled.descriptions())
    else:
        listing = display.grid("", "")
        listing.columns[0].no_wrap = True
        for listed, description in bundled.descriptions().items():
            listing.add_row(Text(listed, "bold"), description)
        display.out.print(listing)


def schema(
    markdown: Annotated[bool, Option("--markdown", help="Print the reference page instead.")] = False,
    plugins: o.Plugins = None,
) -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    from hil.plugins import load_plugins
    from hil.scenario import schema

    load_plugins(plugins or ())
    print(schema.reference().rstrip() if markdown else dumps(schema.json_schema(), indent=1))


def export(
    log: Annotated[Path, Argument(help="A log.", show_default=False)],
    out: Annotated[Path, Argument(help="OUT.csv, .mcap, .mat or .aem.", show_default=False)],
    timing: Annotated[
        bool, Option("--timing", help="Add the loop's timing to a table; it differs from run to run.")
    ] = False,
    aem_version: Annotated[int, Option(metavar="1|2", help="Of an .aem file; 1 is for older readers.")] = 2,
    force: o.Force = False,
    json: o.Json = False,
) -> None:
    """Write a log as CSV, MCAP, a MAT-file or a CCSDS attitude ephemeris."""
    from hil.record.export import formats as export

    display.announce_compiling()
    ticks = export.export(log, out, timing=timing, force=force, aem_version=aem_version)
    display.print_json({"path": str(out), "ticks": ticks}) if json else print(f"Wrote {ticks:,} ticks to {out}")


def fit(
    sources: o.Data,
    scenario: Annotated[str, Option(help="The scenario whose plant is to be improved.", show_default=False)],
    out: Annotated[Path, Option(metavar="FILE.toml", help="A scenario that extends it.", show_default=False)],
    report: Annotated[Path | None, Option(metavar="FILE.html", help="By default beside --out.")] = None,
    columns: o.Columns = None,
    start: o.Start = None,
    end: o.End = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    force: o.Force = False,
    json: o.Json = False,
) -> None:
    """Fit the plant to a recording: inertia, wheels, gyro, magnetometer. It also names reversed actuators."""
    from hil.fitting import report as fit_report
    from hil.scenario.overrides import parse_assignments

    display.announce_compiling()
    report, overrides = report or out.with_suffix(".html"), parse_assignments(sets or ())
    found = fit_report.fit(
        sources,
        scenario,
        out,
        overrides,
        columns=columns,
        start=start,
        end=end,
        report=report,
        plugins=plugins or (),
        force=force,
    )
    if json:
        display.print_json(found.to_json() | {"out": str(out), "report": str(report)})
        return
    display.table(fit_report.HEADINGS, map(fit_report.in_words, found.values))
    display.table(
        ("Median misfit on the held-out stretch", "Before", "After"), map(fit_report.misfit_in_words, found.overlays)
    )
    for style, lines in (("", found.notes), ("bold red", found.polarity)):
        for line in lines:
            display.out.print(Text(printable(line), style), soft_wrap=True)
    print(f"\nWrote {out}{'' if found.changes else ', which changes nothing,'} and {report}")


def interface(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="An interface file.", show_default=False)],
    scenario: Annotated[str, Option(help="The scenario whose vehicle it is for.", show_default=False)],
    c_header: Annotated[Path | None, Option(metavar="OUT.h", help="Write its structs for a C compiler.")] = None,
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    force: o.Force = False,
    json: o.Json = False,
) -> None:
    """Check an interface file, and show the layout of each message with a sample."""
    from hil.probe.preview import preview, write_header
    from hil.scenario.interfaces import load_interface

    outputs = [Output("--c-header", c_header, checked_later=True)]
    o.check_files(outputs, Options(force=force), scenario, sets, plugins, file)
    flown = o.load(scenario, sets, plugins, own_fsw=False, plant=False)
    messages = preview(translator := load_interface(file, flown), flown)
    if c_header:
        write_header(translator, c_header, force)
    if json:
        display.print_json({"messages": messages, "c_header": c_header and str(c_header)})
        return
    for message in messages:
        display.out.print(Text(printable(message["summary"]), "bold"), soft_wrap=True)
        table = display.grid(
            *("Offset", "Bytes") if message["encoding"] == "binary" else ("Column", "Count"), "Type", ""
        )
        for row in message["fields"]:
            table.add_row(*(Text(printable(value)) for value in row.values()))
        display.out.print(table)
        print(f"Sample: {message['sample']}\n")
    if c_header:
        print(f"Wrote {c_header}")


class Peer(StrEnum):
    FSW = "fsw"
    PLANT = "plant"


def probe(
    scenario: o.ScenarioName,
    link: o.Urls,
    peer: Annotated[Peer, Option(help="What is at the other end.", show_default=False)],
    sets: o.Sets = None,
    plugins: o.Plugins = None,
    json: o.Json = False,
    interface: o.Interface = None,
    baud: o.Baud = None,
    listen: o.Listen = None,
    dtr: o.Dtr = True,
    rts: o.Rts = True,
    timeout: Annotated[float, Option(metavar="SECONDS", help="How long to wait for first contact.")] = 10.0,
    keys: o.Keys = None,
    insecure: o.Insecure = False,
) -> None:
    """Check someone's flight software or test bench against the protocol or an interface, and say what to fix."""
    options = Options(
        baud=baud, timeout=timeout, keys=keys, insecure=insecure, interface=interface, listen=listen, dtr=dtr, rts=rts
    )
    from hil.probe.opening import examination

    flown = o.load(scenario, sets, plugins, own_fsw=False, plant=peer == "fsw")
    with examination(flown, o.outside(link), options, of_fsw=peer == Peer.FSW) as (examiner, url):
        display.tell(f"Probing on {url}")
        examiner.examine()
    findings = examiner.findings
    passed = all(finding.outcome != "fail" for finding in findings)
    if json:
        skipped = [{"name": name, "reason": reason} for name, reason in examiner.not_tested]
        display.print_json({"passed": passed, "findings": [f._asdict() for f in findings], "not_tested": skipped})
    else:
        table = display.grid("", "", "")
        table.columns[0].no_wrap = table.columns[1].no_wrap = True
        for name, outcome, detail in findings:
            mark = Text("warn", "yellow") if outcome == "warn" else display.verdict(outcome == "pass")
            table.add_row(mark, name, Text(printable(detail)))
        display.out.print(table)
        print("\nNot tested:", *(f"{name}: {reason}." for name, reason in examiner.not_tested), sep="\n  ")
    raise typer.Exit(0 if passed else LinkError.exit_code if len(findings) == 1 else 1)


def send(
    command: Annotated[str, Argument(help="mode, target, set, mark, inject or clear.", show_default=False)],
    words: Annotated[
        list[str] | None, Argument(metavar="[KEY=VALUE]...", help="Its arguments.", show_default=False)
    ] = None,
    to: Annotated[
        str, Option(metavar="URL", help="The address that the run was given as --commands.")
    ] = "tcp://127.0.0.1:5556",
    timeout: Annotated[float, Option(metavar="SECONDS", help="How long to wait for the answer.")] = 5.0,
    json: o.Json = False,
    keys: o.Keys = None,
    insecure: o.Insecure = False,
) -> None:
    """Send a telecommand to a running session.

    * gyrostat send mode sun-safe
    * gyrostat send target nadir
    * gyrostat send set controller.kp=0.2
    * gyrostat send mark wheel 2 failed
    * gyrostat send inject gimbal 3 bias value_deg_s=2
    * gyrostat send clear gimbal 3
    """
    options = Options(timeout=timeout, keys=keys, insecure=insecure)
    from hil.running import command_port
    from hil.scenario.overrides import telecommand

    answer = command_port.send(to, telecommand([command, *(words or ())]), options.link, timeout)
    if json:
        display.print_json(answer._asdict())
    else:
        print(printable(answer.describe()))
    raise typer.Exit(0 if answer.accepted else InputError.exit_code)


def keys(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder for the four key files.", show_default=False)],
) -> None:
    """Make CURVE keys, for a link that leaves this machine."""
    from protocol.links.sockets import make_keys

    make_keys(folder)
    print(
        f"Wrote keys to {folder}. The plant's machine needs server.key_secret and client.key, and the other\n"
        "needs client.key_secret and server.key. Pass the folder as --keys on both."
    )
