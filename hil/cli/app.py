"""The commands of the `gyrostat` program."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from hil.cli import breaking, flying, studies, tools, viewing
from hil.release import VERSION


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_on_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_on_flags(super().get_params(ctx))


def _without_types_on_flags(parameters: list[Any]) -> list[Any]:
    """A flag takes no value, but typer's help would show `<bool>` after it."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(
    cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
for command in (
    tools.scenarios,
    flying.run,
    flying.plant,
    flying.fsw,
    flying.replay,
    tools.fit,
    tools.export,
    viewing.report,
    viewing.watch,
    tools.interface,
    tools.probe,
    tools.send,
    studies.campaign,
    studies.tune,
    breaking.margins,
    breaking.limit,
    breaking.sweep,
    tools.keys,
    tools.schema,
):
    app.command(cls=_Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gyrostat {VERSION}")
        raise typer.Exit


@app.callback()
def _gyrostat(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """A hardware-in-the-loop emulator for spacecraft attitude control. Start with `gyrostat run cmg-faults`.

    Exit codes: 0 passed, 1 a check failed, a run is not complete or a replay does not match,
    2 bad input, 3 the link or the peer failed.
    """
