"""The report of a search for limits."""

from pathlib import Path
from typing import Any

from hil.reports import wording
from hil.reports.page import COLOURS, RED, Html, Page, badge, table, tag, text
from hil.reports.provenance import provenance
from hil.scenario.model import Scenario
from hil.studies.limits import Limit


def write_report(limits: list[Limit], scenario: Scenario, software: str, seeds: int, path: Path) -> None:
    rows = [limit.to_json() for limit in limits]
    sound = all(row["passes"] is not None for row in rows)
    verdict = badge(sound, "passes at the start" if sound else "fails at the start")
    page = Page(f"{scenario.name}: limits", verdict, "Each key is moved alone, until a check first fails.")
    page.add(*(tag("p", remark, css="remark") for row in rows for remark in wording.limit_remarks(row)))
    page.add(table(wording.LIMITS, (wording.limit_row(row, seeds) for row in rows)))
    page.add(tag("h2", "Values that were flown"), tag("div", *(_flown(page, limit) for limit in limits), css="grid"))
    page.add(*provenance(scenario.resolved(), software, {"Seeds for each value": str(seeds)}))
    page.write(path)


def _flown(page: Page, limit: Limit) -> Html:
    is_list, data = isinstance(limit.start, list), list[dict[str, Any]]()
    for name, colour in (("fails", RED), ("passes", COLOURS[2])):
        tried = {place: why for place, why in limit.tried.items() if bool(why) == (name == "fails")}
        data.append(
            {
                "x": [place if is_list else limit.value(place) for place in tried],
                "y": [name] * len(tried),
                "hovertext": [text(f"{wording.number(limit.value(place))} {why}") for place, why in tried.items()],
                "hoverinfo": "text",
                "mode": "markers",
                "marker": {"color": colour, "size": 9},
            }
        )
    up = {"type": "category", "categoryorder": "array", "categoryarray": ["fails", "passes"], "range": [-0.5, 1.5]}
    title = limit.key + (", as a share of the way" if is_list else "")
    return page.figure(title, data, {"showlegend": False, "yaxis": up}, css="wide strip")
