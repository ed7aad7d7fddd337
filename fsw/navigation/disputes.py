"""What the MEKF does when a sensor keeps disagreeing with it: doubt the estimate, the calibration, or the sensor."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fsw.navigation.backlog import ATTITUDE, RATE, VECTOR, Backlog
from fsw.navigation.belief import (
    DROPPED,
    GAIN,
    OFFSET,
    SPIN,
    STEPPED,
    TRENDING,
    TURN,
    UNUSED,
    Belief,
    fit_together,
    widen_drift,
)
from fsw.navigation.correction import TREND_SAMPLES
from fsw.sensors.observations import MISSED_SAMPLES
from protocol.core.jit import Record
from protocol.core.units import DEGREE
from protocol.events import Code, Events, Severity

_GROSS = 20 * DEGREE  # beyond which a direction's innovation is too far from linear to be absorbed
_ALIGNED, _UNVERIFIED = 1 * DEGREE, 10 * DEGREE  # what a witness may be off by, with and without a recent check
_VERIFIED_FOR = 600.0  # s in which the one grows into the other
_PROBATION = 10  # samples, and seconds, for which an outvoted sensor must agree again
_LEAST_DRIFT_TIME = 10.0  # s
_MOST_DRIFT = 0.3 * DEGREE  # rad/s that is put down to the gyro at one time, on the word of a direction
_DOUBT = 1 / 3  # the root of the chance that such a sensor is the one at fault
_WEAK_AXIS = 5.0  # how much more the attitude may have strayed about a direction than across it


class Disputes:
    """Decides by the likeliest belief, and changes all of them alike. `restart(source, drift)` starts afresh."""

    def __init__(
        self,
        backlog: Backlog,
        patience: float,
        events: Events,
        restart: Callable[[int, float], None],
        distrust: Callable[[], None],
    ) -> None:
        self._distrust = distrust
        self._sources, self._table = backlog.sources, backlog.log.sources
        self._patience, self._events, self._restart = patience, events, restart
        self._upsets: deque[tuple[float, float]] = deque(maxlen=64)  # when a direction was made room for, and how much
        self.doubt = 0.0  # rad; while it follows an attitude sensor against the word of the others
        self.outvoted: dict[int, float] = {}  # each with the angle by which it was off

    def heed_the_ground(self) -> None:
        """A telecommand may have put an outvoted sensor back."""
        for index in [index for index in self.outvoted if not self._sources[index].outvoted]:
            self._vote(index, "")
            self._tallies["accepted"][index], self._tallies["run"][index] = -math.inf, 0.0

    def settle(self, beliefs: Sequence[Belief], time: float, has_gyro: bool) -> None:
        self._beliefs, self._time, self._has_gyro = beliefs, time, has_gyro
        self._tallies = tallies = beliefs[0].tallies
        for i, source in enumerate(self._sources):
            tally, kind = tallies[i], self._table[i].kind
            news, tally.news = tally.news, 0
            if news == UNUSED and source.outvoted:
                self._consider_return(i, tally)
            elif news == STEPPED:
                self._tell_of_step(i)
            elif news == TRENDING:
                size = math.hypot(*tally.trend) * tally.deviation
                self._make_room(
                    i, size, 3 * size / max(TREND_SAMPLES * source.interval, _LEAST_DRIFT_TIME), tally.trend
                )
            elif news == DROPPED:
                text = f"a {source.label} reading is far from the estimate; dropped"
                self._events.repeating(Severity.INFO, Code.OUTLIER, text, device=source.device, number=source.number)
                if -tally.run >= MISSED_SAMPLES and time - tally.since >= self._patience:
                    size = math.hypot(*tally.error)
                    judge = self._judge_attitude if kind == ATTITUDE else self._judge_other
                    growth = math.dist(tally.error, tally.first) / (time - tally.since)
                    judge(
                        i,
                        tally,
                        size,
                        1.5 * max(growth, 0.0 if self._jumped(tally) else size / (time - tally.accepted)),
                    )

    def _judge_attitude(self, index: int, tally: Record, size: float, drift: float) -> None:
        """It is outvoted only by sensors that are being accepted, and only by more than they can be wrong."""
        accepted = self._accepted(but=index, since=tally.since)
        unchecked = min(1.0, (tally.since - tally.accepted) / _VERIFIED_FOR)
        upsets = sum(angle for time, angle in self._upsets if time > tally.accepted)
        vague = 5 * math.sqrt(self._beliefs[0].state.covariance[TURN:SPIN, TURN:SPIN].trace()) + 3 * upsets
        # What one direction may be wrong by, and what two together may.
        alone = _ALIGNED + _UNVERIFIED * unchecked + min(vague, _UNVERIFIED)
        together = alone if tally.accepted == -math.inf else min(alone, _ALIGNED * (1 + 2 * unchecked) + vague)
        against, sure, supported = [], False, False
        for i in (i for i in self._heard() if i != index and self._table[i].kind != RATE):
            (to_estimate, to_it), noise = self._misfits(i, tally.error), 3 * self._tallies[i].deviation
            supported |= to_estimate > noise and to_it < to_estimate / 2
            margin, is_attitude = to_it - noise - 2 * to_estimate, self._table[i].kind == ATTITUDE
            if i in accepted and margin > (_ALIGNED * (not tally.sudden) if is_attitude else together):
                against.append(self._sources[i].label)
                sure |= is_attitude or (margin > alone and unchecked < 1 and upsets < _ALIGNED)
        unexplained = size > 2 * _ALIGNED and not supported and bool((self._table["kind"] > ATTITUDE).any())
        if (sure or len(against) > 1) and not supported:
            self._vote(index, f"it disagrees with the {' and the '.join(against)}")
        elif self._backed(index):
            self._make_room(index, size, drift, tally.error)
        elif not (unexplained and self._jumped(tally)):  # which waits until a direction can tell
            if size > 2 * _ALIGNED:
                suspect = unexplained and 3 * upsets < size < _GROSS and len(accepted) > (tally.accepted == -math.inf)
                self.doubt = size * _DOUBT * suspect
            self._restart(index, drift)

    def _judge_other(self, index: int, tally: Record, size: float, drift: float) -> None:
        kind, others = self._table[index].kind, self._accepted(but=index)
        backed = self._backed(index)
        too_long = kind == VECTOR and abs(np.dot(tally.error, tally.known)) > _GROSS / 2
        if kind == RATE or size < _GROSS or too_long or (backed and kind == VECTOR):
            self._make_room(index, size, drift, tally.error)
        elif not (
            backed
            or (others and (self._jumped(tally) or not any(fit_together(tally, self._tallies[i]) for i in others)))
        ):
            self._restart(index, drift)

    def _make_room(self, index: int, size: float, drift: float, along: Any) -> None:
        """Widen the covariance of whatever could explain an innovation of this size. The filter does the rest."""
        kind, tally, others = self._table[index].kind, self._tallies[index], self._accepted(but=index)
        self._distrust()
        backed = self._backed(index)
        jumped = tally.run < 0 and self._jumped(tally)
        if jumped or (backed and kind == RATE):
            self._tell_of_step(index)
        lengthened = kind == VECTOR and abs(np.dot(along, tally.known)) > 0.5 * math.hypot(*along)
        if kind == RATE:
            own, turn, drift = size, 0.0, 0.0 if backed else size
        elif backed or (jumped and others):
            own, turn, drift = 2 * size, 0.0, 0.0
        elif kind == ATTITUDE:
            own, turn = 0.0, 2 * size
        elif jumped or lengthened:
            own, turn, drift = 2 * size, size, 0.0
        else:
            own, turn, drift = size, min(_WEAK_AXIS * size, _GROSS), min(drift, _MOST_DRIFT)
        for belief in self._beliefs:
            at, variances = int(belief.places[index]), np.einsum("ii->i", belief.state.covariance)
            variances[TURN : TURN + 3] += turn**2
            if kind == VECTOR and (lengthened or jumped or backed):
                variances[at + OFFSET : at + GAIN] += (own * tally.strength) ** 2
                variances[at + GAIN : at + GAIN + 3] += (own / 2) ** 2 * (not jumped)
            variances[at : at + 3] += own**2 * (not (kind == VECTOR and (lengthened or jumped)))
            widen_drift(belief, drift, self._has_gyro)
            belief.tallies["trend"][index] = belief.tallies["run"][index] = 0.0
        if turn and kind != ATTITUDE:
            self._upsets.append((self._time, size))

    def _tell_of_step(self, index: int) -> None:
        source = self._sources[index]
        text = f"{source.label} has parted from the other sensors, and is being calibrated again"
        self._events.repeating(Severity.WARNING, Code.DEGRADED, text, device=source.device, number=source.number)

    def _consider_return(self, index: int, tally: Record) -> None:
        if math.hypot(*tally.error) > self.outvoted[index] / 3:
            tally.run = 0.0
        elif tally.run >= _PROBATION and self._time - tally.since >= _PROBATION:
            self._vote(index, "")

    def _vote(self, index: int, objection: str) -> None:
        self._sources[index].outvoted, self._table[index].outvoted = objection, bool(objection)
        if objection:
            self.outvoted[index] = math.hypot(*self._tallies[index].error)
        else:
            del self.outvoted[index]

    def _jumped(self, tally: Record) -> bool:
        """Whether its readings took one step, which the gyro did not feel, and have stayed there."""
        steady = math.dist(tally.error, tally.first) < max(0.3 * math.hypot(*tally.error), 3 * tally.deviation)
        return bool(tally.sudden and steady and self._has_gyro and math.hypot(*tally.first) > 8 * tally.deviation)

    def _backed(self, index: int) -> bool:
        """Whether the estimate is held by an attitude sensor that is finer than this one."""
        finer = (i for i in self._heard() if self._table[i].kind == ATTITUDE)
        return any(self._tallies[i].run > 0 and (i < index or self._table[index].kind == RATE) for i in finer)

    def _heard(self) -> list[int]:
        """The sensors that are speaking."""
        lately = (MISSED_SAMPLES + 0.5) * np.maximum(self._table["interval"], 0.3)
        return np.flatnonzero((self._time - self._tallies["heard"] < lately) & ~self._table["outvoted"]).tolist()

    def _accepted(self, but: int, since: float = -math.inf) -> list[int]:
        """Those of them that bear on the attitude, and agree with the estimate."""
        tallies, kinds = self._tallies, self._table["kind"]
        return [
            i
            for i in self._heard()
            if i != but and kinds[i] != RATE and tallies[i].run >= MISSED_SAMPLES and tallies[i].accepted > since
        ]

    def _misfits(self, index: int, jump: Any) -> tuple[float, float]:
        """How far a sensor is from the estimate, and from the estimate turned by `jump`."""
        tally = self._tallies[index]
        if self._table[index].kind == ATTITUDE:
            return math.hypot(*tally.error), math.dist(tally.error, jump)
        known, angle = tally.known, math.hypot(*jump)
        across, aside = tally.error - known * np.dot(tally.error, known), np.cross(known, jump) / angle
        moved = aside * math.sin(angle) + np.cross(aside, jump) / angle * (1 - math.cos(angle))
        return math.hypot(*across), math.dist(across, moved)
