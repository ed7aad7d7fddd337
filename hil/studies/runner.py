"""The named flights of a study that decides what to fly as it goes. Each is flown once, so the study can resume."""

from collections.abc import Callable, Mapping

from hil.scenario.model import Scenario
from hil.studies.cases import Job, Outcome
from hil.studies.store import Store
from hil.studies.under_test import Guest
from hil.studies.workers import Workers

Progress = Callable[[int, int], None]  # the flights that are done, and those that are foreseen


class Flights:
    def __init__(self, scenario: Scenario, guest: Guest, store: Store, workers: Workers, progress: Progress) -> None:
        self.scenario, self.guest, self.store = scenario, guest, store
        self.foreseen = self._done = 0
        self._workers, self._progress = workers, progress

    def fly(self, wanted: Mapping[str, Callable[[], Job]]) -> dict[str, Outcome]:
        """A name must say all that sets its flight apart. A job is made only if it has to be flown."""
        pace = f", at {self.guest.speed:g} times real time" if self.guest.realtime else ""
        found = {name: outcome for name in wanted if (outcome := self.store.get(name + pace)) is not None}
        self.foreseen = max(self.foreseen, self._done + len(wanted))
        self._count(len(found))
        for name, outcome in self._workers((name, wanted[name]()) for name in wanted if name not in found):
            self.store.put(name + pace, outcome)
            found[name] = self.store.get(name + pace)  # as a resumed study would find it
            self._count(1)
        return {name: found[name] for name in wanted}

    def _count(self, more: int) -> None:
        self._done += more
        self._progress(self._done, self.foreseen)
