"""A verdict as JUnit XML, which CI servers read."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from hil.files import check_writable, printable, replacing
from hil.verdict.result import Result

_MARK = b'<testsuites name="gyrostat"'
_COUNTS = {"failure": "failures", "error": "errors", "skipped": "skipped"}


class Case(NamedTuple):
    name: str
    message: str  # empty if it passed
    kind: str = "failure"  # of that message: a key of `_COUNTS`
    detail: str = ""
    properties: tuple[tuple[str, object], ...] = ()


def cases_of(result: Result | None) -> list[Case]:
    """A case for each check. Its figures, in SI, are properties."""
    if not (result and (result.checks or result.not_evaluated)):
        return [Case("checks", "there were none to evaluate", "skipped")]
    cases = []
    for check in result.checks:
        words = f"{check.value_text()}; the limit is {check.limit_text()}"
        names = "requirement", "value", "min", "max", "margin", "unit", "coverage"
        figures = tuple((name, value) for name in names if (value := getattr(check, name)) not in (None, ""))
        cases.append(
            Case(check.label, words * (not check.passed), "failure", "\n".join([words, *result.notes]), figures)
        )
    return cases + [Case(name, reason, "skipped") for name, reason in result.not_evaluated]


@contextlib.contextmanager
def junit_file(path: Path | None, suite: str, force: bool) -> Iterator[list[Case]]:
    """Writes the cases that are added. Whatever ends the work early is an error there, so no old pass is left."""
    cases: list[Case] = []
    if path:
        check_writable(path, force, _MARK)
    try:
        yield cases
    except BaseException as error:
        cases.append(Case("runs to its end", str(error) or "it was interrupted", "error"))
        raise
    finally:
        if path:
            _write(path, printable(Path(suite).stem), cases)


def _write(path: Path, name: str, cases: list[Case]) -> None:
    counts = {plural: str(sum(bool(c.message) and c.kind == kind for c in cases)) for kind, plural in _COUNTS.items()}
    root = ElementTree.Element("testsuites", {"name": "gyrostat", "tests": str(len(cases))} | counts)
    suite = ElementTree.SubElement(root, "testsuite", root.attrib | {"name": name})
    for case in cases:
        element = ElementTree.SubElement(suite, "testcase", classname=name, name=printable(case.name))
        if case.properties:
            properties = ElementTree.SubElement(element, "properties")
            for key, value in case.properties:
                ElementTree.SubElement(properties, "property", name=key, value=printable(value))
        if case.message:
            ElementTree.SubElement(element, case.kind, message=printable(case.message))
        if case.detail:
            ElementTree.SubElement(element, "system-out").text = printable(case.detail)
    ElementTree.indent(root)
    with replacing(path, "wb") as file:
        ElementTree.ElementTree(root).write(file, "utf-8", xml_declaration=True)
