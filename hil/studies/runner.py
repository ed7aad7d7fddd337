"""What every study is flown by. Each flight has a name and is flown once, so that the study can resume."""

import contextlib
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Self

from hil.scenario.model import Scenario
from hil.studies import cases, workers
from hil.studies.cases import Job, Outcome
from hil.studies.inert_keys import Trial, inert_keys
from hil.studies.store import Store
from hil.studies.under_test import UnderTest

Progress = Callable[[int, int], None]  # the flights that are done, and those that are foreseen
Name = int | str


class StudyRunner:
    """Use it in a `with` block, which ends its workers. A study calls `begin` once it has checked its own input."""

    store: Store

    def __init__(
        self,
        scenario: Scenario,
        fsw: UnderTest,
        folder: Path | None,
        count: int | None = None,
        scheduler: str | None = None,
        progress: Progress = lambda done, foreseen: None,
    ) -> None:
        """Without a `folder`, nothing is kept. It has `count` local workers, or those of a Dask `scheduler`."""
        self.scenario, self.fsw = scenario, fsw
        self.foreseen = 0  # flights, as far as the study knows
        self._folder, self._progress, self._done = folder, progress, 0
        self._stack = contextlib.ExitStack()
        self._workers = self._stack.enter_context(workers.workers(count, scheduler))
        self._pace = f", at {fsw.given.speed:g} times real time" if fsw.given.realtime else ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def begin(self, kind: str, first_tick: cases.FirstTick | None = None) -> None:
        """Open the folder of a study of this kind. `first_tick` is of one of its flights, by default the scenario."""
        first_tick = first_tick or cases.first_tick(self.scenario, self.fsw)
        folder = self._folder or Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="gyrostat-")))
        self.store = Store(folder, kind, self.scenario, self.fsw, first_tick.code)
        self._stack.callback(self.store.close)

    def fly_each(
        self,
        wanted: Iterable[tuple[Name, Callable[[], Job]]],
        to_store: Callable[[Name, Outcome], Outcome] = lambda name, outcome: outcome,
    ) -> None:
        """Fly those that the store lacks, a few at a time. A job is made only if it has to be flown."""

        def jobs() -> Iterable[tuple[Name, Job]]:
            for name, make in wanted:
                if self.outcome(name) is None:
                    yield name, make()
                else:
                    self._count()

        for name, outcome in self._workers(jobs()):
            self.store.put(self._stored_as(name), to_store(name, outcome))
            self._count()

    def fly(self, wanted: Mapping[str, Callable[[], Job]]) -> dict[str, Outcome]:
        """The outcomes, as a resumed study would find them. A name must say all that sets its flight apart."""
        self.foreseen = max(self.foreseen, self._done + len(wanted))
        self.fly_each(wanted.items())
        return {name: self.store.get(self._stored_as(name)) for name in wanted}

    def outcome(self, name: Name) -> Outcome | None:
        return self.store.get(self._stored_as(name))

    def inert_keys(self, trials: Callable[[], Mapping[str, Iterable[Trial]]]) -> list[str]:
        """Those that the study varies in vain. They are looked for only once."""
        return self.store.finding("inert_keys", lambda: inert_keys(trials(), self.fsw, self._workers))

    def _stored_as(self, name: Name) -> Name:
        return f"{name}{self._pace}" if self._pace else name

    def _count(self) -> None:
        self._done += 1
        self._progress(self._done, max(self.foreseen, self._done))
