"""A study's folder: what it is a study of, and each outcome so far, so that it can be resumed."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hil
from hil import plugins
from hil.files import replacing, warn
from hil.guest.identity import Guest
from hil.scenario.model import Scenario
from protocol.errors import InputError, too_new

FORMAT = 1


class Store:
    def __init__(self, folder: Path, kind: str, scenario: Scenario, guest: Guest) -> None:
        self.folder, self.scenario_path = folder, folder / "scenario.toml"
        manifest = {
            "format": FORMAT,
            "version": hil.__version__,
            "kind": kind,
            "plugins": sorted(plugins.loaded.values()),
            "flight_software": guest.digest,
            "scenario": scenario.resolved(),
        }
        path = folder / "study.json"
        try:
            if path.exists():
                self._check_same(json.loads(path.read_bytes()), manifest)
            elif folder.exists() and any(folder.iterdir()):
                raise InputError(f"{folder} holds other files; give --out a new or empty folder")
            else:
                folder.mkdir(parents=True, exist_ok=True)
                with replacing(path) as file:
                    json.dump(manifest, file, indent=1)
            if not self.scenario_path.exists():
                with replacing(self.scenario_path) as file:
                    file.write(scenario.to_toml())
            with self._reading():
                self._db = sqlite3.connect(folder / "outcomes.sqlite", isolation_level=None)
                self._db.execute("CREATE TABLE IF NOT EXISTS outcomes (name PRIMARY KEY, outcome TEXT)")
        except (OSError, sqlite3.Error, ValueError, LookupError, TypeError) as error:
            raise InputError(f"cannot use {folder} for results: {getattr(error, 'strerror', None) or error}") from None

    def get(self, name: int | str) -> Any:
        with self._reading():
            row = self._db.execute("SELECT outcome FROM outcomes WHERE name = ?", (name,)).fetchone()
            return json.loads(row[0]) if row else None

    def put(self, name: int | str, outcome: Any) -> None:
        try:
            self._db.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?)", (name, json.dumps(outcome)))
        except sqlite3.Error as error:
            raise InputError(f"cannot save a result in {self.folder}: {error}") from None

    def cases(self, last: int) -> Iterator[tuple[int, Any]]:
        """The numbered outcomes up to `last`, in order."""
        with self._reading():
            for name, outcome in self._db.execute("SELECT * FROM outcomes WHERE name <= ? ORDER BY name", (last,)):
                yield name, json.loads(outcome)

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

    def _check_same(self, theirs: dict[str, Any], ours: dict[str, Any]) -> None:
        if theirs["format"] > FORMAT:
            raise InputError(f"{self.folder} {too_new('study', theirs['format'], FORMAT)}")
        differences = [name for name in ("kind", "plugins", "flight_software") if theirs.get(name, "") != ours[name]]
        if not differences:  # loaded again, so that it gains the defaults of any keys added since
            old = Scenario.checked(theirs["scenario"], str(self.folder), not ours["flight_software"]).resolved()
            differences = [name for name in old | ours["scenario"] if old.get(name) != ours["scenario"].get(name)]
        if differences:
            raise InputError(
                f"{self.folder} holds a different {theirs['kind']} (it differs in: {', '.join(differences)}); "
                "give --out another folder"
            )
        if theirs["version"] != ours["version"]:
            warn(
                f"{self.folder} was begun with Gyrostat {theirs['version']}, whose results may differ from those of "
                f"{ours['version']}. They are kept; to fly all with this version, give --out a new folder"
            )
