"""What was flown, by what and with what, so that a reviewer can fly it again."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import tomli_w

from hil.record.log import epoch_of
from hil.release import VERSION
from hil.reports.page import Html, table, tag


def particulars(scenario: dict[str, Any], software: str, version: str, epoch: datetime | None) -> dict[str, str]:
    """`scenario` is the resolved one."""
    return {
        "Scenario": f"{scenario['name']}: {scenario['duration']:g} s at {scenario['rate_hz']:g} Hz",
        "Gyrostat": version,
        "Flight software": software,
        "Seed": str(scenario["seed"]),
        "Epoch": f"{epoch + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S} UTC"
        if epoch
        else "none, since there is no orbit",
    }


def configuration(scenario: dict[str, Any], title: str = "The resolved configuration") -> Html:
    return tag("details", tag("summary", f"{title}, in SI and with every default"), tag("pre", tomli_w.dumps(scenario)))


def provenance(scenario: dict[str, Any], software: str, more: Mapping[str, str] = {}) -> list[Html]:
    """The last section of a study's report."""
    rows = (particulars(scenario, software, VERSION, epoch_of(scenario)) | dict(more)).items()
    return [tag("h2", "What was flown"), table(["", ""], rows), configuration(scenario)]
