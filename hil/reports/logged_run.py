"""One log, read once for a report: its result, and its lines thinned."""

import math

import numpy as np

from hil.record.log import LogReader
from hil.reports.panels import check_panels, panels
from hil.reports.thinning import extremes
from hil.rows import LoggedEvent
from hil.verdict.checks import Check
from hil.verdict.indices import IndexSeries
from hil.verdict.input_warnings import after_the_end, unknown_codes
from hil.verdict.signals import Block
from protocol.core.jit import Array
from protocol.errors import InputError

_POINTS = 400_000  # in the whole report, which keeps it under 15 MB
_POINTS_A_LINE = 5000


class LoggedRun:
    """`share` is its part of the report's points."""

    def __init__(self, reader: LogReader, label: str, share: float) -> None:
        run = reader.run
        self.reader, self.label, checked = reader, label, check_panels(run)
        wanted = {
            "mode",
            "true_sunlit",
            *(line.column for panel in checked + panels(run, parted=True, has_target=True) for line in panel.lines),
        }
        columns = [column for column in wanted if column in run.signals]
        indices = {p.lines[0].column: (p.check, p.check.series()) for p in checked if p.check and p.check.index}
        ticks = reader.path.stat().st_size / (8 * run.layout.size)
        group = math.ceil(2 * ticks / min(_POINTS_A_LINE, _POINTS * share / len(wanted)))
        parts: dict[str, list[tuple[Array, Array]]] = {column: [] for column in (*columns, *indices)}
        evaluation = run.evaluation()
        self.event_count = 0  # of which the result holds only the first
        for part in reader.blocks():
            if isinstance(part, LoggedEvent):
                evaluation.hear(part)
                self.event_count += 1
                continue
            evaluation.add(part)
            for column in columns:
                parts[column].append(extremes(part.time, part[column][:, 0], group))
            for column, (check, series) in indices.items():
                parts[column].append(_index(part, check, series, group))
        if not parts["mode"]:
            raise InputError(f"{reader.path} holds no ticks")
        self.lines = {column: np.concatenate(pieces, axis=1) for column, pieces in parts.items()}
        for column in indices:  # a block completes windows that began in the one before
            self.lines[column] = self.lines[column][:, np.argsort(self.lines[column][0], kind="stable")]
        self.span = self.lines["mode"][0, [0, -1]].tolist()
        for i in (i for i, check in enumerate(run.checks) if check.event):
            times = [self.span[0], *np.repeat(sorted(evaluation.moments(i)), 2), self.span[1]]
            self.lines[f"check {i}"] = np.array([times, np.arange(len(times)) // 2])
        self.result = evaluation.result(run.scenario["name"], reader.ending)
        self.panels = checked + panels(run, evaluation.claims.parted, self.result.has_target)
        self.result.link = reader.end.get("link", {})
        scenario = run.scenario
        doubts = unknown_codes(scenario) + after_the_end(scenario, run.vehicle) * run.signals.has_truth
        self.remarks = self.result.remarks() + [f"Warning: {doubt}." for doubt in doubts]

    def line(self, column: str) -> tuple[Array, Array]:
        """Where values are sparse, as thinned housekeeping is, the gaps between them are closed."""
        time, values = self.lines[column]
        known = np.isfinite(values)
        lonely = np.count_nonzero(known[1:] & known[:-1]) < np.count_nonzero(known) / 2
        return (time[known], values[known]) if lonely else (time, np.where(known, values, np.nan))

    def eclipses(self) -> list[list[float]]:
        """The start and the end of each."""
        if "true_sunlit" not in self.lines:
            return []
        time, lit = self.lines["true_sunlit"]
        edges = np.flatnonzero(np.diff(lit < 0.5, prepend=False, append=False))
        return time[np.minimum(edges, len(time) - 1)].reshape(-1, 2).tolist()


def _index(block: Block, check: Check, series: IndexSeries, group: int) -> tuple[Array, Array]:
    """Where windows overlap, the largest value that any gives a moment."""
    errors, usable, _ = block.samples(check.signals[0])
    usable = usable & (block.time >= check.after) & (block.time <= (check.before or math.inf))
    time, sizes = series.add(block.time[usable], errors[:, usable]) if usable.any() else (np.zeros(0), np.zeros(0))
    moments, places = np.unique(time, return_inverse=True)
    np.maximum.at(largest := np.zeros(len(moments)), places, sizes)
    return extremes(moments, largest, group) if len(moments) else (moments, largest)
