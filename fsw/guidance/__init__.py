"""Guidance: a target gives the reference, and `shaping` leads the vehicle to it within its means."""

from fsw.guidance.base import Target
from fsw.guidance.earth import GroundSite, Nadir
from fsw.guidance.inertial import Hold, RateProfile, Slew
from fsw.guidance.sun import Sun
from fsw.stage import Family

targets: Family[Target] = Family(
    "target",
    {"hold": Hold, "slew": Slew, "rate-profile": RateProfile, "nadir": Nadir, "ground-site": GroundSite, "sun": Sun},
)
