"""A plug-in with the law of the Python controller in `basilisk_loops.py`, written with numpy as that is."""

import numpy as np

import fsw

MRP_GAIN, RATE_GAIN = 2.0, 6.0


@fsw.controllers.register("numpy-pd")
class NumpyPd(fsw.Controller):
    def step(self, estimate: fsw.Estimate, reference: fsw.Reference, demand: fsw.Demand) -> None:
        a, b, c, d = reference.attitude.tolist()
        error = np.array([[a, b, c, d], [-b, a, d, -c], [-c, -d, a, b], [-d, c, -b, a]]) @ estimate.attitude
        demand.torque = -(MRP_GAIN / (1 + error[0]) * error[1:] + RATE_GAIN * estimate.rate)
