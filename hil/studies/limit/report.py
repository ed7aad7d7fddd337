"""The report of a search for limits."""

import shlex
from pathlib import Path
from typing import Any

from hil import plugins
from hil.reports.page import COLOURS, RED, Html, Page, badge, table, tag, text
from hil.reports.provenance import provenance
from hil.scenario.model import Scenario
from hil.studies import wording
from hil.studies.commands import command_to_copy, where_to_run
from hil.studies.key_units import unit_of_key
from hil.studies.limit.search import Limit
from hil.studies.under_test import UnderTest


def limit_rows(limits: list[Limit], scenario: Scenario) -> list[dict[str, Any]]:
    """Each search as plain values, with the unit that they are in."""
    return [limit.to_json() | {"unit": unit_of_key(scenario, limit.key)} for limit in limits]


def write_report(limits: list[Limit], scenario: Scenario, fsw: UnderTest, seeds: int, path: Path) -> None:
    rows = limit_rows(limits, scenario)
    headlines = [wording.limit_headline(row) for row in rows]
    title = headlines[0] if len(rows) == 1 else f"the limits of {len(rows)} keys"
    verdict = badge(False, "fails at the start") if any(row["passes"] is None for row in rows) else Html()
    if not (verdict or all(row["has_effect"] for row in rows)):
        verdict = badge(False, "a key was not tested")
    page = Page(f"{scenario.name}: {title}", verdict, "Each key is moved alone, until a check first fails.")
    if len(rows) > 1:
        page.add(*(tag("p", headline, css="headline") for headline in headlines))
    page.add(*(tag("p", remark, css="remark") for row in rows for remark in wording.limit_remarks(row)))
    page.add(table(wording.LIMITS, (wording.limit_row(row, seeds) for row in rows)))
    if failing := [row for row in rows if row["scenario"]]:
        page.add(tag("h2", "To fly the nearest scenario that fails"), tag("p", where_to_run(fsw), css="note"))
        page.add(table(["", ""], ([row["key"], _command(row["scenario"], scenario, fsw)] for row in failing)))
    strips = [_flown(page, limit, row["unit"]) for limit, row in zip(limits, rows, strict=True)]
    page.add(tag("h2", "Values that were flown"), tag("div", *strips, css="grid"))
    page.add(*provenance(scenario.resolved(), fsw.description, {"Seeds for each value": str(seeds)}))
    page.write(path)


def _command(failing: str, scenario: Scenario, fsw: UnderTest) -> Html:
    words = ["gyrostat", "run", failing, *fsw.flags(), *plugins.flags()]
    if not (fsw.digest or fsw.given.realtime or scenario.link.active):
        words += ["--link", "inproc"]
    return command_to_copy(shlex.join(words))


def _flown(page: Page, limit: Limit, unit: str) -> Html:
    is_list, data = isinstance(limit.start, list), list[dict[str, Any]]()
    for name, colour in (("fails", RED), ("passes", COLOURS[2])):
        tried = {place: why for place, why in limit.tried.items() if bool(why) == (name == "fails")}
        data.append(
            {
                "x": [place if is_list else limit.value(place) for place in tried],
                "y": [name] * len(tried),
                "hovertext": [
                    text(f"{wording.number(limit.value(place), unit)} {why}") for place, why in tried.items()
                ],
                "hoverinfo": "text",
                "mode": "markers",
                "marker": {"color": colour, "size": 9},
            }
        )
    up = {"type": "category", "categoryorder": "array", "categoryarray": ["fails", "passes"], "range": [-0.5, 1.5]}
    title = limit.key + (", as a share of the way" if is_list else "")
    across = {"ticksuffix": text(f" {unit}")} if unit and not is_list else {}
    return page.figure(title, data, {"showlegend": False, "xaxis": across, "yaxis": up}, css="wide strip")
