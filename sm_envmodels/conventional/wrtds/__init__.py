"""Weighted regressions on time, discharge and season (WRTDS), by the rules of EGRET."""

from sm_envmodels.conventional.wrtds.methods import Kalman, Plain
from sm_envmodels.conventional.wrtds.surface import Surface
from sm_envmodels.conventional.wrtds.windows import Settings

__all__ = ["Kalman", "Plain", "Settings", "Surface"]
