"""Fault estimation: the effectiveness and bias of each gimbal and wheel, from its own encoder or tachometer."""

from fsw.fault_estimation.base import FaultEstimator, NoFaultEstimator
from fsw.fault_estimation.local import LocalEstimator
from fsw.fault_estimation.rls import RlsEstimator
from fsw.stage import Family

fault_estimators: Family[FaultEstimator] = Family(
    "fault estimator", {"none": NoFaultEstimator, "local": LocalEstimator, "rls": RlsEstimator}
)
