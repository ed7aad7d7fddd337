"""What a user can work in the console: the slider of a log, and the commands to a live run."""

from collections.abc import Callable, Sequence
from typing import Any

import viser

from hil.console.feeds import LogFeed
from hil.reports.page import text
from hil.scenario.overrides import split_words
from protocol.devices.kind import Faults
from protocol.errors import InputError
from protocol.vehicle import Vehicle
from sim.config.faults import SHARES, VALUELESS


class Scrubber:
    """Plays a log, and follows its slider tick by tick."""

    def __init__(self, gui: viser.GuiApi, feed: LogFeed) -> None:
        self._feed, self._step = feed, feed.run.vehicle.period
        last = max(feed.end, feed.start + self._step)
        self._slider: Any = gui.add_slider("Time (s)", feed.start, last, self._step, feed.start)
        self._playing = gui.add_checkbox("Play", True)
        self._speed = gui.add_number("Speed", 1.0, min=0.01, step=0.5)
        self._left_at = self._slider.value

    def advance(self, elapsed: float) -> None:
        feed, value = self._feed, self._slider.value
        if value != self._left_at:  # the user has moved it
            feed.time = self._left_at = value
        elif self._playing.value:
            feed.time = min(feed.end, feed.time + elapsed * self._speed.value)
            self._slider.value = self._left_at = round(round(feed.time / self._step) * self._step, 9)


def faults_of(vehicle: Vehicle, label: str) -> Faults:
    """Those that apply to a device, which is given as a telecommand names it."""
    kinds = [bank.kind for bank in vehicle.banks.values()], [reading.kind for reading in vehicle.readings]
    devices = {name: faults for group in kinds for kind in group for name, faults in kind.devices.items()}
    device, _ = vehicle.devices()[label]
    return devices[device]


def add_commands(gui: viser.GuiApi, vehicle: Vehicle, send: Callable[[Sequence[str]], str]) -> None:
    """`send` takes a telecommand as the words of `gyrostat send`, and returns the answer."""
    with gui.add_folder("Commands"):
        device = gui.add_dropdown("Device", vehicle.labels())
        fault = gui.add_dropdown("Fault", _offered(faults_of(vehicle, device.value)))
        value = gui.add_text("Value", "")
        inject, clear = gui.add_button("Inject fault", color="red"), gui.add_button("Clear fault", color="gray")
        typed = gui.add_text("Telecommand", "mode standby", hint="As for gyrostat send")
        submit, answer = gui.add_button("Send telecommand"), gui.add_html("")

    def offer_faults(_: Any) -> None:
        fault.options = _offered(faults_of(vehicle, device.value))
        offer_value(None)

    def offer_value(_: Any) -> None:
        unit = "share" if fault.value in SHARES else faults_of(vehicle, device.value).unit
        value.disabled = fault.value in VALUELESS
        value.label = f"Value ({unit})" if unit and not value.disabled else "Value"

    def injection() -> str:
        line = f"inject {device.value} {fault.value}"
        if fault.value in VALUELESS or not value.value.strip():
            return line
        return f"{line} value={value.value.strip()}"

    def order(line: str) -> None:
        try:
            reply = send(split_words(line))
        except InputError as error:
            reply = str(error)
        answer.content = f"<div style='font-size:12px;margin:0 12px 8px'>{text(reply)}</div>"

    offer_value(None)
    device.on_update(offer_faults)
    fault.on_update(offer_value)
    inject.on_click(lambda _: order(injection()))
    clear.on_click(lambda _: order(f"clear {device.value}"))
    submit.on_click(lambda _: order(typed.value))


def _offered(faults: Faults) -> list[str]:
    """Those that need no value come first."""
    return sorted(faults.types, key=lambda name: name not in VALUELESS)
