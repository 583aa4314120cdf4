"""Simulated example records, whose truth is known."""

from sm_envmodels.datasets.river import simulate_river

__all__ = ["simulate_river"]
