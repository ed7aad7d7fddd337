"""A study's folder: what it is a study of, and each outcome so far, so that it can be resumed."""

import contextlib
import dataclasses
import json
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hil import plugins
from hil.files import warn
from hil.outputs import Output, replacing
from hil.release import VERSION
from hil.scenario.model import Scenario
from hil.studies.cases import FAILED_WITH_TIMEOUT
from hil.studies.code_record import CodeRecord
from hil.studies.under_test import UnderTest
from protocol.errors import InputError, too_new

FORMAT = 1
_FILES = "study.json", "outcomes.sqlite", "results.csv", "front.csv", "report.html", "baseline.toml", "with-faults.toml"


def folder_outputs(folder: Path | None) -> list[Output]:
    """The files that a study may write in its folder, and write again when it resumes."""
    return [Output(f"the study's {name}", folder / name, checked_later=True) for name in _FILES] if folder else []


def warn_of_other_software(scenario: Path, fsw: UnderTest) -> None:
    """For a case that is flown again from the scenario in a study's folder."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        recorded = json.loads(scenario.with_name("study.json").read_bytes())["flight_software"]
        if scenario.name == "scenario.toml" and recorded not in (fsw.digest, fsw.software.digest(with_data=True)):
            warn(
                f"the campaign in {scenario.parent} was flown with other flight software, so this is not quite its "
                "case. Its report has the command with the right flags"
            )


class Store:
    def __init__(self, folder: Path, kind: str, scenario: Scenario, fsw: UnderTest, code: CodeRecord) -> None:
        """`code` is what the first tick of a flight has just run."""
        self.folder, self.scenario_path = folder, folder / "scenario.toml"
        self._fsw, self._code, self._saved = fsw, code, ""
        self._manifest: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "kind": kind,
            "plugins": sorted(plugins.loaded.values()),
            "flight_software": fsw.digest,
            "scenario": scenario.resolved(),
        }
        path = folder / "study.json"
        try:
            if path.exists():
                self._resume(json.loads(path.read_bytes()))
            elif folder.exists() and any(folder.iterdir()):
                raise InputError(f"{folder} holds other files; give --out a new or empty folder")
            else:
                folder.mkdir(parents=True, exist_ok=True)
                self._save()
            if not self.scenario_path.exists():
                with replacing(self.scenario_path) as file:
                    file.write(scenario.to_toml())
            with self._reading():
                self._db = sqlite3.connect(folder / "outcomes.sqlite", isolation_level=None)
                self._db.execute("CREATE TABLE IF NOT EXISTS outcomes (name PRIMARY KEY, outcome TEXT)")
                self._forget_other_timeouts()
        except (OSError, sqlite3.Error, ValueError, LookupError, TypeError) as error:
            raise InputError(f"cannot use {folder} for results: {getattr(error, 'strerror', None) or error}") from None

    def get(self, name: int | str) -> Any:
        with self._reading():
            row = self._db.execute("SELECT outcome FROM outcomes WHERE name = ?", (name,)).fetchone()
            return json.loads(row[0]) if row else None

    def put(self, name: int | str, outcome: Any) -> None:
        """Raises `InputError` if it is of other code than the outcomes before it."""
        if flown := outcome.get("code"):
            self._code.add(flown)
            self._save()
        outcome = {key: value for key, value in outcome.items() if key != "code"}
        try:
            self._db.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?)", (name, json.dumps(outcome)))
        except sqlite3.Error as error:
            raise InputError(f"cannot save a result in {self.folder}: {error}") from None

    def cases(self, last: int) -> Iterator[tuple[int, Any]]:
        """The numbered outcomes up to `last`, in order."""
        with self._reading():
            for name, outcome in self._db.execute("SELECT * FROM outcomes WHERE name <= ? ORDER BY name", (last,)):
                yield name, json.loads(outcome)

    def finding(self, name: str, find: Callable[[], Any]) -> Any:
        """Something that is worked out once for the whole study, and kept in its manifest."""
        if name not in self._manifest:
            self._manifest[name] = find()
            self._save()
        return self._manifest[name]

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise InputError(
                f"cannot read {self.folder / 'outcomes.sqlite'}: {error}. If it is damaged, move it away, "
                "and the same command flies its cases again"
            ) from None

    def _save(self) -> None:
        text = json.dumps(self._manifest | {"code": vars(self._code)}, indent=1)
        if text != self._saved:
            with replacing(self.folder / "study.json") as file:
                file.write(text)
            self._saved = text

    def _forget_other_timeouts(self) -> None:
        """So that a case whose flight software hung is flown again when it is given more time."""
        query = "SELECT * FROM outcomes WHERE instr(outcome, ?)"
        for name, outcome in self._db.execute(query, (f'"{FAILED_WITH_TIMEOUT}"',)).fetchall():
            if json.loads(outcome).get(FAILED_WITH_TIMEOUT, self._fsw.given.timeout) != self._fsw.given.timeout:
                self._db.execute("DELETE FROM outcomes WHERE name = ?", (name,))

    def _resume(self, theirs: dict[str, Any]) -> None:
        if theirs["format"] > FORMAT:
            raise InputError(f"{self.folder} {too_new('study', theirs['format'], FORMAT)}")
        now = self._code
        if "code" in theirs:
            self._code = CodeRecord(**theirs["code"])
        elif self._fsw.digest or plugins.loaded:
            self._code = dataclasses.replace(now, unknown="the study was begun before loaded code was recorded")
            if self._fsw.digest and theirs.get("flight_software") == self._fsw.software.digest(with_data=True):
                theirs = theirs | {"flight_software": self._fsw.digest}
        self._check_same(theirs, self._manifest, self._code.changed_by_now(now))
        self._code.files |= now.files
        self._code.data |= now.data
        self._code.written = sorted({*self._code.written, *now.written})
        if unknown := self._code.unknown or now.unknown:
            warn(
                f"Gyrostat cannot know all the code that the flight software runs, since {unknown}. The results in "
                f"{self.folder} are kept; if you have changed that code, give --out a new folder"
            )
        self._manifest = theirs

    def _check_same(self, theirs: dict[str, Any], ours: dict[str, Any], edited: list[str]) -> None:
        differences = [name for name in ("kind", "plugins", "flight_software") if theirs.get(name, "") != ours[name]]
        if edited and not {"plugins", "flight_software"} & set(differences):
            differences.append("flight_software" if self._fsw.digest else "plugins")
        if not differences:  # loaded again, so that it gains the defaults of any keys added since
            old = Scenario.checked(theirs["scenario"], str(self.folder), not ours["flight_software"]).resolved()
            differences = [name for name in old | ours["scenario"] if old.get(name) != ours["scenario"].get(name)]
        if differences:
            files = f"{', '.join(edited[:5])} changed, so " if edited else ""
            raise InputError(
                f"{self.folder} holds a different {theirs['kind']} (it differs in: {', '.join(differences)}); "
                f"{files}give --out another folder"
            )
        if theirs["version"] != ours["version"]:
            warn(
                f"{self.folder} was begun with Gyrostat {theirs['version']}, whose results may differ from those of "
                f"{ours['version']}. They are kept; to fly all with this version, give --out a new folder"
            )
