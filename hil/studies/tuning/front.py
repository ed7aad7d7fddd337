"""What a search leaves in its folder: the front as a table, and a scenario file for each finalist."""

import re
from typing import Any

import numpy as np

from hil.outputs import replacing
from hil.record.export.formats import cell
from hil.studies.tuning.search import Design, Search


def write_front(search: Search, front: list[Design]) -> list[dict[str, Any]]:
    """Returns the rows of `front.csv`. Scores are in SI, and each variable is in the unit of its key."""
    objectives, situations, folder = search.tuning.objectives, list(search.situations), search.store.folder
    rows = []
    for number, design in enumerate(front, 1):
        row: dict[str, Any] = {
            "design": number,
            **dict(zip(objectives, search.weighted(design.scores).tolist(), strict=True)),
        }
        for i, objective in enumerate(objectives):
            again = design.perturbed[:, i] if design.perturbed is not None else np.empty(0)
            row[f"perturbed_median_{objective}"] = float(np.median(again)) if len(again) else None
            row[f"perturbed_worst_{objective}"] = float(again.max()) if len(again) else None
            if len(situations) > 1:
                row |= {
                    f"{objective}@{name}": float(score)
                    for name, score in zip(situations, design.scores[:, i], strict=True)
                }
        files = []
        for situation in situations if design.perturbed is not None else ():
            name = f"design-{number}" + (f"-{re.sub(r'[^A-Za-z0-9_-]', '_', situation)}" if len(situations) > 1 else "")
            scenario = search.flown(design, situation).model_copy(update={"name": name})
            with replacing(folder / f"{name}.toml") as file:
                file.write(scenario.to_toml())
            files.append(f"{name}.toml")
        rows.append(row | design.values | {"scenarios": " ".join(files)})
    with replacing(folder / "front.csv") as file:
        for line in [rows[0] if rows else ["design", *objectives], *(row.values() for row in rows)]:
            file.write(",".join(map(cell, line)) + "\n")
    return rows
