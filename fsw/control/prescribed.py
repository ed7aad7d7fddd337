"""A torque demand given as a function of time, to test a steering law without a controller around it."""

from fsw.control.base import Controller
from fsw.stage import StageSettings
from fsw.values import Demand, Estimate, Reference
from protocol.core.waveform import Waveform, waveform


class PrescribedTorque(Controller):
    """Demands a constant plus sinusoids, whatever the attitude does."""

    needs_navigation = False
    open_loop = True

    class Settings(StageSettings, Waveform):
        pass

    def setup(self) -> None:
        self._terms = self.settings.terms()

    def step(self, estimate: Estimate, reference: Reference, demand: Demand) -> None:
        demand.torque[:] = waveform(self._terms, estimate.time)
