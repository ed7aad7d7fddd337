"""A verdict as JUnit XML, which CI servers read."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from hil.files import printable
from hil.outputs import Output, check_writable, is_own, is_same_file, replacing
from hil.verdict.result import Result
from protocol.errors import InputError

_MARK = b'<testsuites name="gyrostat"'
_COUNTS = {"failure": "failures", "error": "errors", "skipped": "skipped"}
_COMPLETE = "runs to its end"  # the name of the case that stands for the run as a whole
_UNFINISHED = "it has not finished: it did not start, was killed, or is still running"


class Case(NamedTuple):
    name: str
    message: str  # empty if it passed
    kind: str = "failure"  # of that message: a key of `_COUNTS`
    detail: str = ""
    properties: tuple[tuple[str, object], ...] = ()


def junit_output(path: Path | None) -> Output:
    return Output("--junit", path, _MARK)


def cases_of(result: Result | None) -> list[Case]:
    """A case for each check, with its figures in SI as properties, and an error if the run was not complete."""
    cases = []
    for check in result.checks if result else ():
        words = f"{check.value_text()}; the limit is {check.limit_text()}"
        names = "requirement", "value", "min", "max", "margin", "unit", "coverage"
        figures = tuple((name, value) for name in names if (value := getattr(check, name)) not in (None, ""))
        detail = "\n".join([words, *(result.notes if result else ())])
        case = judged_case(check.label, "" if check.passed else words, detail, check.untested)
        cases.append(case._replace(properties=figures))
    cases += [Case(name, reason, "skipped") for name, reason in (result.not_evaluated if result else ())]
    if not cases:
        cases.append(Case("checks", "there were none to evaluate", "skipped"))
    if result and result.errors:
        cases.append(Case(_COMPLETE, "; ".join(result.errors), "error"))
    return cases


def judged_case(name: str, reason: str, detail: str, untested: str) -> Case:
    """A check, or one flight of a study. If it did not fail but is `untested`, for that reason, it is skipped."""
    if untested and not reason:
        return Case(name, untested, "skipped", detail)
    return Case(name, reason, "failure", detail)


@contextlib.contextmanager
def junit_file(path: Path | None, suite: str, force: bool) -> Iterator[list[Case]]:
    """Writes the cases that are added. Whatever ends the work early is an error there, so no old pass is left."""
    cases: list[Case] = []
    if path:
        check_writable(path, force, _MARK)
    try:
        yield cases
    except BaseException as error:
        cases.append(Case(_COMPLETE, str(error) or "it was interrupted", "error"))
        raise
    finally:
        if path:
            check_writable(path, force, _MARK)  # again, since the work may have taken long
            _write(path, printable(Path(suite).stem), cases)


class FailedStart:
    """Sees to the `--junit` file of a command line before that is even parsed. An earlier result there is replaced
    at once, so that whatever goes wrong from now on, it cannot be taken for this command's."""

    def __init__(self, words: Sequence[str]) -> None:
        values = [word.partition("=")[2] if word.startswith("--") else word for word in words]
        named = [value for word, value in zip(words, values, strict=True) if word.startswith("--junit=")]
        named += [following for word, following in itertools.pairwise(words) if word == "--junit"]
        is_asked = bool(named) and "--help" not in words and not named[-1].startswith("-")
        self._path = Path(named[-1]) if is_asked else None
        self._values = [value for value in values if value]
        with contextlib.suppress(OSError):
            if self._path and is_own(self._path, _MARK):
                self._write(self._path, _UNFINISHED)

    def record(self, reason: str) -> None:
        """Give the cause, unless the command has written the file itself or it is meant for something else too."""
        if self._path is None:
            return
        with contextlib.suppress(OSError):
            if self._path.exists():
                is_free = is_own(self._path, _UNFINISHED.encode())
            else:
                is_free = sum(is_same_file(self._path, value) for value in self._values) == 1
            if is_free:
                self._write(self._path, reason)

    def _write(self, path: Path, reason: str) -> None:
        try:
            _write(path, "gyrostat", [Case(_COMPLETE, reason, "error")])
        except InputError:  # on a full disk, no result is better than an old one
            with contextlib.suppress(OSError):
                if is_own(path, _MARK):
                    path.write_bytes(b"")


def _write(path: Path, name: str, cases: list[Case]) -> None:
    counts = {plural: str(sum(bool(c.message) and c.kind == kind for c in cases)) for kind, plural in _COUNTS.items()}
    totals = {"tests": str(len(cases)), "failures": counts["failures"], "errors": counts["errors"]}
    root = ElementTree.Element("testsuites", {"name": "gyrostat"} | totals)
    suite = ElementTree.SubElement(root, "testsuite", {"name": name} | totals | counts)
    for case, unique in zip(cases, _unique_names(cases), strict=True):
        element = ElementTree.SubElement(suite, "testcase", classname=name, name=unique)
        if case.properties:
            properties = ElementTree.SubElement(element, "properties")
            for key, value in case.properties:
                ElementTree.SubElement(properties, "property", name=key, value=printable(value))
        if case.message:  # some servers show the attribute, and some the content
            ElementTree.SubElement(element, case.kind, message=printable(case.message)).text = printable(case.message)
        if case.detail:
            ElementTree.SubElement(element, "system-out").text = printable(case.detail)
    ElementTree.indent(root)
    with replacing(path, "wb") as file:
        ElementTree.ElementTree(root).write(file, "utf-8", xml_declaration=True)


def _unique_names(cases: list[Case]) -> list[str]:
    """GitLab shows only the first of the cases that share a name, so each later one gets a number."""
    given = [printable(case.name) for case in cases]
    taken, seen, names = set(given), Counter[str](), []
    for name in given:
        seen[name] += 1
        unique = name
        while seen[name] > 1 and unique in taken:
            unique = f"{name} ({seen[name]})" if unique == name else f"{unique}'"
        taken.add(unique)
        names.append(unique)
    return names
