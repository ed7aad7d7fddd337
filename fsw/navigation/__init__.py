"""Navigation: from readings to an estimate of attitude and rate."""

from fsw.navigation.base import Navigation
from fsw.navigation.gyro_filter import Direct, GyroFilter
from fsw.navigation.mekf import Mekf
from fsw.stage import Family

navigators: Family[Navigation] = Family("navigation", {"direct": Direct, "gyro-filter": GyroFilter, "mekf": Mekf})
