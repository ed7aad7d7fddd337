"""A multiplicative extended Kalman filter (Lefferts, Markley and Shuster 1982) for attitude, rate and calibration.

`filter.py` is the stage, and `cycle.py` is one cycle of it. `docs/methods/mekf.md` has the equations.
"""

from fsw.navigation.mekf.filter import Mekf

__all__ = ["Mekf"]
