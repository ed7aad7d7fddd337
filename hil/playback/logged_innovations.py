"""The innovations of a logged run. A log does not hold them, so they come from replaying it to our flight software."""

import warnings
from typing import NamedTuple

from fsw import navigators
from fsw.flight import FlightSoftware
from hil.options import Options
from hil.playback.comparison import Comparison
from hil.playback.innovations import MOST_SAMPLES, InnovationRecorder, Innovations
from hil.playback.player import Record, open_record
from hil.record.log import Description, LogReader
from protocol.errors import GyrostatError
from protocol.wire.codec import as_float32_command

MOST_TICKS = 200_000  # that are replayed, which takes about ten seconds
_OURS = "Gyrostat's own", "not recorded"  # how a log begins to describe flight software that may be ours


class LoggedInnovations(NamedTuple):
    """The innovations by sensor, as far as the replay is the logged flight."""

    sensors: dict[str, Innovations]
    limitation: str = ""  # why there are none, or why they end early
    until: float | None = None  # s; where they end, if that is early


def logged_innovations(reader: LogReader, most_samples: int = MOST_SAMPLES) -> LoggedInnovations:
    """Replay a log for its innovations. One that cannot be replayed gives the reason, and raises no error."""
    obstacle = _obstacle(reader.run)
    if obstacle:
        return LoggedInnovations({}, obstacle)
    with warnings.catch_warnings(action="ignore"):  # the log's other reader tells what is wrong with it
        try:
            record = open_record([reader.path], {}, None, None, (None, None), Options(), True)
            return _replay(record, InnovationRecorder(most_samples))
        except (GyrostatError, ValueError):
            return LoggedInnovations({}, "the log cannot be replayed here, and gyrostat replay says why")


def _obstacle(run: Description) -> str:
    """Why a log's header rules a replay out, if it does."""
    if not run.software.startswith(_OURS):
        return "the log does not say that Gyrostat's own flight software flew"
    if "; plug-in " in run.software or any(reading.kind.is_plugin for reading in run.vehicle.readings):
        return "the run had plug-ins, which a report does not run"
    navigation = navigators.built_in.get(run.scenario["fsw"]["navigation"].get("type", ""))
    if navigation is None or not navigation.tests_innovations:
        return "only the MEKF has them, and the run had another type of navigation"
    return ""


def _replay(record: Record, recorder: InnovationRecorder) -> LoggedInnovations:
    """Replay up to the first tick whose command is not known to be the logged one."""
    scenario = record.scenario
    fields = scenario.vehicle.command.columns
    comparison = Comparison()
    software = None
    for cycle in record.cycles:
        time = cycle.telemetry.time_ns / 1e9
        if comparison.compared == MOST_TICKS:
            return LoggedInnovations(recorder.result(), f"a report replays only {MOST_TICKS:,} ticks", time)
        if cycle.loss or cycle.doubt:
            return LoggedInnovations(recorder.result(), cycle.loss or cycle.doubt, time)
        if software is None or cycle.restarts:  # as a trial, it runs no plug-in that happens to be loaded
            software = FlightSoftware(scenario.vehicle, scenario.fsw, scenario.timeline_for(plant=False), trial=True)
        command = software.step(cycle.telemetry)
        values = record.rounding.as_carried(command, time) if record.rounding else command.values
        comparison.add(cycle, as_float32_command(values) if cycle.float32 else values, fields, tolerance=0.0)
        if comparison.differing:
            return LoggedInnovations(recorder.result(), "a replay gives other commands than the log holds", time)
        recorder.look(software)
    sensors = recorder.result()
    return LoggedInnovations(sensors, "" if sensors else "the filter tested no sample")
