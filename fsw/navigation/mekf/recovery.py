"""What the filter does about a sensor that keeps disagreeing: outvote it, inflate the covariance, or restart."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from fsw.navigation.delay_buffer import ATTITUDE, RATE, DelayBuffer
from fsw.navigation.mekf.bank import MultipleModelBank
from fsw.navigation.mekf.evidence import Evidence
from fsw.navigation.mekf.inflation import Disagreement, inflate, inflation_for
from fsw.navigation.mekf.state import NO_ALERT, REJECTED, STEPPED, TRENDING, UNUSED, FilterState
from fsw.navigation.mekf.tuning import PROBATION_SAMPLES, PROBATION_TIME, REMEMBERED_INFLATIONS, RETURN_DIVISOR
from fsw.navigation.mekf.voting import Action, vote_on_other_sensor, vote_on_tracker
from fsw.sensors.observations import MISSED_SAMPLES
from protocol.events import Code, Events, Severity


class Recovery:
    """Answers the sensors' alerts. It decides by the likeliest filter, and inflates all that are running alike.

    It acts on a sensor that has been rejected for `restart_after` seconds. `restart(index, drift)` starts afresh.
    """

    def __init__(
        self,
        delay_buffer: DelayBuffer,
        bank: MultipleModelBank,
        restart_after: float,
        events: Events,
        restart: Callable[[int, float], None],
    ) -> None:
        self._delay_buffer = delay_buffer
        self._observations = delay_buffer.sources
        self._sources = delay_buffer.buffer.sources
        self._bank = bank
        self._sensors = bank.best.sensors
        self._restart_after = restart_after
        self._events = events
        self._restart = restart
        # The time and the size of each direction's innovation for which the attitude was inflated.
        self._attitude_inflations: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_INFLATIONS)
        self.doubt = 0.0  # rad of uncertainty, while the filter follows an attitude sensor that others contradict
        self.outvoted: dict[int, float] = {}  # each outvoted sensor, with the angle by which it was off

    def readmit_commanded(self) -> None:
        """Take back each outvoted sensor that a telecommand has marked as healthy."""
        for index in list(self.outvoted):
            if not self._observations[index].outvoted:
                self._readmit(index)
                self._sensors[index].accepted_at = -math.inf
                self._sensors[index].streak = 0.0

    def answer_alerts(self, time: float, has_gyro: bool) -> None:
        """Act on each sensor's alert of the oldest cycle, and clear it."""
        running = self._bank.running
        evidence = Evidence(self._bank.best, self._delay_buffer, time, has_gyro)
        for index, observation in enumerate(self._observations):
            sensor = self._sensors[index]
            alert = sensor.alert
            sensor.alert = NO_ALERT
            if alert == UNUSED and observation.outvoted:
                self._consider_readmitting(index, time)
            elif alert == STEPPED:
                self._tell_of_step(index)
            elif alert == TRENDING:
                self._inflate(index, evidence.trend(index), evidence, running)
            elif alert == REJECTED:
                text = f"a {observation.label} reading is far from the estimate; dropped"
                self._events.repeating(
                    Severity.INFO, Code.OUTLIER, text, device=observation.device, number=observation.number
                )
                if -sensor.streak >= MISSED_SAMPLES and time - sensor.streak_began_at >= self._restart_after:
                    self._hold_vote(index, evidence, running)

    def _hold_vote(self, index: int, evidence: Evidence, running: Sequence[FilterState]) -> None:
        """Vote on a sensor that keeps being rejected, and carry the decision out."""
        if self._sources[index].kind == ATTITUDE:
            tracker = evidence.tracker(index, self._attitude_inflations)
            action, objectors, doubt = vote_on_tracker(tracker, evidence.witnesses(index))
            if action is Action.OUTVOTE:
                self._outvote(index, tracker.error, objectors)
            if doubt is not None:
                self.doubt = doubt
        else:
            action = vote_on_other_sensor(evidence.suspect(index))
        if action is Action.INFLATE:
            self._inflate(index, evidence.rejection(index), evidence, running)
        elif action is Action.RESTART:
            self._restart(index, evidence.drift(index))

    def _inflate(
        self, index: int, disagreement: Disagreement, evidence: Evidence, running: Sequence[FilterState]
    ) -> None:
        """Inflate the covariance of whatever could explain a disagreement. The updates that follow do the rest."""
        self._bank.distrust_calibration()
        if disagreement.stepped or (disagreement.backed and disagreement.kind == RATE):
            self._tell_of_step(index)
        inflation = inflation_for(disagreement)
        for state in running:
            inflate(state, index, inflation, evidence.has_gyro)
            state.sensors["trend"][index] = 0.0
            state.sensors["streak"][index] = 0.0
        if inflation.attitude and disagreement.kind != ATTITUDE:
            self._attitude_inflations.append((evidence.time, disagreement.error))

    def _tell_of_step(self, index: int) -> None:
        observation = self._observations[index]
        text = f"{observation.label} has parted from the other sensors, and is being calibrated again"
        self._events.repeating(
            Severity.WARNING, Code.DEGRADED, text, device=observation.device, number=observation.number
        )

    def _outvote(self, index: int, error: float, objectors: Sequence[str]) -> None:
        self._observations[index].outvoted = f"it disagrees with the {' and the '.join(objectors)}"
        self._sources[index].outvoted = True
        self.outvoted[index] = error

    def _consider_readmitting(self, index: int, time: float) -> None:
        """Take an outvoted sensor back once its error has shrunk, and it has passed the gate for long enough."""
        sensor = self._sensors[index]
        if math.hypot(*sensor.innovation_inertial) > self.outvoted[index] / RETURN_DIVISOR:
            sensor.streak = 0.0
        elif sensor.streak >= PROBATION_SAMPLES and time - sensor.streak_began_at >= PROBATION_TIME:
            self._readmit(index)

    def _readmit(self, index: int) -> None:
        self._observations[index].outvoted = ""
        self._sources[index].outvoted = False
        del self.outvoted[index]
