"""Control: from the estimate and the reference to a torque demand."""

from fsw.control.backstepping import Backstepping
from fsw.control.base import Controller
from fsw.control.magnetic import Magnetic
from fsw.control.nash import Nash
from fsw.control.pd import QuaternionPD
from fsw.control.prescribed import PrescribedTorque
from fsw.stage import Family

controllers: Family[Controller] = Family(
    "controller",
    {
        "pd": QuaternionPD,
        "backstepping": Backstepping,
        "nash": Nash,
        "magnetic": Magnetic,
        "prescribed-torque": PrescribedTorque,
    },
)
