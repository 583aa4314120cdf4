"""The recursive mixed model for site, depth and time of Fried (2003)."""

from sm_envmodels.mixed.model import RecursiveMixedModel

__all__ = ["RecursiveMixedModel"]
