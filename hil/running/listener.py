"""What both runners have: someone who listens, a publisher, and a reason for having ended."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hil.options import Options
from hil.record.recorder import Recorder
from hil.rows import LoggedEvent
from hil.running.publisher import Publisher
from hil.verdict.signals import Block
from protocol.wire.interface.translator import Translator


def _ignore(*arguments: Any) -> None:
    pass


@dataclass
class Listener:
    """What a user interface wants to hear of a run."""

    listening: Callable[[dict[str, str]], None] = _ignore  # the addresses that are open, by purpose
    connected: Callable[[], None] = _ignore
    event: Callable[[LoggedEvent], None] = _ignore
    block: Callable[[Block], None] = _ignore
    progress: Callable[[int], None] = _ignore  # the tick
    quiet: bool = False  # whether what the user's code prints is kept off the terminal


def attach_publisher(
    recorder: Recorder, options: Options, health: Callable[[], dict[str, Any]], commands: str | None
) -> str | None:
    if not options.publish:
        return None
    publisher = Publisher(
        options.publish,
        options.link,
        lambda: (health(), commands, recorder.run.signals.orders.recent(), recorder.live_status()),
        lambda: recorder.last_result,
    )
    recorder.attach(publisher)
    return publisher.url


def link_notes(health: dict[str, Any], translator: Translator | None) -> list[str]:
    notes = []
    if counts := translator.saturations() if translator else {}:
        listed = ", ".join(f"{column} {count:,} times" for column, count in counts.items())
        notes.append(f"These did not fit their fields, and were sent at the limit: {listed}.")
    if extra := health.get("extra"):
        notes.append(f"The flight software sent {extra:,} extra answer(s), which were dropped.")
    return notes


def outcome(error: BaseException | None) -> str:
    """Why a run ended, for the peer and the log. Empty if it was complete."""
    if error is None:
        return ""
    return "it was interrupted" if isinstance(error, KeyboardInterrupt) else str(error)[:300] or type(error).__name__
